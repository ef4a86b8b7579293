"""MaxSPRT with its boundary calibrated to a systematic error.

It follows the calibrated MaxSPRT of OHDSI's EmpiricalCalibration in mixing the null over the error,
but spends alpha look by look, and integrates where that package simulates.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, exp, sqrt
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from monitor.designs import Design, Totals
from monitor.errors import InputError, SettingError
from monitor.methods.maxsprt import MaxSprt
from monitor.methods.shared.group_looks import reached
from monitor.methods.shared.method import State
from monitor.methods.shared.plans import Assumed, Boundary, CountBoundary, Layout
from monitor.methods.shared.rule import incremental
from monitor.settings import Settings
from monitor.stats import systematic_error
from monitor.stats.distributions import DEPTH, pack, unpack
from monitor.stats.null_counts import Binomials, NullCount, Poisson, least_excess
from monitor.stats.systematic_error import SystematicError

MOST_CASES = 5000
"""The highest limit that a plan may need. A look that overshoots may go to four times that."""
LEAST_ALPHA = 1e-7
# False alarms are found as one less the paths that go on, which is good to about 1e-12.
_LEAST_SPENT = 1e-10


class Calibration(Settings):
    """The normal distribution of the log relative risk where there is no true effect."""

    mean: float = Field(ge=-3, le=3)
    sd: float = Field(ge=0, le=1.5)


class CalibratedMaxSprt(MaxSprt):
    """`maxsprt` with false alarms averaged over the systematic error that `calibrate` gives."""

    calibrate: Calibration

    null_models = ("poisson", "binomial")

    @model_validator(mode="after")
    def _spends(self) -> Self:
        if self.spending is None:
            raise SettingError(
                "A calibrated boundary is set by spending.",
                "Add spending: {type: power, rho: 1} to spend evenly.",
                key="calibrate",
            )
        return self

    def check(self, design: Design) -> None:
        if design.type not in self.designs:
            raise SettingError(
                f"The design {design.type} cannot be calibrated.",
                "Remove calibrate, and set null_rr as a margin.",
                key="calibrate",
            )
        if design.overdispersion != 1:
            raise SettingError(
                "A design with a dispersion cannot be calibrated: the calibration takes the counts "
                "to be Poisson.",
                "Remove calibrate, and set null_rr as a margin.",
                key="calibrate",
            )
        super().check(design)
        if self.alpha < LEAST_ALPHA:
            raise SettingError(
                f"A calibrated boundary needs an alpha of at least {LEAST_ALPHA:g}.",
                "Raise alpha, or set null_rr as a margin instead.",
                key="calibrate",
            )
        limit = self._likely_limit(self.horizon * design.null_rate, self.alpha)
        if min(limit, self.horizon if design.has_whole_information else limit) > MOST_CASES:
            raise SettingError(
                f"With this error it would take over {MOST_CASES:,} cases to signal, the limit.",
                "Shorten the horizon: that late, the error outweighs chance anyway.",
                key="horizon",
            )

    def describe(self, design: Design) -> str:
        error = f"mean {self.calibrate.mean:g} and sd {self.calibrate.sd:g}"
        return f"{super().describe(design)}, calibrated to an error of {error}"

    def warnings(self, design: Design) -> list[str]:
        if self.calibrate.mean >= 0:
            return []
        return ["A calibration with a mean under 0 can lower the boundary. Be sure of that bias."]

    def caveats(self, design: Design) -> list[str]:
        return [
            "The false-alarm probability is an average over the systematic error that the "
            "boundary was calibrated to. The relative risk and its interval are not corrected."
        ]

    @property
    def allowed_error(self) -> SystematicError:
        return SystematicError(self.calibrate.mean, self.calibrate.sd)

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        layout = super().lay_out(design, assumed)
        boundary = _CalibratedBoundary(**vars(layout.boundary), method=self)
        note = (
            "The limits and the false alarm allow for the systematic error. Power and times do not "
            "average over it: rr is the relative risk that the data show, with any bias in it."
        )
        return layout._replace(boundary=boundary, assumptions=(*layout.assumptions, note))

    def _advance(self, design: Design, state: State, totals: Totals) -> NullCount:
        null, increment, seen = incremental(design).follow(state["seen"], totals, DEPTH, False)
        if isinstance(null, Binomials):  # pooled totals cannot tell later what a period added
            state["seen"] = seen
        if state["closed"]:
            return null
        information = totals.information
        if isinstance(null, Binomials):
            increment = _with_waiting(state, increment)
        if isinstance(increment, Poisson | Binomials):
            budget = self.budget(design, information) or 0.0
            due = self._due(design, state, information) and reached(information, self.delay)
            # A look that cannot signal leaves its increment to the next one that can.
            state["limit"] = None
            spends = due and budget - state["false_alarm"] >= _LEAST_SPENT
            if spends and self._cut(state, null, increment, budget):
                state["seen"] = seen
                state.pop("waiting", None)
        state["information"] = information
        if reached(information, self.horizon):
            state["closed"], state["log_mass"] = True, ""
        return null

    def _cut(
        self, state: State, null: NullCount, increment: Poisson | Binomials, budget: float
    ) -> bool:
        """Set the least limit that keeps within the budget. False if no count can reach it."""
        before = unpack(state["log_mass"]) if "log_mass" in state else np.zeros(1)
        covered, saved = _joined(state.get("covered"), increment)
        least = max(self.min_events, least_excess(null.mean))
        size = max(least, self._likely_limit(covered.mean, budget))
        while True:
            size = int(min(size, null.most))
            if size < least:
                return False
            if size > 4 * MOST_CASES:
                raise InputError(
                    f"These totals would need over {4 * MOST_CASES:,} cases to signal, the limit "
                    "for a calibrated boundary.",
                    "Look for a mistyped count and void its batch.",
                )
            logs = systematic_error.log_plus(before, increment, size)
            chances = systematic_error.mixed(logs, covered, self.calibrate.mean, self.calibrate.sd)
            alarms = 1 - chances.cumsum()  # with the limit at 1, 2, ... cases
            if alarms[-1] <= budget:
                break
            if size == null.most:
                return False
            size += size // 2 + 1
        limit = max(least, int((alarms <= budget).argmax()) + 1)
        spent = float(alarms[min(limit, len(alarms)) - 1])
        state["limit"], state["false_alarm"] = limit, max(spent, state["false_alarm"])
        state["log_mass"], state["covered"] = pack(logs[:limit]), saved
        return True

    def _likely_limit(self, expected: float, budget: float) -> int:
        z = -float(ndtri(budget))
        mean = expected * exp(self.calibrate.mean + z * self.calibrate.sd)
        return ceil(mean + z * sqrt(mean)) + 5


@dataclass(frozen=True)
class _CalibratedBoundary(CountBoundary):
    method: CalibratedMaxSprt

    def false_alarm(self, null_rr: float) -> float:
        return self.method.schedule(self.design, self.steps.times.tolist())[-1].false_alarm

    @classmethod
    def any_false_alarm(cls, several: Sequence[Any], null_rr: float) -> tuple[float, bool]:
        return Boundary.any_false_alarm(several, null_rr)  # each has a null of its own


def _with_waiting(state: State, increment: object) -> Binomials | None:
    """The trials that the recursion has yet to cover, which `state` keeps until it does."""
    if isinstance(increment, Binomials):
        parts = _joined(state.get("waiting"), increment)[1]
        state["waiting"] = sorted(parts, key=lambda part: -part[1])
    waiting = tuple((trials, odds) for trials, odds in state.get("waiting", ()))
    return Binomials(waiting) if waiting else None


def _joined(saved: Any, increment: Poisson | Binomials) -> tuple[Poisson | Binomials, Any]:
    """The count that the recursion covers after an increment, and the same as JSON data."""
    if isinstance(increment, Poisson):
        mean = (saved or 0.0) + increment.mean
        return Poisson(mean), mean
    trials: Counter[float] = Counter()
    for more, odds in (*(saved or ()), *increment.parts):
        trials[odds] += more
    parts = tuple((number, odds) for odds, number in trials.items())
    return Binomials(parts), [list(part) for part in parts]
