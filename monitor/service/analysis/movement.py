"""How far a restatement has moved the periods that a watch had already judged."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from itertools import takewhile
from typing import Any, NamedTuple

from monitor.config import Protocol
from monitor.designs.shared.calendar import days_of, whole_days
from monitor.designs.shared.updates import JudgedPath, PathUpdate, SavedPoint
from monitor.records.periods import Period

RECENT = 8
"""How many periods a saved point keeps in brief, ending with its own."""
FRESH = 8
"""When many periods come at once, only this many of the last count as liable to revision."""


class Movement(NamedTuple):
    newest: Period
    """The latest period judged when this happened."""
    arrived: int
    """The cases of the periods that were judged for the first time."""
    overstated: dict[int, float]
    """How many cases too many the earlier periods had shown, for their denominators, by how long
    they would have had to wait: in days, or in periods where those are numbers."""


class Judged(NamedTuple):
    """The running totals of a period, in brief."""

    number: int
    ordinal: int
    cases: int
    baseline: float


def judged_in(past: JudgedPath, start: SavedPoint | None) -> list[Judged]:
    """The periods after a point, as they were judged. The older they are, the fewer are known."""
    after = start["number"] if start else 0
    points: list[Any] = list(takewhile(lambda point: point["number"] > after, past.going_back()))
    known = {one[0]: one for point in points for one in point["recent"] if one[0] > after}
    return [Judged(*known[number]) for number in sorted(known)]


def moved(
    protocol: Protocol,
    began: list[int] | None,
    update: PathUpdate,
    judged: Sequence[Judged],
    today: date,
) -> tuple[list[int] | None, Movement | None]:
    """What moved in a step that made looks.

    `began` is the day of the first look and the end of its period. It is returned too.
    """
    restated, baseline = update.restated or [], protocol.design.baseline
    points = [*restated, *update.new]
    if not points:
        return began, None
    newest, totals, _ = points[-1]
    began = began or [today.toordinal(), days_of(newest)[1]]
    earlier = len(points) - min(len(update.new), FRESH)
    before = update.start["totals"]["cases"] if update.start else 0
    arrived = totals.cases - (points[earlier - 1].totals.cases if earlier else before)

    ordinals, overstated = [point.period.ordinal for point in restated], dict[int, float]()
    previous, so_far = None, 0.0
    ratio = totals.cases / (baseline(totals) or 1.0)
    for old in judged:
        if place := bisect_right(ordinals, old.ordinal):
            new = restated[place - 1].totals
            by = old.cases - new.cases - ratio * (old.baseline - baseline(new))
            if abs(by - so_far) > 1e-9 * (1 + totals.cases):
                # Where periods are not known, the oldest of them is blamed.
                ordinal = old.ordinal
                if previous and previous.number < old.number - 1:
                    ordinal = previous.ordinal + 1
                wait = _wait(protocol, Period(newest.unit, ordinal), newest, began, today)
                overstated[wait] = overstated.get(wait, 0.0) + by - so_far
            so_far = by
        previous = old
    return began, Movement(newest, arrived, overstated)


def _wait(protocol: Protocol, period: Period, newest: Period, began: list[int], today: date) -> int:
    """The `settle` under which a period would not have been judged before today's revision."""
    if period.unit == "number":
        return newest.ordinal - period.ordinal
    (first, end), newest_end = days_of(period), days_of(newest)[1]
    # Files that are loaded long after their time say nothing by the day on which they came.
    if today.toordinal() - began[0] > (newest_end - began[1]) / 2:
        return max(today.toordinal() - end + 1, 0)
    return newest_end - first + whole_days(protocol.settle)
