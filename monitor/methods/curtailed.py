"""The curtailed one-arm test: Wang and Boukai (2025), section 1."""

from typing import Literal

from pydantic import Field

from monitor.designs import Cohort, Design
from monitor.errors import SettingError
from monitor.methods import cautions
from monitor.methods.base import Alpha, Method, State
from monitor.methods.rule import Limits, Rule
from monitor.methods.sprt import check_raised_risk
from monitor.methods.state import Reading
from monitor.settings import Positive
from monitor.stats.curtailed import MOST_CASES, curtailed_size
from monitor.stats.null_counts import NullCount


class Curtailed(Rule):
    type: Literal["curtailed"] = "curtailed"
    rr: Positive
    """The relative risk to detect."""
    alpha: Alpha = 0.05
    power: float = Field(0.8, gt=0, le=0.999999)

    designs = ("cohort",)
    statistic_name = "count of cases"

    def size_for(self, design: Design) -> tuple[int, int]:
        """N*, the patients to follow, and k*, the count that cases must exceed."""
        assert isinstance(design, Cohort)
        risks = design.risk * design.null_rr, design.risk * self.rr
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

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Reading:
        limit = state["limit"] or self.size_for(design)[1] + 1
        return Reading(cases, limit, {"limit_raised": state["raised"]})

    def warnings(self, design: Design) -> list[str]:
        return list(cautions.wrong_rate(self, design))
