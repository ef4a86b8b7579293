"""One alert about many of a scan's signals: its data, and what it says."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from monitor.config import Config
from monitor.service.alerting.notices import watch_url
from monitor.service.alerting.parts import LISTED, Item, Message
from monitor.store.signals import Signal
from monitor.wording import (
    Data,
    comparison,
    counted,
    pair,
    percent,
    scan_certainty,
    scan_remarks,
    sentence,
)

_SHARED = ("watch", "version", "caveats", "scan")


def about(config: Config, signals: Sequence[Signal]) -> dict[str, Any]:
    """The first of some signals, which come ranked. One that goes with a higher one is counted."""
    signals = sorted(signals, key=lambda one: one.get("revised", False))
    present = {(one["product"], one["event"]) for one in signals}
    related = Counter((one["product"], one["related_to"]) for one in signals)
    leads = [one for one in signals if (one["product"], one["related_to"]) not in present]
    return {key: signals[-1][key] for key in _SHARED} | {
        "count": len(signals),
        "explained": sum(one["explained_by"] is not None for one in signals),
        "signals": [
            {key: one[key] for key in one if key not in _SHARED}
            | {"related": related[one["product"], one["event"]]}
            for one in leads[:LISTED]
        ],
        "url": watch_url(config, signals[0]["watch"]),
    }


def _item(signal: Data, revised: bool) -> Item:
    if revised:
        return Item(sentence(pair(signal)), f"Signal {signal['signal']}.", signal["url"])
    remarks = [f"since {signal['signal_period']}", *scan_remarks(signal, signal["related"])]
    chance = f"With no excess, its chance was at most {percent(signal['false_alarm'])}."
    text = f"{comparison(signal)} {sentence(', '.join(remarks))}. {chance}"
    text += " Revised data no longer support it." * signal.get("revised", False)
    return Item(sentence(pair(signal)), text, signal["url"])


def _wording(subject: str, lead: str, revised: bool = False) -> Callable[[Data], Message]:
    def message(data: Data) -> Message:
        shown, words = data["signals"], {**data, "signals": counted(data["count"], "signal")}
        covered = len(shown) + sum(one["related"] for one in shown)
        heading = "The most urgent first" + f" ({covered:,} of {data['count']:,})" * (
            covered < data["count"]
        )
        paragraphs = [lead.format_map(words)]
        if not revised:
            if data["explained"]:
                paragraphs[0] += f" Another product may explain {data['explained']:,} of them."
            paragraphs.append(scan_certainty(data["scan"]["alpha"]))
        return Message(
            f"{subject.format_map(words)}: {pair(shown[0])}{' and others' * (data['count'] > 1)}",
            paragraphs,
            lists=[(heading, [_item(one, revised) for one in shown])],
            notes=() if revised else data["caveats"],
            url=data["url"],
            link="Open the ranking",
        )

    return message


_WAITING = (
    "Nobody has acknowledged {signals} of the scan {watch}. These were the figures at the time."
)
WORDINGS = {
    "scan.raised": _wording(
        "Safety scan, {signals}",
        "With reports up to {period}, the scan {watch} has raised {signals}.",
    ),
    "scan.reminder": _wording("Reminder of a safety scan, {signals}", _WAITING),
    "scan.escalated": _wording("Escalated safety scan, {signals}", _WAITING),
    "scan.revised": _wording(
        "Safety scan revised, {signals}",
        "The data have been revised, and no longer support {signals} of the scan {watch}. A signal "
        "stands until a reviewer closes it, and its pair can signal again.",
        revised=True,
    ),
}
