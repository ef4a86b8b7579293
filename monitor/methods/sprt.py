"""Wald's sequential probability ratio test of the null against one relative risk."""

from math import ceil, floor, log
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.method import Alpha, State
from monitor.methods.shared.plans import Boundary
from monitor.methods.shared.rule import (
    FINE_LOOKS,
    MOST_PLANNED_CASES,
    MOST_VARIANCE,
    Limits,
    Rule,
    check_attainable,
    check_every_case,
    check_raised_risk,
    incremental,
    planned_null,
)
from monitor.methods.shared.state import Evidence
from monitor.settings import Positive, Probability
from monitor.stats.null_counts import NullCount, tilt
from monitor.stats.staircase import Staircase, continuous_staircase


class Sprt(Rule):
    """Wald's test of no excess against one relative risk `rr`. It can end early with no signal.

    Wald (1945), Annals of Mathematical Statistics 16:117-186.

    >>> test = Sprt(rr=2, alpha=0.05, beta=0.2)
    >>> round(test.upper, 4), round(test.lower, 4)
    (2.7726, -1.5581)
    """

    type: Literal["sprt"] = "sprt"
    rr: float = Field(gt=0, le=1e6)
    """The relative risk to detect."""
    alpha: Alpha = 0.05
    beta: Probability = 0.2
    """The chance of missing `rr`."""
    horizon: Positive | None = None

    title = "Wald’s SPRT"
    example: ClassVar = {"rr": "2"}
    null_models = ("poisson", "binomial")
    statistic_name = "log-likelihood ratio"

    @model_validator(mode="after")
    def _boundaries_are_apart(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise SettingError(
                "With alpha and beta adding up to 1 or more, the two boundaries cross.",
                f"Give a beta under {1 - self.alpha:g}.",
                key="beta",
            )
        return self

    @property
    def upper(self) -> float:
        """The log-likelihood ratio that signals."""
        return log((1 - self.beta) / self.alpha)

    @property
    def lower(self) -> float:
        """The log-likelihood ratio that ends surveillance with no signal."""
        return log(self.beta / (1 - self.alpha))

    def check(self, design: Design) -> None:
        super().check(design)
        check_raised_risk(design, self.rr)
        check_attainable(design, self.horizon, self.alpha)

    def describe(self, design: Design) -> str:
        phrase = f"Wald’s SPRT for a relative risk of {self.rr:g}, alpha {self.alpha:g}"
        return f"{phrase}, to {self.horizon:,.10g} {design.unit}" if self.horizon else phrase

    def horizon_for(self, design: Design) -> float | None:
        return self.horizon

    def promised_alpha(self, design: Design) -> float:
        return self.alpha

    def terms(self, design: Design, null: NullCount) -> tuple[float, float]:
        """What each case adds to the log-likelihood ratio, and what the information takes off."""
        weight, drift = tilt(null, np.array(design.log_excess(self.rr)))
        return float(weight), float(drift)

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        weight, drift = self.terms(design, null)
        accept = floor((self.lower + drift) / weight + 1e-10)
        return Limits(ceil((self.upper + drift) / weight - 1e-10), range(accept + 1))

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        weight, drift = self.terms(design, null)
        details = {
            "lower_threshold": self.lower,
            "accept_at_most": state["accepted"] and state["accepted"][1],
            "limit_raised": state["raised"],
        }
        return Evidence(cases * weight - drift, self.upper, details)

    def warnings(self, design: Design) -> list[str]:
        return [
            f"The SPRT ends for good once the data favour no excess over a relative risk of "
            f"{self.rr:g}. It can end early and miss a smaller or a later excess.",
            *warnings.wrong_rate(self, design),
        ]

    @property
    def limit_bounds_power(self) -> bool:
        return False

    def figures(self, design: Design, boundary: Boundary) -> tuple[float, dict[str, Any]]:
        return self.upper, {"lower_threshold": self.lower}

    def batches_to_assume(self, design: Design) -> int:
        return FINE_LOOKS

    def every_case(self, design: Design, end: float) -> Staircase | None:
        """Wald's two lines. None where they would pass alpha, since a watch then raises limits."""
        check_every_case(design, end)
        weight, drift = self._unit_terms(design)
        # Only steep lines pass this many counts, and they lie so close that no path gets that far.
        counts = min(ceil((end * drift + self.upper) / weight) + 2, 3 * MOST_PLANNED_CASES)
        scores = weight * np.arange(counts)
        latest, accept_from = (scores[1:] - self.upper) / drift, (scores - self.lower) / drift
        if design.has_whole_information:
            slack = 1e-10 * weight / drift
            latest, accept_from = np.floor(latest + slack), np.ceil(accept_from - slack)
        steps = continuous_staircase(latest.clip(0), end, accept_from=accept_from)
        size = steps.power(incremental(design).arrivals(design.null_rr))
        return steps if size <= self.alpha * (1 + 1e-12) else None

    def planned_end(self, design: Design, share: float) -> float:
        """The information by which the test has all but surely stopped, at any risk."""
        weight, drift = self._unit_terms(design)
        # Cases stay between the lines longest when they come at the rate of the lines' slope.
        slope, rate, spread = drift / weight, design.null_rate, design.overdispersion
        variance = slope * (1 - slope if design.has_whole_information else spread)
        width = (self.upper - self.lower) / weight + spread
        most = min(MOST_PLANNED_CASES, MOST_VARIANCE // 2 / spread)
        return float(min(ceil(5 * width**2 / variance), int(most / rate)))

    def _unit_terms(self, design: Design) -> tuple[float, float]:
        """`terms` for one unit of information."""
        return self.terms(design, planned_null(design, 1))
