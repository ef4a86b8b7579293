"""The one recursion behind every false-alarm probability.

Carry the null distribution of the count among the paths that have not stopped, add each look's
increment, and cut at the look's limits. The mass cut at the top is that look's false alarms.
This is repeated significance testing as in Armitage, McPherson and Rowe (1969), JRSS A
132:235-244. test_enumeration.py checks it against a sum over every history.
"""

from dataclasses import dataclass
from math import fsum, sqrt

import numpy as np
from scipy.special import ndtri

from monitor.stats.distributions import Distribution
from monitor.stats.monotone_search import least_count
from monitor.stats.null_counts import Binomials, Poisson


class Arrival:
    """The paths that reach a look, before it cuts any.

    >>> from monitor.stats.distributions import binomial
    >>> arrival = Arrival(binomial(7, odds=1.0))
    >>> arrival.least_limit(0.05), round(128 * arrival.at_least(7), 9)
    (7, 1.0)
    """

    def __init__(self, paths: Distribution) -> None:
        self.paths = paths
        self._end = paths.offset + len(paths.mass)
        self._tails = np.add.accumulate(paths.mass[::-1])  # from the top: small tails stay exact

    def at_least(self, count: int) -> float:
        above = min(self._end - count, len(self._tails))
        return float(self._tails[above - 1]) if above > 0 else 0.0

    def least_limit(self, allowance: float) -> int:
        """The least count at which a cut takes no more than the allowance."""
        within = int(self._tails.searchsorted(allowance, side="right"))
        return 0 if within == len(self._tails) else self._end - within

    def survivors(self, limit: int | None, accepted: range) -> Distribution:
        """The paths under the limit and outside the counts that end surveillance."""
        offset, mass = self.paths
        if limit is not None:
            mass = mass[: max(limit - offset, 0)]
        if accepted:
            mass = mass.copy()
            mass[max(accepted.start - offset, 0) : max(accepted.stop - offset, 0)] = 0.0
        return Distribution(offset, mass)


@dataclass(frozen=True, slots=True)
class WideArrival:
    """The same, after an increment too wide to tabulate. Only its tails can be had."""

    paths: Distribution
    increment: Poisson | Binomials

    def at_least(self, count: int) -> float:
        needed = count - self.paths.offset
        masses = enumerate(self.paths.mass.tolist())
        return fsum(mass * self.increment.at_least(needed - i) for i, mass in masses)

    def least_limit(self, allowance: float) -> int:
        if allowance >= self.paths.mass.sum():
            return 0
        spread = -ndtri(max(allowance, 1e-300)) * sqrt(self.increment.variance)
        guess = self.paths.moments()[0] + self.increment.mean + spread
        limit = least_count(lambda count: self.at_least(count) <= allowance, 0, guess=guess)
        assert limit is not None
        return limit
