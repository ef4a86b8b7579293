"""Exposure that has stopped while the cases go on, even if its feed has no other rows to go by."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from monitor.designs.exposure.gaps import LATE
from monitor.designs.shared.calendar import days_of
from monitor.records.periods import Period
from monitor.service.active import Analysis
from monitor.service.analysis import case_view
from monitor.service.coverage.causes import Cause, ServiceView
from monitor.service.coverage.feed_rows import FeedRows
from monitor.stats.rhythm import longest_pause
from monitor.store import rhythms

Reach = list[tuple[int, int]]
"""Each batch that took some rows further, with the last day that they then came to."""


class Lags:
    """Reads each product's exposure once, for however many watches ask."""

    def __init__(self, view: ServiceView) -> None:
        self.view = view
        self._reaches: dict[tuple[object, ...], Reach] = {}

    def of(
        self, analysis: Analysis, exposure: Sequence[FeedRows], counted: Sequence[FeedRows]
    ) -> Iterator[Cause]:
        used = [rows for rows in exposure if rows.owners[analysis.id]]
        if not used or all(rows.has_closed(analysis) for rows in used):
            return
        rows, reach = used[0], self._reach(analysis, used)
        (batch, day), now = reach[-1], self._cases_reach(analysis, counted, None)
        if now <= day + LATE:
            return
        gaps = [later - earlier for (_, earlier), (_, later) in pairwise(reach)]
        # Exposure that has come more than once is held to the delay that it last had.
        start = max(day, self._cases_reach(analysis, counted, batch)) if gaps else day
        step = rows.clock.step * len(range(*days_of(Period(rows.unit, rows.clock.ordinals[-1]))))
        if now - start > max(LATE, longest_pause([*gaps, step], doubting=False)):
            last = (day - 1) // 7 if rows.unit == "number" else date.fromordinal(day)
            reason = (
                f"The feed {rows.feed} has no exposure to {analysis.product} after {last}, while "
                "the cases' feed goes on. Send the missing rows, or a row of 0 if the product is "
                "no longer given."
            )
            yield Cause("denominator", rows.feed, reason, [analysis.watch], "rows")

    def _reach(self, analysis: Analysis, feeds: Sequence[FeedRows]) -> Reach:
        ids = [(rows, tuple(one.id for one in rows.owners[analysis.id])) for rows in feeds]
        if (key := tuple(ids)) not in self._reaches:
            ends = [
                (batch, days_of(Period(rows.unit, ordinal))[1] - 1)
                for rows, own in ids
                for batch, ordinal in rhythms.reach(self.view.connection, own, rows.unit, rows.end)
            ]
            found = self._reaches[key] = []
            for batch, day in sorted(ends):
                if not found or day > found[-1][1]:
                    found.append((batch, day))
        return self._reaches[key]

    def _cases_reach(
        self, analysis: Analysis, counted: Sequence[FeedRows], batch: int | None
    ) -> int:
        """The last day that the watch's cases had come to by a batch, or have by now; else 0."""
        view = self.view
        if analysis.protocol.records == "cases":
            day = case_view.newest_report(view.runtime, view.connection, analysis.protocol, batch)
            return day.toordinal() if day else 0
        if batch is None:
            lasts = (
                Period(rows.unit, rows.last[one.id])
                for rows in counted
                for one in rows.owners[analysis.id]
            )
            return max((days_of(period)[1] - 1 for period in lasts), default=0)
        return max((day for at, day in self._reach(analysis, counted) if at <= batch), default=0)
