"""A stopping rule: signal when the cases are `z` standard deviations over those expected."""

from math import floor, sqrt
from typing import Literal

from pydantic import Field

from monitor.plugin import Alpha, Design, Evidence, Limits, NullCount, Positive, Rule, State


class ZLimit(Rule):
    type: Literal["z-limit"] = "z-limit"
    z: Positive = Field(3.0, description="Standard deviations that signal")
    horizon: Positive
    alpha: Alpha = 0.05

    title = "Z limit"
    statistic_name = "z score"
    null_models = ("poisson", "binomial", "hypergeometric")

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        return Limits(floor(null.mean + self.z * sqrt(null.variance)) + 1)

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        score = (cases - null.mean) / sqrt(null.variance) if null.variance else None
        return Evidence(score, self.z, {"limit_raised": state["raised"]})

    def describe(self, design: Design) -> str:
        return f"z over {self.z:g}, alpha {self.alpha:g}, to {self.horizon:g} {design.unit}"

    def horizon_for(self, design: Design) -> float:
        return self.horizon

    def promised_alpha(self, design: Design) -> float:
        """`Rule` raises any limit that would take the false alarms past this."""
        return self.alpha
