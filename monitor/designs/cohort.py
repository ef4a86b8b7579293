"""Patients with a known background risk: binomial under the null."""

from math import ceil, inf, log
from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from monitor.designs.base.design import Incremental, NullSoFar
from monitor.designs.counts.patients import PatientDesign
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.errors import SettingError
from monitor.settings import Probability
from monitor.stats import intervals
from monitor.stats.null_counts import Binomials
from monitor.stats.tails import beta_quantile


class Cohort(PatientDesign, Incremental):
    """Cases among patients who each have a known background `risk` of the event.

    Rows give `patients`, who are the information. The null is binomial.

    >>> Cohort(risk=0.01).rate_at(rr=3)
    0.03
    """

    type: Literal["cohort"] = "cohort"
    risk: Probability
    """A patient's background probability of the event. The relative risk multiplies it."""

    title = "A known risk"
    example: ClassVar = {"risk": "0.01", "horizon": "2000"}
    null_model = "binomial"
    background = "known"

    @model_validator(mode="after")
    def _null_is_a_probability(self) -> Self:
        if self.risk * self.null_rr >= 1:
            raise SettingError(
                f"risk {self.risk:g} times null_rr {self.null_rr:g} is not a probability.",
                "Lower one of them.",
                key="null_rr",
            )
        return self

    def expected(self, patients: int) -> float:
        return patients * self.risk

    def follow(self, seen: Any, totals: Totals, depth: float, cumulants: bool) -> NullSoFar:
        before, now, risk = seen or 0, int(totals.information), self.risk * self.null_rr
        odds = risk / (1 - risk)
        added = Binomials(((now - before, odds),)) if now > before else None
        return NullSoFar(Binomials(((now, odds),)), added, now)

    def period_risk(self) -> float:
        return self.risk * self.null_rr

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        cases, patients = totals.cases, int(totals.information)
        if not patients or cases > patients:
            return None
        odds = intervals.binomial_odds(cases, patients - cases)
        low, high = (1.0 if end == inf else end / (1 + end) for end in odds)
        return cases / patients / self.risk, low / self.risk, high / self.risk

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        others = int(totals.information) - cases
        return beta_quantile(cases, others + 1, chance) / self.risk if others >= 0 else None

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return min(1.0, self.risk * rr)

    @property
    def highest_rr(self) -> float:
        return 1 / self.risk

    def log_excess(self, rr: float) -> float:
        raised, null = self.risk * rr, self.period_risk()
        return log(raised / (1 - raised) / (null / (1 - null)))

    def rr_of(self, excess: float) -> float:
        odds = self.period_risk() / (1 - self.period_risk()) * excess
        return (1.0 if odds == inf else odds / (1 + odds)) / self.risk

    def planned_totals(self, information: float, before: float, share: float) -> Totals:
        patients = ceil(information - 1e-9)
        return Totals("", 0, patients, patients=patients)

    def planned_with(self, share: float) -> str:
        return "The background rate is known exactly."
