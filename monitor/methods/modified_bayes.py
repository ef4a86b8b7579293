"""The modified Bayesian test, with its no-decision region: Wang and Boukai (2025), section 2.2."""

from functools import lru_cache
from math import log
from typing import Literal

from scipy.special import cython_special as special

from monitor.designs import Design
from monitor.methods.base import State
from monitor.methods.bayes import BayesRule
from monitor.methods.rule import MOST_VARIANCE, Limits, too_wide
from monitor.methods.state import Reading
from monitor.stats.bayes_factors import TIE, bounded_exp
from monitor.stats.no_decision import Region, no_decision_region
from monitor.stats.null_counts import NullCount, Tables

cached_region = lru_cache(maxsize=4096)(no_decision_region)


class ModifiedBayes(BayesRule):
    type: Literal["modified-bayes"] = "modified-bayes"
    stop_on_accept: bool = False
    """End surveillance at the first `accept`."""

    designs = ("controls", "cohort", "expected")

    def describe(self, design: Design) -> str:
        phrase = self._describe("modified Bayesian test", design)
        return f"{phrase}, stopping on accept" if self.stop_on_accept else phrase

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        region = self._region(design, null)
        if region is None:
            raise too_wide(null)
        level = min(region.log_r, log(self.threshold_for(design)))
        accepted = region.accepted if self.stop_on_accept else range(0)
        return Limits(self._least_under(design, null, level), accepted)

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Reading:
        reading = super().read(design, null, cases, state)
        log_factor, region = reading.details["log_statistic"], self._region(design, null)
        verdict, error = "no-decision" if region else None, None
        if region and log_factor < region.log_r - TIE:
            verdict, error = "reject", special.expit(log_factor)
        elif region and log_factor > region.log_a + TIE:
            verdict, error = "accept", special.expit(-log_factor)
        ends = region and [bounded_exp(region.log_r), bounded_exp(region.log_a)]
        reading.details.update(verdict=verdict, region=ends, conditional_error=error)
        return reading

    def _region(self, design: Design, null: NullCount) -> Region | None:
        assert not isinstance(null, Tables)
        if null.variance > MOST_VARIANCE:
            return None
        return cached_region(self.test_for(design), null)
