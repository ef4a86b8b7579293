"""The no-decision region of the modified Bayesian test: Wang and Boukai (2025), equation 22.

F0 and F1 are the distribution functions of B under the two hypotheses, and ψ(b) = F0⁻¹(1 − F1(b)).
If ψ(1) ≥ 1, then r = 1 and a = ψ(1); if not, r = ψ⁻¹(1) and a = 1. The counts are discrete, so the
inverses are the generalised ones.
"""

from typing import NamedTuple

import numpy as np

from monitor.stats.bayes_factors import TIE, BayesTest
from monitor.stats.distributions import Floats
from monitor.stats.null_counts import Binomials, Poisson


class Region(NamedTuple):
    """Reject under r, accept over a. `accepted` holds the counts with B over a."""

    log_r: float
    log_a: float
    accepted: range


def no_decision_region(test: BayesTest, null: Poisson | Binomials) -> Region:
    """The region at one look, such as the paper's 18th below.

    Only the counts that the point null can reach are needed: every sum below is the smaller
    marginal's, over counts where the other is larger, and that is negligible elsewhere.

    >>> from monitor.stats.priors import Beta
    >>> test = BayesTest(Beta(1, 1, odds=1.0), "two-sided")
    >>> np.exp(no_decision_region(test, Binomials(((218, 1.0),)))[:2]).round(4).tolist()  # r and a
    [1.0, 3.9079]
    """
    reachable = null.distribution(depth=100)
    factors, under_null, under_excess = test.log_marginals(null, reachable.counts)
    with np.errstate(divide="ignore"):
        point_null = np.log(reachable.mass)
    order = np.argsort(factors, kind="stable")
    f0, f1 = (np.exp(point_null + marginal)[order] for marginal in (under_null, under_excess))
    log_r, log_a = _constants(factors[order], f0, f1)
    over = (factors > log_a + TIE).nonzero()[0]
    if not len(over):
        return Region(log_r, log_a, range(0))
    # A one-sided B only grows as the count falls, so it accepts below the window too.
    first = reachable.offset + int(over[0]) if test.hypothesis == "two-sided" else 0
    return Region(log_r, log_a, range(first, reachable.offset + int(over[-1]) + 1))


def _constants(factors: Floats, f0: Floats, f1: Floats) -> tuple[float, float]:
    """log r and log a, from rising log B and its probabilities under each hypothesis."""
    under, up_to = (int(np.searchsorted(factors, edge)) for edge in (-TIE, TIE))
    null_before = np.append(0.0, f0.cumsum())
    excess_from = np.append(f1[::-1].cumsum()[::-1], 0.0)
    if null_before[up_to] < excess_from[up_to] * (1 - TIE):
        # a = ψ(1): the least b with F0(b) ≥ 1 − F1(1).
        i = int(np.searchsorted(null_before[1:], excess_from[up_to] * (1 - TIE)))
        return 0.0, float(factors[min(i, len(factors) - 1)])
    if null_before[under] > excess_from[under] * (1 + TIE):
        # r = ψ⁻¹(1): the least b with F1(b) ≥ 1 − F0(1).
        i = int((excess_from[1:] > null_before[up_to] * (1 + TIE)).sum())
        return float(factors[i]), 0.0
    return 0.0, 0.0
