"""The log-likelihood ratios of the maximised sequential probability ratio test (MaxSPRT)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from monitor.stats.distributions import Floats


def poisson_llr(cases: ArrayLike, expected: ArrayLike, dispersion: float = 1.0) -> Floats:
    """Log-likelihood ratio for a raised Poisson rate, maximised over RR >= 1.

    Kulldorff et al. (2011), Sequential Analysis 30:58-78. With a dispersion it is the ratio of
    `overdispersed.Overdispersed`.

    >>> float(poisson_llr(5, 1.0).round(4))
    4.0472
    """
    if dispersion == 1:
        return np.where(np.greater(cases, expected), special.kl_div(cases, expected), 0.0)
    odds = dispersion - 1
    spread = np.add(expected, np.multiply(cases, odds))
    rise = odds / dispersion * np.divide(np.subtract(cases, expected), expected)
    llr = special.xlogy(cases, np.multiply(cases, dispersion) / spread)
    return np.where(np.greater(cases, expected), llr - np.log1p(rise) * expected / odds, 0.0)


def binomial_llr(cases: ArrayLike, events: ArrayLike, theta0: ArrayLike) -> Floats:
    """Log-likelihood ratio for `cases` of `events`, maximised over probabilities >= `theta0`.

    Kulldorff et al. (2011), Sequential Analysis 30:58-78.

    >>> float(binomial_llr(5, 5, 0.5).round(4))
    3.4657
    """
    expected = np.multiply(events, theta0)
    others = np.subtract(events, cases)
    llr = special.rel_entr(cases, expected) + special.rel_entr(others, events - expected)
    return np.where(np.greater(cases, expected), llr, 0.0)


def conditional_llr(cases: ArrayLike, history_cases: int, time_ratio: ArrayLike) -> Floats:
    """Log-likelihood ratio for a rate above the one seen in historical data (CMaxSPRT).

    `time_ratio` is the person-time under surveillance over the historical person-time.
    Li and Kulldorff (2010), Statistics in Medicine 29:284-295.

    >>> float(conditional_llr(10, 20, 0.2).round(4))
    2.4686
    """
    share = np.divide(time_ratio, np.add(time_ratio, 1.0))
    return binomial_llr(cases, np.add(cases, history_cases), share)
