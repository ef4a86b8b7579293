"""Tails of the beta and gamma distributions, and of the counts that they give, up to 10^12 events.

scipy's own functions serve where they are right. Beyond that, the densities take the saddle-point
form of Loader (2000), "Fast and accurate computation of binomial probabilities", and the tails are
the usual continued fractions. test_tails.py checks them against mpmath.
"""

from collections.abc import Callable
from math import exp, inf, lgamma, log, log1p, pi, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincc
from scipy.special import cython_special as special

from monitor.stats.distributions import Floats, Numbers, table_log_ratios
from monitor.stats.maxsprt import deviance
from monitor.stats.monotone_search import rising_root

_HALF_LOG_2PI = 0.5 * log(2 * pi)
_UNDERFLOW = 1e-250


def log_gamma_kernel(a: float, x: float) -> float:
    """log(x^a e^-x / Γ(a)): the log density of log X at X = x, for X ~ Gamma(a)."""
    if a < 1000:
        return a * log(x) - x - lgamma(a)
    return 0.5 * log(a) - _HALF_LOG_2PI - _stirling_error(a) - float(deviance(a, x))


def log_beta_kernel(a: float, b: float, x: float) -> float:
    """log(x^a (1 − x)^b / B(a, b)): the log density of logit X at X = x, for X ~ Beta(a, b)."""
    n = a + b
    if n < 1000:
        return a * log(x) + b * log1p(-x) + lgamma(n) - lgamma(a) - lgamma(b)
    scale = 0.5 * log(a * b / n) - _HALF_LOG_2PI
    errors = _stirling_error(n) - _stirling_error(a) - _stirling_error(b)
    return float(scale + errors - deviance(a, n * x) - deviance(b, n * (1 - x)))


def log_beta_below(a: float, b: float, x: float) -> float:
    """log P(X ≤ x) for X ~ Beta(a, b).

    >>> round(log_beta_below(5000, 1, 0.5) / log(0.5), 6)
    5000.0
    """
    tail = special.betainc(float(a), float(b), x)
    if tail > _UNDERFLOW:
        return log(tail)
    return log_beta_kernel(a, b, x) - log(a * _beta_fraction(a, b, x))


def log_beta_above(a: float, b: float, x: float) -> float:
    """log P(X > x) for X ~ Beta(a, b)."""
    tail = special.betaincc(float(a), float(b), x)
    if tail > _UNDERFLOW:
        return log(tail)
    return log_beta_kernel(a, b, x) - log(b * _beta_fraction(b, a, 1 - x))


def log_gamma_below(a: float, x: float) -> float:
    """log P(X ≤ x) for X ~ Gamma(a), which is also log P(Poisson(x) ≥ a)."""
    if not _in_weak_spot(a, x) and (tail := special.gammainc(a, x)) > _UNDERFLOW:
        return log(tail)

    def term(i: int) -> tuple[float, float]:
        return (-(a + i // 2) * x if i % 2 else i // 2 * x), a + i

    return log_gamma_kernel(a, x) - log(_continued_fraction(a, term))


def log_gamma_above(a: float, x: float) -> float:
    """log P(X > x) for X ~ Gamma(a)."""
    if _in_weak_spot(a, x):
        return log1p(-exp(log_gamma_below(a, x)))
    if (tail := special.gammaincc(a, x)) > _UNDERFLOW:
        return log(tail)
    fraction = _continued_fraction(x + 1 - a, lambda i: (i * (a - i), x + 2 * i + 1 - a))
    return log_gamma_kernel(a, x) - log(fraction)


def beta_quantile(a: float, b: float, chance: float) -> float:
    """The x with P(X ≤ x) = chance for X ~ Beta(a, b).

    scipy's inverse is checked, since it can be far out: 1.17 doubles it at (1000, 10^9, 0.025).
    """
    a, b = float(a), float(b)
    x: float = special.betaincinv(a, b, chance)
    if abs(special.betainc(a, b, x) - chance) <= 1e-9 * chance:
        return x
    logit = rising_root(lambda t: special.betainc(a, b, special.expit(t)) - chance, log(a / b))
    return float(special.expit(logit))


def _in_weak_spot(a: float, x: float) -> bool:
    """Here scipy sums a series that it cuts short: at a = 10^12 it is 100 times too small."""
    return a > 10_000 and x < a - 4 * sqrt(a)


def _stirling_error(a: float) -> float:
    if a < 100:
        return lgamma(a) - (a - 0.5) * log(a) + a - _HALF_LOG_2PI
    square = a * a
    return (1 / 12 - (1 / 360 - 1 / (1260 * square)) / square) / a


def _beta_fraction(a: float, b: float, x: float) -> float:
    def term(i: int) -> tuple[float, float]:
        m = i // 2
        top = -(a + m) * (a + b + m) if i % 2 else m * (b - m)
        return top * x / ((a + i - 1) * (a + i)), 1.0

    return _continued_fraction(1.0, term)


def _continued_fraction(first: float, term: Callable[[int], tuple[float, float]]) -> float:
    """first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method. Far in a tail few terms are needed."""
    value, c, d, earlier = first, first, 0.0, inf
    for i in range(1, 1000):
        top, bottom = term(i)
        c, d = bottom + top / c, 1 / (bottom + top * d)
        value *= c * d
        # Odd and even terms can differ greatly in size, so both must have settled.
        if max(abs(c * d - 1), earlier) < 1e-15:
            break
        earlier = abs(c * d - 1)
    return value


def binomial_at_least(count: Numbers, trials: Numbers, chance: Numbers) -> Numbers:
    """P(X ≥ count), for a count from 1 to `trials`."""
    return betainc(count, trials - count + 1, chance)


def negative_binomial_at_least(count: ArrayLike, size: ArrayLike, odds: float) -> Floats:
    """P(X ≥ count), for a positive count, where X has the mean size × odds.

    >>> float(negative_binomial_at_least(3, 1, odds=1.0))
    0.125
    """
    count = np.asarray(count, dtype=np.float64)
    if odds < 1000:
        return np.asarray(betainc(count, size, odds / (1 + odds)))
    # The complement is slower, but keeps its precision where the share rounds towards 1.
    return np.asarray(betaincc(size, count, 1 / (1 + odds)))


def hypergeometric_at_most(count: float, size: float, rows: float, columns: float) -> float:
    """P(X ≤ count) for a two-by-two table's corner, given its margins: Fisher's exact test.

    >>> round(hypergeometric_at_most(1, 8, 4, 4), 6)  # (1 + 16) / 70
    0.242857
    """
    least = max(0, rows + columns - size)
    if not least <= count < min(rows, columns):
        return float(count >= least)
    share = columns / size
    top = (
        _log_binomial(count, rows, share)
        + _log_binomial(columns - count, size - rows, share)
        - _log_binomial(columns, size, share)
    )
    falls = table_log_ratios(size, rows, columns, least, count)[::-1].cumsum()
    return min(exp(top) + float(np.exp(top - falls).sum()), 1.0)


def _log_binomial(count: float, trials: float, chance: float) -> float:
    kernel = log_beta_kernel(count + 1, trials - count + 1, chance)
    return kernel - log((trials + 1) * chance * (1 - chance))
