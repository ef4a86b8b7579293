"""Exact 95% intervals for a relative risk. An end that is unbounded is infinite.

Each end is the value at which the tail from the count seen has the probability 0.025: Garwood
(1936), Biometrika 28:437-442, and Clopper and Pearson (1934), Biometrika 26:404-413. We extend that
to sums of binomials, and test_estimates.py checks the tails that the ends leave.
"""

from math import exp, inf, log, pi, sqrt

import numpy as np
from scipy.special import cython_special as special

from monitor.stats.many_binomials import ManyBinomials
from monitor.stats.monotone_search import rising_root
from monitor.stats.null_counts import Binomials, Overdispersed
from monitor.stats.tails import beta_quantile

TAIL = 0.025

_NORMAL_FROM = 1e7  # a variance at which the normal quantile is right to seven digits


def poisson_mean(count: int, dispersion: float = 1.0) -> tuple[float, float]:
    """Garwood's interval, or with a dispersion the same for a negative binomial count.

    >>> [round(end, 4) for end in poisson_mean(5)]
    [1.6235, 11.6683]
    >>> [round(end, 4) for end in poisson_mean(5, dispersion=2.0)]
    [0.8782, 14.5634]
    """
    low = mean_reaching(count, TAIL, dispersion) if count else 0.0
    return low, mean_reaching(count + 1, 1 - TAIL, dispersion)


def binomial_odds(cases: int, others: int) -> tuple[float, float]:
    """Clopper and Pearson's interval, as the odds of a case."""
    low = odds_reaching(cases, others, TAIL) if cases else 0.0
    return low, odds_reaching(cases + 1, others - 1, 1 - TAIL) if others else inf


def odds_reaching(cases: int, others: int, chance: float) -> float:
    """The odds at which `cases + others` trials bring at least `cases` with this chance."""
    if cases > others:  # the complement is the smaller, and keeps its precision
        return 1 / beta_quantile(others + 1, cases, 1 - chance) - 1
    share = beta_quantile(cases, others + 1, chance)
    return share / (1 - share)


def common_odds_ratio(null: Binomials, cases: int) -> tuple[float, float]:
    """The same interval for one factor on the odds of every part."""
    low = factor_reaching(null, cases, TAIL) if cases else 0.0
    return low, factor_reaching(null, cases + 1, 1 - TAIL) if cases < null.most else inf


def factor_reaching(null: Binomials, cases: int, chance: float) -> float:
    """The factor on every part's odds at which at least `cases` come with this chance."""
    if len(null.parts) == 1:
        return odds_reaching(cases, null.most - cases, chance) / null.parts[0][1]
    centre = null.best_tilt(cases - 0.5)
    tilted = null.tilted(centre)
    spread = 1 / sqrt(max(tilted.variance, 0.5))
    guess = special.ndtri(chance) * spread
    if tilted.variance > _NORMAL_FROM:
        return exp(centre + guess)
    if isinstance(null, ManyBinomials) and TAIL <= chance <= 1 - TAIL:
        return exp(_tilt_from_bulk(null, cases, chance, centre + guess))
    # One convolution serves the whole search: a further tilt only reweights its result.
    distribution = tilted.distribution(depth=100)
    gaps = distribution.counts - cases
    with np.errstate(divide="ignore"):
        logs = np.log(distribution.mass)

    def surplus(t: float) -> float:
        weights = logs + t * gaps
        weights = np.exp(weights - weights.max())
        return float(weights[cases - distribution.offset :].sum() / weights.sum()) - chance

    return exp(centre + rising_root(surplus, guess, spread / 8))


def _tilt_from_bulk(null: ManyBinomials, cases: int, chance: float, t: float) -> float:
    """The same search from a guess `t`, without the far tails, which cost more than the bulk.

    This is Newton's method on the chance's normal quantile, which is nearly straight in t.
    """
    while True:
        tilted = null.tilted(t)
        bulk = tilted.bulk(1e-14)
        gaps, first = bulk.counts - cases, cases - bulk.offset
        # A longer reach would magnify the tails that are left out.
        further, reach = 0.0, 0.25 / sqrt(max(tilted.variance, 0.5))
        while abs(further) < reach:
            mass = bulk.mass * np.exp(further * gaps)
            mass /= mass.sum()
            tail = float(mass[first:].sum())
            slope = float(mass[first:] @ gaps[first:] - tail * (mass @ gaps))
            z = special.ndtri(tail)
            step: float = (special.ndtri(chance) - z) * exp(-z * z / 2) / sqrt(2 * pi) / slope
            further += step
            if abs(step) < 1e-6 * reach:  # the error that is left is about its square
                return t + further
        t += further


def rate_ratio(cases: int, others: int, exposure: float) -> tuple[float, float, float] | None:
    """A ratio of rates and its interval, where the cases had `exposure` times the others'."""
    if not (cases + others and exposure):
        return None
    low, high = binomial_odds(cases, others)
    return cases / others / exposure if others else inf, low / exposure, high / exposure


def mean_reaching(count: int, chance: float, dispersion: float) -> float:
    """The mean at which there are at least `count` cases with this chance."""
    poisson: float = special.gammaincinv(count, chance)
    if dispersion == 1:
        return poisson

    def surplus(log_factor: float) -> float:
        return Overdispersed(poisson * exp(log_factor), dispersion).at_least(count) - chance

    return poisson * exp(rising_root(surplus, stride=log(dispersion + 1) / count**0.5))
