"""Which of the guard's crossings are news.

The guard is a fold over the data alone, and finds a crossing again whenever its period is
restated. Whether to tell of one depends on what people have been told and have decided.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.designs import Design, Totals
from monitor.methods import guard
from monitor.methods.look import Look
from monitor.records.dates import parse_period
from monitor.service.active import Analysis
from monitor.store import audit, looks, signals
from monitor.store.looks import LookJson
from monitor.wording import percent

Crossing = Mapping[str, Any]


class _Known(NamedTuple):
    """What people know of one analysis."""

    reviewed: Look | None
    """The latest look when a signal was last closed."""
    told: list[Crossing]
    """The excesses told since."""


class News:
    """Picks the guard's crossings to alert on, in the transaction that stores their looks."""

    def __init__(self, connection: Connection, ids: Collection[int]) -> None:
        self._connection = connection
        self._signals: dict[int, list[signals.SignalState]] = defaultdict(list)
        self._records: dict[int, _Known] = {}
        for signal in signals.states(connection, ids):
            self._signals[signal.analysis].append(signal)

    def take(self, analysis: Analysis, telling: Sequence[str], look: Look) -> LookJson | None:
        """The data of the alert, if the crossing at this look is news. `telling` methods alert."""
        crossing, own = look.details["guard"], self._signals[analysis.id]
        # A signal that revised data no longer support says nothing of a new excess.
        if any(one.status != signals.CLOSED and not one.revised for one in own):
            return None
        # A method whose signal stands will raise no other, even if its own rule goes on.
        going = set(telling).intersection(crossing["going"])
        if going - {one.method for one in own if not one.revised}:
            return None
        if analysis.id not in self._records:
            self._records[analysis.id] = self._record(analysis)
        reviewed, told = self._records[analysis.id]
        design = analysis.protocol.design
        if any(_is_same_excess(one, crossing) for one in told):
            return None
        if reviewed and not _stands_without(design, reviewed, look):
            return None
        told.append(crossing)
        reason = _why(telling, reviewed is not None)
        return _as_told(design, look.as_json(analysis.watch, "guard")) | {
            "analysis": analysis.id,
            "reason": reason,
        }

    def _record(self, analysis: Analysis) -> _Known:
        numbers = {one.id for one in self._signals[analysis.id]}
        closed, told = None, list[Crossing]()
        actions = "signal.reviewed", "alert.created"
        for entry in audit.entries(self._connection, subjects=[analysis.subject], actions=actions):
            data = json.loads(entry.data)
            if data.get("status") == signals.CLOSED and data["signal"] in numbers:
                closed, told = entry.entry, []
            elif data.get("type") == "watch.excess" and data["data"]["analysis"] == analysis.id:
                told.append(data["data"])
        reviewed = looks.before_entry(self._connection, analysis.id, closed) if closed else None
        return _Known(Look.from_json(reviewed) if reviewed else None, told)


def _is_same_excess(told: Crossing, crossing: Crossing) -> bool:
    return _is_by(crossing["began"], told["until"]) and _is_by(told["since"], crossing["until"])


def _is_by(period: str, other: str) -> bool:
    one, two = parse_period(period), parse_period(other)
    return one.unit == two.unit and one.ordinal <= two.ordinal


def _stands_without(design: Design, reviewed: Look, look: Look) -> bool:
    """Whether a crossing needs none of the cases that a reviewer has already judged."""
    crossing = look.details["guard"]
    if not _is_by(crossing["since"], reviewed.period):
        return True
    if not crossing["last"]:  # the cases that have come since belong to a later excess
        return False
    weight = guard.tuning(design).weight
    drift = weight * crossing["cases_since"] - crossing["statistic"]
    expected = max(_baseline(design, look) - _baseline(design, reviewed), 0.0)
    for_each = drift / (crossing["expected_since"] or 1.0)
    evidence = weight * (look.cases - reviewed.cases) - for_each * expected
    return bool(evidence >= crossing["threshold"])


def _baseline(design: Design, look: Look) -> float:
    return design.baseline(Totals("", 0, look.information, expected=look.expected))


def _why(telling: Sequence[str], reviewed: bool) -> str:
    if reviewed:
        return "This watch's signal was closed, and cases that came after that show an excess."
    if telling:
        return "This watch has no method left that can signal, and its cases show an excess."
    return "No method of this watch alerts, and its cases show an excess."


def _as_told(design: Design, look: LookJson) -> LookJson:
    """The look's totals and estimate, with the guard's figures in the place of a method's."""
    fields = look | look["guard"]
    return {key: fields[key] for key in fields if key not in ("guard", "going", "last")} | {
        "rule": describe(design),
        "false_alarm_is_bound": True,
        "guard_alpha": guard.ALPHA,
        "guard_span": guard.SPAN,
    }


def describe(design: Design) -> str:
    """The guard's rule, for alerts and pages."""
    estimated = design.background == "estimated"
    over = " over the top of the background's 95% interval" if estimated else ""
    return (
        f"CUSUM for a doubled risk{over}, with at most a {percent(guard.ALPHA)} chance of a false "
        f"alarm in {guard.SPAN:,} expected cases"
    )
