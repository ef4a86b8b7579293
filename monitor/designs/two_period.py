"""Patients against an earlier study of the same event: beta-binomial under the null."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from monitor.designs.counts.patients import PatientDesign
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.errors import SettingError
from monitor.records.types import MAX_COUNT
from monitor.stats.intervals import binomial_odds, odds_reaching, rate_ratio


class TwoPeriod(PatientDesign):
    """Cases among new patients, against those among the patients of an earlier study.

    Rows give `patients`, who are the information. The null is beta-binomial.

    >>> TwoPeriod(baseline_cases=1, baseline_patients=3000).unit
    'patients'
    """

    type: Literal["two-period"] = "two-period"
    baseline_cases: int = Field(ge=0)
    """The patients of the earlier study who had the event."""
    baseline_patients: int = Field(gt=0, le=MAX_COUNT)
    """All the patients of that study."""

    title = "An earlier study"
    example: ClassVar = {"baseline_cases": "1", "baseline_patients": "3000"}
    null_model = "beta-binomial"
    background = "estimated"

    @model_validator(mode="after")
    def _cases_are_patients(self) -> Self:
        if self.baseline_cases > self.baseline_patients:
            raise SettingError(
                "baseline_cases is above baseline_patients.",
                "Count each patient of the first period at most once.",
                key="baseline_cases",
            )
        return self

    def period_risk(self) -> float:
        odds = binomial_odds(self.baseline_cases, self.baseline_patients - self.baseline_cases)[1]
        return min(self.null_rr / (1 + 1 / odds), 1 - 1e-9)

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        exposure = totals.information / self.baseline_patients
        return rate_ratio(totals.cases, self.baseline_cases, exposure)

    def baseline(self, totals: Totals) -> float:
        return totals.information * (self.baseline_cases + 1) / (self.baseline_patients + 2)

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        exposure = totals.information / self.baseline_patients
        return odds_reaching(cases, self.baseline_cases, chance) / exposure if exposure else None

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return rr * (self.baseline_cases + 1) / self.baseline_patients
