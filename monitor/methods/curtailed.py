"""The curtailed one-arm test: Wang and Boukai (2025), section 1."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.method import Alpha, Method, State
from monitor.methods.shared.plans import Boundary
from monitor.methods.shared.rule import Limits, Rule, check_raised_risk
from monitor.methods.shared.state import Evidence
from monitor.settings import Positive
from monitor.stats.curtailed import MOST_CASES, curtailed_size
from monitor.stats.null_counts import NullCount
from monitor.stats.staircase import Staircase, continuous_staircase


class Curtailed(Rule):
    """A test of fixed size, which signals as soon as its outcome is sure.

    >>> from monitor.designs import Cohort
    >>> Curtailed(rr=2).size_for(Cohort(risk=0.05))
    (169, 13)
    """

    type: Literal["curtailed"] = "curtailed"
    rr: Positive
    """The relative risk to detect."""
    alpha: Alpha = 0.05
    power: float = Field(0.8, gt=0, le=0.999999)

    title = "Curtailed"
    example: ClassVar = {"rr": "2", "power": "0.8"}
    designs = ("cohort",)
    statistic_name = "count of cases"

    def size_for(self, design: Design) -> tuple[int, int]:
        """N*, the patients to follow, and k*, the count that cases must exceed."""
        risks = design.rate_at(design.null_rr), design.rate_at(self.rr)
        size = curtailed_size(*risks, self.alpha, self.power)
        if size is None:
            raise SettingError(
                f"Detecting rr {self.rr:g} would take more than {MOST_CASES:,} cases, the limit.",
                "Raise rr or alpha, or lower the power.",
                key="rr",
            )
        return size

    def check(self, design: Design) -> None:
        Method.check(self, design)  # the horizon can be had only once these two have passed
        check_raised_risk(design, self.rr)
        super().check(design)

    def describe(self, design: Design) -> str:
        patients, cases = self.size_for(design)
        return f"curtailed test, over {cases} cases in {patients:,} patients, alpha {self.alpha:g}"

    def horizon_for(self, design: Design) -> float:
        return self.size_for(design)[0]

    def promised_alpha(self, design: Design) -> float:
        return self.alpha

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        return Limits(self.size_for(design)[1] + 1)

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        limit = state["limit"] or self.size_for(design)[1] + 1
        return Evidence(cases, limit, {"limit_raised": state["raised"]})

    def warnings(self, design: Design) -> list[str]:
        return list(warnings.wrong_rate(self, design))

    def every_case(self, design: Design, end: float) -> Staircase:
        return continuous_staircase([0] * self.size_for(design)[1] + [end], end)

    def figures(self, design: Design, boundary: Boundary) -> tuple[float, dict[str, Any]]:
        most = self.size_for(design)[1]
        return most + 1, {"most_cases_allowed": most}
