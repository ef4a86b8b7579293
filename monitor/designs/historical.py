"""Cases against a rate estimated from earlier person-time: conditional Poisson under the null."""

from math import fsum
from typing import ClassVar, Literal

from pydantic import Field

from monitor.designs.base.design import SPONTANEOUS
from monitor.designs.exposure.with_cases import ExposedCases
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.records.types import CountRow
from monitor.settings import Positive
from monitor.stats.intervals import odds_reaching, poisson_mean, rate_ratio
from monitor.stats.null_counts import Poisson


class Historical(ExposedCases):
    """Cases in person-time, against `history_cases` in an earlier `history_person_time`.

    Rows give `person_time`. Information is the cases themselves, and the null allows for how
    little the history says of the rate.

    >>> Historical(history_cases=50, history_person_time=1e5).totals_of("", 3, 4000).expected
    2.0
    """

    type: Literal["historical"] = "historical"
    history_cases: int = Field(gt=0)
    """The cases in the earlier period."""
    history_person_time: Positive
    """The person-time in which they occurred, in the same unit as the rows'."""

    title = "Historical data"
    example: ClassVar = {"history_cases": "50", "history_person_time": "100000", "horizon": "40"}
    unit = "cases"
    null_model = "conditional-poisson"
    background = "estimated"
    information_is_cases = True
    unplanned: ClassVar = {"history_person_time": 1.0}
    case_settings = ("risk_window", "count_undated")

    def missing_column(self, row: CountRow) -> str | None:
        return "person_time" if row.person_time is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0)
        time = (before.person_time or 0.0) + fsum(row.person_time or 0.0 for row in rows)
        return self.totals_of(period, before.cases + sum(row.cases for row in rows), time)

    def totals_of(self, period: str, cases: int, amount: float) -> Totals:
        expected = self.history_cases * amount / self.history_person_time
        return Totals(period, cases, cases, expected=expected, person_time=amount)

    def waiting(self, totals: Totals) -> str | None:
        if totals.person_time:
            return None
        return f"{totals.cases} cases so far, but the person-time is still zero."

    def period_count(self, before: Totals, totals: Totals) -> Poisson | None:
        earlier, now = self.baseline(before), self.baseline(totals)
        if now <= earlier * (1 + 1e-12):
            return None
        highest = poisson_mean(self.history_cases)[1] / self.history_cases
        return Poisson((now - earlier) * highest * self.null_rr)

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        exposure = (totals.person_time or 0.0) / self.history_person_time
        return rate_ratio(totals.cases, self.history_cases, exposure)

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        exposure = (totals.person_time or 0.0) / self.history_person_time
        return odds_reaching(cases, self.history_cases - 1, chance) / exposure if exposure else None

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return 1.0

    def caveats(self, records: str) -> list[str]:
        reporting = (
            f"{SPONTANEOUS}. If these are such reports, more complete reporting than in the "
            "earlier period favours a signal."
        )
        return [reporting] if records == "cases" else []
