"""An alert's data put into words, as plain text and as HTML."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import structlog
from jinja2 import Environment, PackageLoader, StrictUndefined

from monitor.config import NotifierConfig
from monitor.plugin import Alert
from monitor.service.alerting.alert_texts import word
from monitor.service.alerting.look_charts import cases_chart, with_family_signals
from monitor.service.alerting.parts import Item, Message
from monitor.service.runtime import Runtime
from monitor.store import looks, signals
from monitor.store.outbox import Delivery

log = structlog.get_logger()

CHART = "chart.png"

_TEMPLATES = Environment(
    loader=PackageLoader("monitor.service.alerting"), autoescape=True, undefined=StrictUndefined
)

# What a look keeps when it is masked. Nearly every other figure would give its counts away.
_UNMASKED = {
    *("watch", "product", "event", "version", "design", "method", "rule", "look", "period"),
    *("decision", "threshold", "false_alarm", "signal", "status", "raised_at", "caveats", "url"),
    *("analysis", "revised", "standing", "family", "false_alarm_is_bound", "negative_control"),
    *("reason", "restated", "tested", "crossed_at", "ended_at"),
    *("since", "until", "began", "guard_alpha", "guard_span", "stands_without_duplicates"),
    *("scan", "signal_period", "explained_by", "related_to", "related", "group", "known"),
    *("important", "new"),
}
# Beside a look's total, a CUSUM's figures give away the cases that came before its stretch.
_OF_THE_STRETCH = ("since", "cases_since", "expected_since", "statistic", "cases_to_signal")
# Masking hides this percentage too, since a small count could be worked out from it.
_SHARE_UNDATED = re.compile(r"About \d+%(?= of the [a-z ]+ are undated)")


Today = Callable[[int], dict[str, Any]]
"""From a signal's number, its watch's `latest` look and the `summary` of its cases, if any."""


def compose(
    runtime: Runtime, notifier: NotifierConfig, delivery: Delivery, today: Today | None = None
) -> Alert:
    below = notifier.settings.mask_below
    data = masked(delivery.data, below) if below else delivery.data
    is_read = notifier.channel.for_people
    message = word(delivery.type, _up_to_date(data, today, below) if today and is_read else data)
    # Any chart would show the small counts of the first looks.
    images = _chart(runtime, data) if notifier.channel.for_people and not below else {}
    return Alert(
        id=delivery.alert,
        type=delivery.type,
        timestamp=delivery.created_at,
        data=data,
        subject=" ".join(message.subject.split()),
        text=as_text(message),
        html=_TEMPLATES.get_template("alert.html").render(message=message, images=images),
        images=images,
        reached=delivery.reached,
        brief=as_text(in_brief(message)),
    )


def _up_to_date(data: Mapping[str, Any], today: Today, below: int | None) -> Mapping[str, Any]:
    """A signal's data, or a digest's, with how things stand as it is sent."""
    if "counts" in data and "alerts" in data:
        own = [one | {"data": _up_to_date(one["data"], today, below)} for one in data["alerts"]]
        return {**data, "alerts": own}
    if not (data.get("signal") and data.get("look")):
        return data
    try:
        now = today(data["signal"])
    except Exception as error:
        log.error("an alert goes without today's figures", signal=data["signal"], exc_info=error)
        return data
    if below:  # two counts that are not small can differ by one that is
        more = now["latest"]["cases"] - (data["cases"] or 0)
        now = {} if 0 < abs(more) < below else {"latest": masked(now["latest"], below)}
    return {**data, **now}


def _chart(runtime: Runtime, data: Mapping[str, Any]) -> dict[str, bytes]:
    """A signal's cases up to the alert's own look, so that every retry shows the same."""
    if not (data.get("signal") and data.get("look")):
        return {}
    try:
        from monitor.charts.png import as_png  # even a broken Pillow must not stop an alert

        with runtime.database.read() as connection:
            signal = signals.get(connection, data["signal"]) or {}
            made = looks.through(connection, signal["analysis"], data["look"])
        own = with_family_signals(made[data["method"]], [signal])
        return {CHART: as_png(cases_chart(own, data["design"]))}
    except Exception as error:
        log.error("an alert goes without its chart", signal=data["signal"], exc_info=error)
        return {}


def masked(data: Any, below: int) -> Any:
    """The data, with the figures of every look that has a count from 1 to `below` - 1 removed."""
    if isinstance(data, list):
        return [masked(item, below) for item in data]
    if isinstance(data, str):
        return _SHARE_UNDATED.sub("Some", data)
    if not isinstance(data, Mapping):
        return data
    counts = [data.get("cases"), data.get("controls"), *data.get("two_by_two", ())]
    counts.append(data.get("cases_since"))
    if "cases" in data and any(0 < (count or 0) < below for count in counts):
        kept = {key: masked(data[key], below) if key in _UNMASKED else None for key in data}
        return kept | {"masked_below": below}
    if data.get("cases_since") and 0 < data["cases"] - data["cases_since"] < below:
        data = {**data, **dict.fromkeys(_OF_THE_STRETCH)}
    small = [key for key in ("undated", "likely_duplicates") if 0 < data.get(key, 0) < below]
    small += ["serious"] * ("serious" in data)  # which could be nearly none, or nearly all
    data = {**data, **dict.fromkeys(small)}
    return {key: masked(value, below) for key, value in data.items()}


def in_brief(message: Message) -> Message:
    """Shorten a message: no table of facts or caveats, and only the titles of list items."""
    lists = [(heading, [Item(one.title) for one in items]) for heading, items in message.lists]
    note = "This message was shortened. The rest is on the dashboard."
    return replace(message, facts=(), lists=lists, notes=[note])


def as_text(message: Message) -> str:
    width = max((len(label) for label, _ in message.facts), default=0)
    facts = "\n".join(f"{label:<{width}}  {value}" for label, value in message.facts)
    lists = ["\n".join([heading, *map(_line, items)]).strip() for heading, items in message.lists]
    blocks = [*message.paragraphs, facts, *lists, *message.notes, message.url]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _line(item: Item) -> str:
    return " ".join(filter(None, [f"- {item.title}.", item.text, item.url]))
