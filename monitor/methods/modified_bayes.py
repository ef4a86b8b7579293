"""The modified Bayesian test, with its no-decision region: Wang and Boukai (2025), section 2.2."""

from functools import lru_cache
from math import log
from typing import Literal

from scipy.special import cython_special as special

from monitor.designs import Design
from monitor.methods.bayes import BayesRule
from monitor.methods.shared.method import State
from monitor.methods.shared.rule import MOST_VARIANCE, Limits, too_wide
from monitor.methods.shared.state import Evidence
from monitor.stats.bayes_factors import TIE, bounded_exp
from monitor.stats.no_decision import Region, no_decision_region
from monitor.stats.null_counts import NullCount, Tables

cached_region = lru_cache(maxsize=4096)(no_decision_region)


class ModifiedBayes(BayesRule):
    """The Bayesian test that also says when the data leave it undecided.

    Each look has a `verdict` on "no excess", with the conditional chance that it is wrong.

    >>> ModifiedBayes(stop_on_accept=True).designs
    ('controls', 'cohort', 'expected')
    """

    type: Literal["modified-bayes"] = "modified-bayes"
    stop_on_accept: bool = False
    """End surveillance at the first `accept`."""

    title = "Modified Bayesian"
    null_models = ("binomial", "poisson")

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def limit_bounds_power(self) -> bool:
        return not self.stop_on_accept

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

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        evidence = super().read(design, null, cases, state)
        log_factor, region = evidence.details["log_statistic"], self._region(design, null)
        verdict, error = "no-decision" if region else None, None
        if region and log_factor < region.log_r - TIE:
            verdict, error = "reject", special.expit(log_factor)
        elif region and log_factor > region.log_a + TIE:
            verdict, error = "accept", special.expit(-log_factor)
        ends = region and [bounded_exp(region.log_r), bounded_exp(region.log_a)]
        evidence.details.update(verdict=verdict, region=ends, conditional_error=error)
        return evidence

    def _region(self, design: Design, null: NullCount) -> Region | None:
        assert not isinstance(null, Tables)
        if null.variance > MOST_VARIANCE:
            return None
        return cached_region(self.test_for(design), null)
