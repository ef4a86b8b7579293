"""The boundary "a Bayes factor under a threshold", watched without pause, and its calibration.

A `LogFactor` takes cases and information. While the cases exceed their null mean it must fall
with the first and rise with the second, so each count has a latest time at which it signals.
The rule is that of Wang and Boukai (2025). Choosing its threshold to hold alpha is our extension,
which test_enumeration.py checks against a sum over every history.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from math import ceil, log

import numpy as np

from monitor.stats.bayes_factors import TIE
from monitor.stats.distributions import Floats
from monitor.stats.monotone_search import least_count, rising_root
from monitor.stats.null_counts import least_excess
from monitor.stats.staircase import (
    BinomialCounts,
    PoissonCounts,
    binomial_staircase,
    continuous_staircase,
)

LogFactor = Callable[[int, float], float]

_LOWEST_LEVEL = -700.0


@dataclass(frozen=True)
class EvidenceBoundary:
    """Information counts trials that are cases with chance `theta0`, or else expected cases.

    >>> halving = EvidenceBoundary(lambda cases, n: (n - 2 * cases) * log(2), 3, theta0=0.5)
    >>> round(halving.size(log(0.2)), 9)  # only three cases in three trials bring B under 0.2
    0.125
    """

    log_factor: LogFactor
    horizon: float
    theta0: float | None = None
    dispersion: float = 1.0

    def latest(self, level: float) -> Floats:
        """For 1, 2, ... cases, the latest information at which log B is under `level`; 0 if none.

        The list ends with the first count that signals at the horizon.
        """
        end = self.horizon if self.theta0 is None else ceil(self.horizon)
        times, time = [], 0.0
        for cases in count(1):
            if self.theta0 is None:
                time = self._latest_expected(cases, level - TIE, time)
            else:
                time = self._latest_trial(cases, level - TIE, time, self.theta0)
            times.append(time)
            if time >= end or (self.theta0 is not None and cases >= end):
                break
        return np.array(times)

    def size(self, level: float) -> float:
        """The probability of a false alarm by the horizon."""
        latest = self.latest(level)
        if self.theta0 is None:
            steps = continuous_staircase(latest, self.horizon)
            return steps.power(PoissonCounts(1.0, self.dispersion))
        steps = binomial_staircase(np.arange(1, len(latest) + 1), latest, ceil(self.horizon))
        return steps.power(BinomialCounts(self.theta0))

    def level_for(self, alpha: float) -> float:
        """The log of the highest threshold, at most 1, whose size is within alpha."""
        if self.size(0.0) <= alpha:
            return 0.0
        if self.theta0 is None:
            aim = alpha * (1 - 1e-9)  # so that rounding never puts the size over alpha

            def excess(level: float) -> float:
                miss = log(max(self.size(min(level, 0.0)), 1e-300) / aim)
                return miss if abs(miss) > 1e-10 else 0.0

            return rising_root(excess, log(alpha))
        holds, fails = log(alpha), 0.0
        while holds > _LOWEST_LEVEL and self.size(holds) > alpha:
            holds, fails = 2 * holds, holds
        while fails - holds > 1e-7:
            middle = (holds + fails) / 2
            holds, fails = (middle, fails) if self.size(middle) <= alpha else (holds, middle)
        return holds - 1e-8  # clear of the step in the size

    def _latest_expected(self, cases: int, level: float, earlier: float) -> float:
        top = min(cases, self.horizon)
        if self.log_factor(cases, top) < level:
            return top
        if not earlier and self.log_factor(cases, 0.0) >= level:
            return 0.0
        return rising_root(
            lambda expected: self.log_factor(cases, min(max(expected, 0.0), top)) - level,
            earlier + 0.8,
            0.2,
        )

    def _latest_trial(self, cases: int, level: float, earlier: float, theta0: float) -> float:
        def quiet(trials: int) -> bool:
            return cases < least_excess(trials * theta0) or self.log_factor(cases, trials) >= level

        end = ceil(self.horizon)
        first_quiet = least_count(quiet, cases, end, guess=earlier + 1 + 1 / theta0)
        if first_quiet is None:
            return end
        return first_quiet - 1 if first_quiet > cases else 0
