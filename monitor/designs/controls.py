"""Cases against a control window or a concurrent comparator: binomial under the null."""

from math import fsum
from typing import Literal

from monitor.designs.base import CountDesign
from monitor.designs.totals import Totals
from monitor.records.types import CountRow
from monitor.settings import Positive


class Controls(CountDesign):
    type: Literal["controls"] = "controls"
    ratio: Positive = 1.0
    """Controls expected for each case with no excess risk, for rows with no ratio of their own."""

    unit = "events"

    def missing_column(self, row: CountRow) -> str | None:
        return "controls" if row.controls is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0)
        cases, controls = before.cases, before.controls or 0
        events = dict(before.events_by_ratio)
        for row in rows:
            cases += row.cases
            controls += row.controls or 0
            ratio = row.ratio or self.ratio
            events[ratio] = events.get(ratio, 0) + row.cases + (row.controls or 0)
        return Totals(
            period,
            cases,
            cases + controls,
            controls=controls,
            expected=fsum(count / (1 + ratio) for ratio, count in events.items()),
            events_by_ratio=tuple((ratio, count) for ratio, count in events.items() if count),
        )
