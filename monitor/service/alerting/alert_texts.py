"""What each type of alert says."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from monitor.service.alerting import scan_alerts
from monitor.service.alerting.parts import LISTED, Item, Message
from monitor.wording import (
    STANDINGS,
    Data,
    certainty,
    comparison,
    counted,
    estimate_of,
    figure,
    moment,
    pair,
    percent,
    sentence,
    since_then,
    spaced,
    untested_crossing,
)


def word(kind: str, data: Data) -> Message:
    return _WORDINGS[kind](data)


def _facts(look: Data) -> list[tuple[str, str]]:
    facts = [
        ("Watch", look["watch"]),
        ("Method", f"{look['method']}: {look['rule']}"),
        ("Look", f"{look['look']}, with data up to period {look['period']}"),
    ]
    if look["cases_to_signal"] is not None:
        facts.append(("Cases to signal", f"{look['cases_to_signal']:,}"))
    if look["statistic"] is not None and look["threshold"] is not None:
        facts.append(("Statistic", f"{look['statistic']:.4g}, threshold {look['threshold']:.4g}"))
    if interval := _interval(look):
        low, high = ("unbounded" if end is None else figure(end) for end in interval)
        facts.append(("95% interval", f"{low} to {high}, not adjusted for stopping"))
    return facts


def _interval(look: Data) -> Sequence[float | None] | None:
    return look.get(estimate_of(look["design"], look).interval)


def _of_look(subject: str, data: Data, paragraphs: Sequence[str]) -> Message:
    return Message(f"{subject}: {pair(data)}", paragraphs, _facts(data), url=data["url"])


def _with_caveats(subject: str, data: Data, paragraphs: Sequence[str]) -> Message:
    message = _of_look(subject, data, paragraphs)
    control = " (negative control)" if data.get("negative_control") else ""
    return replace(message, subject=message.subject + control, notes=data["caveats"])


def _signal(data: Data, subject: str = "Safety signal", *lead: str) -> Message:
    counts = filter(None, [comparison(data), since_then(data, data.get("latest"))])
    paragraphs = [*lead, *counts, *data.get("summary", ()), certainty(data)]
    message = _with_caveats(subject, data, paragraphs)
    return replace(message, link="Review the signal")


def _unacknowledged(subject: str) -> Callable[[Data], Message]:
    def message(data: Data) -> Message:
        lead = f"Nobody has acknowledged this signal since {moment(data['raised_at'])}."
        if data["revised"]:
            lead += " The data have since been revised, and no longer support it."
        return _signal(data, subject, f"{lead} These were the figures when it was raised:")

    return message


def _revised(data: Data) -> Message:
    lead = (
        "The data have been revised, and no longer cross the boundary in any period. "
        "The signal stands until a reviewer closes it."
    )
    if data["decision"] == "continue":
        lead += " The method goes on watching, and can signal again."
    return _of_look("Signal revised", data, [lead, comparison(data)])


def _ended(data: Data) -> Message:
    lead = (
        f"The method {data['method']} has ended without crossing its boundary, and will not alert "
        "again unless its data are revised. That does not rule out a small risk. Once no method is "
        "left, a guard tells only of a large excess. To go on testing, start a new version of the "
        "watch."
    )
    paragraphs = [lead, comparison(data), *filter(None, [untested_crossing(data)])]
    if (interval := _interval(data)) and (interval[0] or 0) > 1:
        paragraphs.append("Even so, the whole 95% interval is above 1. Review this watch.")
    return _of_look("Surveillance ended", data, paragraphs)


def _restated(data: Data) -> Message:
    paragraphs = [data["reason"], comparison(data), *filter(None, [untested_crossing(data)])]
    return _of_look("Watch restated", data, paragraphs)


def _excess(data: Data) -> Message:
    rate = (
        f"With no excess risk, the guard that found this has at most a "
        f"{percent(data['guard_alpha'])} chance of a false alarm in {data['guard_span']:,} "
        f"expected cases, and had at most a {percent(data['false_alarm'])} chance by now. "
        "An excess calls for review; it does not show cause."
    )
    advice = (
        "You will not be told again while this excess goes on. To have it tested, start a new "
        "version of the watch, such as one with the method cusum, which has no end."
    )
    return _with_caveats("Large excess", data, [data["reason"], comparison(data), rate, advice])


def _of_watches(one: str, many: str, advice: str) -> Callable[[Data], Message]:
    """A notice that gives one reason for `count` watches, and lists some of them."""

    def message(data: Data) -> Message:
        watches, count = data["watches"], data["count"]
        subject = f"{one}: {watches[0]}" if count == 1 else f"{count:,} {many}"
        shown = watches[:LISTED]
        heading = "Watches" if len(shown) == count else f"Watches ({len(shown)} of {count:,})"
        lists = [(heading, [Item(watch) for watch in shown])] if count > 1 else []
        return Message(subject, [data["reason"], advice], lists=lists, url=data.get("url"))

    return message


def _suspect(data: Data) -> Message:
    advice = (
        f"This was seen in batch {data['batch']}. Send corrected records for any that are wrong, "
        "and the watch is restated. A batch that should never have come can be voided: on the "
        "dashboard, under Data, or with `aemonitor void`."
    )
    subject = f"Data look wrong: {pair(data) if 'watch' in data else data['feed']}"
    facts = [("Watch", f"{data['watch']}: {pair(data)}")] if "watch" in data else []
    return Message(subject, [" ".join(data["reasons"]), advice], facts, url=data.get("url"))


def _notice(subject: str, *paragraphs: str) -> Callable[[Data], Message]:
    """A wording whose {names} are filled in from the data. Users' text is never a template."""
    return lambda data: Message(
        subject.format_map(data),
        [text.format_map(data) for text in paragraphs],
        url=data.get("url"),
    )


def _watch_recovered(data: Data) -> Message:
    if "watches" not in data:
        return _notice("Watch recovered: {watch}", "The watch is being judged again.")(data)
    advice = "No blind spot is known now."
    return _of_watches("Watch recovered", "watches have recovered", advice)(data)


def _heartbeat(data: Data) -> Message:
    lead = f"Watches: {data['watches']}. Open troubles: {data['troubles']}."
    if data.get("blind"):
        lead += f" Watches that might not warn you: {data['blind']}."
    trail = f"The audit trail ends at entry {data['audit_entry']}, with hash {data['audit_hash']}."
    return Message("Heartbeat: aemonitor is running", [lead, trail])


def _config_rejected(data: Data) -> Message:
    if data.get("in_part"):
        return Message("A config may not stop these watches", [data["reason"]])
    kept = "The service goes on with the config that it had."
    return Message("New config refused", [data["reason"], kept])


def _feed_recovered(data: Data) -> Message:
    what = "is bringing new data" if data["after"] == "feed.stale" else "can be polled"
    return Message(f"Feed recovered: {data['feed']}", [f"The feed {data['feed']} {what} again."])


def _delivery_failing(data: Data) -> Message:
    outlook = (
        f"It is given up. Mend the cause, then run `aemonitor alerts --resend {data['alert']}`."
        if data["given_up"]
        else "It will be retried for three days."
    )
    lead = (
        f"An alert of type {data['alert_type']} has not reached {data['notifier']} after "
        f"{counted(data['attempts'], 'attempt')}: {data['reason']}"
    )
    return Message(f"Alerts are not reaching {data['notifier']}", [lead, outlook])


def _digest(data: Data) -> Message:
    signals = data["counts"].get("signal.raised", 0)
    signals += sum(one["data"]["count"] for one in data["alerts"] if one["type"] == "scan.raised")
    subject = f"Digest of {counted(len(data['alerts']), 'alert')}"
    if signals:
        subject = f"{counted(signals, 'safety signal')} in a {subject.lower()}"
    messages = [word(alert["type"], alert["data"]) for alert in data["alerts"]]
    items = [Item(m.subject, " ".join(m.paragraphs), m.url) for m in messages]
    notes = list(dict.fromkeys(note for message in messages for note in message.notes))
    lead = "These alerts were due at the same time, so they come in one message."
    return Message(subject, [lead], lists=[("", items)], notes=notes)


def _summary(data: Data) -> Message:
    watches = sum(data["standings"].values())
    lead = (
        f"Watches: {watches:,}. Troubles: {data['open_troubles']:,}. "
        f"Alerts not delivered: {data['undelivered']:,}."
    )
    signals = [
        Item(sentence(pair(one)), f"{spaced(one['status'])}. {comparison(one)}", one["url"])
        for one in data["signals"]
    ]
    troubles = [
        Item(spaced(one["type"]), one["subject"].partition(":")[2]) for one in data["troubles"]
    ]
    lists = [
        ("Open signals", signals, data["open_signals"]),
        ("Troubles", troubles, data["open_troubles"]),
        ("Watches, the nearest to a signal first", list(map(_in_brief, data["watches"])), watches),
    ]
    return Message(
        f"Safety summary: {counted(data['open_signals'], 'open signal')}",
        [data["coverage"]["text"], lead] if "coverage" in data else [lead],
        [(STANDINGS[name], f"{number:,}") for name, number in data["standings"].items()],
        [
            (heading if len(items) == total else f"{heading} ({len(items)} of {total:,})", items)
            for heading, items, total in lists
            if items
        ],
        url=data["url"],
    )


def _in_brief(watch: Data) -> Item:
    text = f"{STANDINGS[watch['standing']]}."
    if watch["look"]:
        text += f" {comparison(watch)} Data up to period {watch['period']}."
    return Item(sentence(pair(watch)), text, watch["url"])


_WORDINGS: dict[str, Callable[[Data], Message]] = {
    "signal.raised": _signal,
    "signal.reminder": _unacknowledged("Reminder of a safety signal"),
    "signal.escalated": _unacknowledged("Escalated safety signal"),
    "signal.revised": _revised,
    **scan_alerts.WORDINGS,
    "watch.ended": _ended,
    "watch.restated": _restated,
    "watch.excess": _excess,
    "watch.blind": _of_watches(
        "Watch might not warn you",
        "watches might not warn you",
        "Until this is mended, silence does not mean that all is well.",
    ),
    "watch.retired": _of_watches(
        "No longer watched",
        "watches have stopped",
        "If that was not meant, put the config right and reload. A watch that comes back takes "
        "in the data that it missed.",
    ),
    "data.suspect": _suspect,
    "design.biased": _notice(
        "Design looks biased: {watch}",
        "{reason}",
        "Until this is explained, do not rely on its stated false-alarm probabilities.",
    ),
    "screen.full": _notice("Screen cannot admit more pairs: {watch}", "{reason}"),
    "watch.failing": _notice(
        "Watch cannot be judged: {watch}",
        "{reason}",
        "Until this is mended, the watch cannot warn you. Its data are still being stored.",
    ),
    "watch.refused": _notice("Change to a watch refused: {watch}", "{reason}"),
    "watch.recovered": _watch_recovered,
    "feed.rejected": _notice(
        "Batch rejected: {name} in feed {feed}", "{reason}", "Nothing from this batch was stored."
    ),
    "feed.failing": _notice(
        "Feed failing: {feed}", "{reason}", "Polling goes on. You will be told when it recovers."
    ),
    "feed.stale": _notice(
        "Feed has gone quiet: {feed}", "{reason}", "Its watches cannot warn you without data."
    ),
    "feed.recovered": _feed_recovered,
    "delivery.failing": _delivery_failing,
    "config.rejected": _config_rejected,
    "store.created": _notice("aemonitor has started on an empty store", "{reason}"),
    "service.crashed": _notice("aemonitor keeps stopping uncleanly", "{reason}"),
    "heartbeat": _heartbeat,
    "test": _notice("Test message from aemonitor", "The notifier {notifier} works."),
    "summary": _summary,
    "digest": _digest,
}
