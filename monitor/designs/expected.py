"""Cases against a known background rate: Poisson under the null."""

from math import fsum
from typing import Literal

from monitor.designs.base import CountDesign
from monitor.designs.totals import Totals
from monitor.records.types import CountRow
from monitor.settings import Positive


class Expected(CountDesign):
    type: Literal["expected"] = "expected"
    rate: Positive | None = None
    """Events for each unit of person-time, for rows that have no `expected`."""

    unit = "expected events"

    def missing_column(self, row: CountRow) -> str | None:
        if row.expected is not None:
            return None
        if self.rate is None:
            return "expected"
        return "person_time" if row.person_time is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0.0)
        expected = before.information + fsum(map(self._expected, rows))
        cases = before.cases + sum(row.cases for row in rows)
        return Totals(period, cases, expected, expected=expected)

    def waiting(self, totals: Totals) -> str | None:
        if totals.information > 0:
            return None
        return f"{totals.cases} cases so far, but the expected count is still zero."

    def _expected(self, row: CountRow) -> float:
        if row.expected is not None:
            return row.expected
        return (row.person_time or 0.0) * (self.rate or 0.0)
