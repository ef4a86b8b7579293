"""What the rules that hold a Bayes factor against a threshold share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from math import ceil, exp, log, log1p, sqrt
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.method import Alpha
from monitor.methods.shared.plans import Boundary
from monitor.methods.shared.rule import Rule, check_attainable, check_every_case, check_horizon
from monitor.settings import Positive
from monitor.stats.bayes_boundary import EvidenceBoundary, LogFactor
from monitor.stats.distributions import Floats
from monitor.stats.null_counts import NullCount
from monitor.stats.staircase import Staircase, continuous_staircase

SUBSTANTIAL = 10**-0.5
"""The threshold of Wang and Boukai: Jeffreys' "substantial" evidence."""

MOST_CALIBRATED_CASES = 10_000
MOST_INTEGRATED_CASES = 2_000
"""Replaces MOST_CALIBRATED_CASES with a dispersion, where each Bayes factor is an integral."""


class EvidenceRule(Rule):
    threshold: float = Field(SUBSTANTIAL, ge=1e-100, le=1)
    """The Bayes factor of no excess to excess under which the rule signals."""
    horizon: Positive | None = None
    alpha: Alpha | None = None
    """With `horizon`, sets the threshold to the highest that holds it."""

    example: ClassVar[Mapping[str, str]] = {"alpha": "0.05"}
    statistic_name = "Bayes factor"
    statistic_caption = (
        "Under the threshold is a signal, but only if there are more cases than expected."
    )
    statistic_is_ratio = True

    @model_validator(mode="after")
    def _alpha_sets_the_threshold(self) -> Self:
        if self.alpha is not None and self.horizon is None:
            raise SettingError(
                "alpha needs a horizon to be held to.", "Add horizon, or remove alpha.", key="alpha"
            )
        if self.alpha is not None and self.threshold != SUBSTANTIAL:
            raise SettingError(
                "alpha and threshold each set the boundary.", "Keep one of them.", key="threshold"
            )
        return self

    @abstractmethod
    def planned_log_factor(self, design: Design) -> LogFactor:
        """log B from cases and trials (at the design's own ratio) or null expected cases."""

    def check(self, design: Design) -> None:
        super().check(design)
        if self.alpha is not None and self.horizon is not None:
            check_horizon(design, self.horizon, _most_cases(design), "alpha to set a threshold")
            check_attainable(design, self.horizon, self.alpha)

    def horizon_for(self, design: Design) -> float | None:
        return self.horizon

    def promised_alpha(self, design: Design) -> float | None:
        return self.alpha

    def budget(self, design: Design, information: float) -> float | None:
        return self.alpha

    def threshold_for(self, design: Design) -> float:
        """The threshold in force: as set, or the one that holds alpha at a look for every event."""
        return self.threshold if self.alpha is None else _calibrated(self, design)

    def latest(self, design: Design, horizon: float) -> Floats:
        """For 1, 2, ... cases, the latest information at which B is under the threshold, or 0."""
        latest = self._at_every_case(design, horizon).latest(log(self.threshold_for(design)))
        return latest if design.has_whole_information else latest / design.null_rate

    def setting_for_share(self, as_e_value: bool) -> str:
        if as_e_value or self.horizon is not None:
            return super().setting_for_share(as_e_value)
        raise SettingError(
            "With no horizon, this method cannot promise its share of the family's alpha.",
            "Add `horizon`, or use a Bayesian test with `normalised: true`.",
        )

    def figures(self, design: Design, boundary: Boundary) -> tuple[float, dict[str, Any]]:
        return self.threshold_for(design), {"threshold": self.threshold_for(design)}

    @property
    def is_flat(self) -> bool:
        return True

    def fixed_boundary(self, design: Design) -> dict[str, float | None]:
        return {"threshold": self.threshold_for(design), "alpha": None}

    def every_case(self, design: Design, end: float) -> Staircase | None:
        if not self.is_flat:
            return None
        check_every_case(design, end)
        return continuous_staircase(self.latest(design, end), end)

    def warnings(self, design: Design) -> list[str]:
        return [*_threshold_warning(self, design), *warnings.wrong_rate(self, design)]

    def _at_every_case(self, design: Design, horizon: float) -> EvidenceBoundary:
        log_factor, rate = self.planned_log_factor(design), design.null_rate
        if design.null_odds:
            return EvidenceBoundary(log_factor, horizon, rate)
        return EvidenceBoundary(log_factor, horizon * rate, dispersion=design.overdispersion)

    def _describe_boundary(self, design: Design) -> str:
        level = f"alpha {self.alpha:g}" if self.alpha else f"threshold {self.threshold:.4g}"
        return f"{level}, to {self.horizon:,.10g} {design.unit}" if self.horizon else level


def likely_limit(null: NullCount, level: float) -> float:
    """Roughly the count at which a diffuse prior's log B falls to `level`, to start a search."""
    return null.mean + 1 + sqrt(null.variance * (2 - 2 * level + log1p(null.variance)))


def _most_cases(design: Design) -> int:
    return MOST_CALIBRATED_CASES if design.overdispersion == 1 else MOST_INTEGRATED_CASES


@lru_cache(maxsize=4096)
def _calibrated(rule: EvidenceRule, design: Design) -> float:
    assert rule.horizon is not None
    assert rule.alpha is not None
    return exp(rule._at_every_case(design, rule.horizon).level_for(rule.alpha))


@lru_cache(maxsize=1024)
def _threshold_warning(rule: EvidenceRule, design: Design) -> tuple[str, ...]:
    bound = rule.promised_alpha(design)
    if rule.alpha is not None or (bound is not None and bound <= 0.05):
        return ()
    opening = f"The threshold {rule.threshold:.4g} does not control false alarms."
    if bound is not None:
        opening = f"The threshold holds false alarms only to {warnings.percent(bound)}."
    remedy = "Set alpha and horizon to get the threshold that holds alpha."
    if design.needs_margins:
        return (f"{opening} Each look reports their true chance. {remedy}",)
    rate = design.null_rate
    most = _most_cases(design) / design.overdispersion
    horizon = min(rule.horizon or ceil(125 / rate), ceil(most / rate))
    size = rule._at_every_case(design, horizon).size(log(rule.threshold))
    return (
        f"{opening} With no excess risk and a look at every case, the Bayes factor falls under it "
        f"within {horizon:,.10g} {design.unit} with probability {size:.6g} "
        f"({warnings.percent(size)}). {remedy}",
    )
