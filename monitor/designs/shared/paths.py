"""Paths that are added up afresh at each step, and finding where one has changed.

A case report or a dose can count in a period other than its own, so any batch may change any
period. Each saved point therefore keeps a fingerprint of the path up to it, as its `memo`. Count
rows that carry their own denominators take the shorter way of `counts.update`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import isclose
from typing import Any

import numpy as np

from monitor.designs.shared.calendar import Calendar
from monitor.designs.shared.doubts import Doubts
from monitor.designs.shared.totals import Totals, restore_totals
from monitor.designs.shared.updates import JudgedPath, PathPoint, PathUpdate, SavedPoint
from monitor.records.arrays import Array
from monitor.records.hashing import digest
from monitor.records.periods import Period


@dataclass(frozen=True)
class TotalsPath:
    periods: Array
    """The ordinals of the periods that make a look, in order."""
    totals: Callable[[int, Totals | None], Totals]
    """Gives the totals at an index of `periods`, from the totals at the index before."""
    counts: Array
    """For each period, the `digest` of the whole numbers that it adds."""
    amounts: Array | None = None
    """For each period, the expected count or person-time that it adds."""
    shown: Array | None = None
    """For each period, the digest of what its look only shows, and no method uses."""
    waiting: str | None = None
    doubts: Doubts = field(default_factory=dict)

    def count_through(self, period: int) -> int:
        return int(np.searchsorted(self.periods, period, "right"))

    def memo(self, index: int) -> list[Any]:
        """The fingerprint up to a period: of the counts, of the amounts, and of what is shown."""
        counts, amounts = self._fingerprints
        shown = 0 if self.shown is None else int(self.shown[index])
        return [int(counts[index]), float(amounts[index]), shown]

    def holds(self, saved: SavedPoint) -> bool:
        """Whether the path up to a saved point is still what the methods were given."""
        if saved["number"] > len(self.periods):
            return False
        counts, amounts, _ = self.memo(saved["number"] - 1)
        # Another processor may round the amounts differently, which is no revision.
        return counts == saved["memo"][0] and isclose(amounts, saved["memo"][1], rel_tol=1e-11)

    @cached_property
    def _fingerprints(self) -> tuple[Array, Array]:
        own = digest(self.periods, self.counts)
        # Uneven weights, so that an amount that moves to another period changes the sum.
        weights = 1 + digest(self.periods) / 2**64
        return own.cumsum(), (weights * (0.0 if self.amounts is None else self.amounts)).cumsum()


def update_along(path: TotalsPath, past: JudgedPath, calendar: Calendar) -> PathUpdate:
    """Compare the path with the points saved of it, and go on through the periods now closed."""
    start, judged, revised = past.latest, 0, False  # `judged` counts the periods that had a look
    if start:
        unit, through = start["period"]
        judged = path.count_through(through) if unit == calendar.unit else 0
        holds = start["memo"] is not None and path.holds(start)
        revised = not holds or path.memo(judged - 1)[2] != start["memo"][2]
    if revised and not calendar.judging:
        return PathUpdate(start, wake=calendar.today, waiting=path.waiting, doubts=path.doubts)
    if revised:  # a restated look needs at least its own period to be judged again
        earlier = (saved for saved in past.going_back() if saved["number"] < judged)
        start = next(filter(path.holds, earlier), None)

    first = start["number"] if start else 0
    end = max(judged, path.count_through(calendar.closed)) if calendar.judging else judged
    totals = restore_totals(start["totals"]) if start and first < end else None
    points = []
    for index in range(first, end):
        totals = path.totals(index, totals)
        period = Period(calendar.unit, int(path.periods[index]))
        points.append(PathPoint(period, totals, path.memo(index)))
    wake, waiting = None, path.waiting
    if end < len(path.periods):
        wake = calendar.closes_on(ahead := int(path.periods[end]))
        waiting = f"Period {calendar.name(ahead)} closes on {wake}. {waiting or ''}".strip()
    restated, new = points[: judged - first] if revised else None, points[judged - first :]
    return PathUpdate(start, restated, new, wake=wake, waiting=waiting, doubts=path.doubts)


def sums_by_look(values: Array, periods: Array, looks: Array) -> Array:
    """For each look, the sum of the values up to its period. `periods` must not fall."""
    running = np.concatenate([np.zeros(1, values.dtype), values.cumsum()])
    return running[np.searchsorted(periods, looks, "right")]
