"""MaxSPRT's critical value: the lowest whose exact size is within alpha.

Kulldorff et al. (2011), Sequential Analysis 30:58-78. The searches are our own, and
test_critical_values.py checks them against that paper's Table 1 and against the definition.

`looks` is None for a look at every case, else the information at each look. Where even the lowest
boundary spends less than alpha, the answer is LOWEST; where only a boundary that never signals
holds alpha, it is that one.
"""

from collections.abc import Callable
from functools import lru_cache
from math import ceil, floor, inf, log, log1p

import numpy as np

from monitor.stats import conditional_poisson, flat_boundaries
from monitor.stats.distributions import Ints
from monitor.stats.flat_boundaries import Lattice, conditional_latest
from monitor.stats.maxsprt import poisson_llr
from monitor.stats.staircase import BinomialCounts, Counts, PoissonCounts

LOWEST = 1e-6
"""The critical value at which any excess signals."""

_PRECISION = 1e-9
_Point = tuple[float, float]
"""A critical value, and the log of its size over alpha."""


@lru_cache(maxsize=4096)
def poisson_critical_value(
    horizon: float,
    alpha: float,
    min_events: int = 1,
    delay: float = 0.0,
    looks: tuple[float, ...] | None = None,
    dispersion: float = 1.0,
) -> float:
    """The critical value of the Poisson MaxSPRT. Information is the count expected under the null.

    >>> round(poisson_critical_value(10, 0.05), 6)
    3.467952
    """
    counts = PoissonCounts(1.0, dispersion)
    if looks is not None:
        lattice = flat_boundaries.poisson_groups(looks, min_events, delay, dispersion)
        return _lowest_step(lattice, counts, alpha, _guess(alpha, len(looks)))

    def size(value: float) -> float:
        steps = flat_boundaries.poisson_continuous(value, horizon, min_events, delay, dispersion)
        return steps.power(counts)

    # The size drops wherever one more case is needed at the first look.
    needed = np.arange(floor(delay) + 1, delay + 12 * (delay * dispersion) ** 0.5 + 40 * dispersion)
    jumps = poisson_llr(needed, delay, dispersion).tolist() if delay else []
    return _root(size, alpha, _guess(alpha, 10 * horizon / max(min_events, delay)), jumps)


@lru_cache(maxsize=4096)
def binomial_critical_value(
    horizon: float,
    alpha: float,
    odds: float,
    min_events: int = 1,
    delay: float = 0.0,
    looks: tuple[float, ...] | None = None,
) -> float:
    """The critical value of the binomial MaxSPRT, for events with these null `odds` of a case.

    >>> binomial_critical_value(50, 0.05, odds=1 / 2, min_events=3)
    3.295838
    """
    theta0 = odds / (1 + odds)
    if looks is None:
        highest = log(horizon / alpha) + 5  # each look's size is at most exp(-critical value)
        lattice = flat_boundaries.binomial_continuous(
            ceil(horizon), odds, min_events, delay, highest
        )
        guess = _guess(alpha, 3 * horizon * min(theta0, 1 - theta0) / min_events**0.5)
    else:
        lattice = flat_boundaries.binomial_groups(looks, odds, min_events, delay)
        guess = _guess(alpha, len(looks))
    return _lowest_step(lattice, BinomialCounts(theta0), alpha, guess)


@lru_cache(maxsize=4096)
def conditional_critical_value(
    history_cases: int,
    horizon: float,
    alpha: float,
    min_events: int = 1,
    delay: float = 0.0,
    looks: tuple[float, ...] | None = None,
) -> float:
    """The critical value of CMaxSPRT. Information is the number of cases under surveillance.

    >>> round(conditional_critical_value(20, 20, 0.05, 2), 6)
    3.053029
    """
    cases = conditional_looks(horizon, min_events, delay, looks)
    if not len(cases):
        return LOWEST

    def size(value: float) -> float:
        latest = conditional_latest(cases, history_cases, value)
        return conditional_poisson.power(history_cases, cases, latest)

    return _root(size, alpha, _guess(alpha, 2 * len(cases)), [])


def conditional_looks(
    horizon: float, min_events: int, delay: float, looks: tuple[float, ...] | None
) -> Ints:
    """The case numbers at which CMaxSPRT can signal."""
    if looks is None:
        return np.arange(max(1, min_events, ceil(delay)), ceil(horizon) + 1)
    cases = np.unique(np.ceil(np.array(looks) - 1e-9)).astype(np.int64)
    return cases[cases >= max(min_events, delay)]


def _guess(alpha: float, looks: float) -> float:
    """A starting point: the size is near exp(-value) times a factor that grows like log(looks)."""
    return max(0.1, log((0.15 + 0.35 * log1p(looks)) / alpha))


def _excess(size: float, alpha: float) -> float:
    return log(max(size, 1e-300) / alpha)


def _secant(last: _Point, before: _Point | None) -> float:
    """Where the size should meet alpha. Its log falls by about 1 for each unit of the value."""
    slope = -0.92
    if before is not None and before[0] != last[0]:
        slope = min(-0.05, (last[1] - before[1]) / (last[0] - before[0]))
    return last[0] - max(-5.0, min(5.0, last[1] / slope))


def _root(size: Callable[[float], float], alpha: float, value: float, jumps: list[float]) -> float:
    """The lowest value with a size within alpha, where the size is continuous but for `jumps`."""
    low, high, before = 0.0, inf, None
    for tries in range(200):
        # Aiming a hair under alpha keeps rounding from ever putting the size over it.
        excess = _excess(size(value), alpha) + _PRECISION
        if abs(excess) < 0.9 * _PRECISION:
            return value
        low, high = (value, high) if excess > 0 else (low, value)
        if high - low < 3 * _PRECISION or high <= LOWEST:
            break
        value, before = _secant((value, excess), before), (value, excess)
        if high < inf and (not low < value < high or (tries > 8 and tries % 2)):
            value = (low + high) / 2 if low or value > LOWEST else LOWEST
        if low and high < inf:
            sides = (jump + side for jump in jumps for side in (_PRECISION, -_PRECISION))
            value = next((side for side in sides if low < side < high), value)
        value = max(value, LOWEST)
    return high


def _lowest_step(lattice: Lattice, counts: Counts, alpha: float, value: float) -> float:
    """The lowest value with a size within alpha, where the size falls in steps."""
    low, high, ceiling = 0.0, inf, inf  # values to `low` pass alpha; values over `high` hold it
    under = over = before = None
    excesses = [0.0, 0.0]
    while high - low > _PRECISION:
        positions = lattice.positions(value, under, over)
        size = lattice.staircase(positions).power(counts)
        start, end = lattice.span(positions)
        excess = _excess(size, alpha)
        holds = size <= alpha * (1 + 1e-12)
        if holds:
            high, ceiling, over = start, end, positions
        else:
            low, under = end, positions
        excesses[holds] = excess
        if under is None or over is None:
            # Step a little past the estimate, to have the answer between two boundaries soon.
            edge = start if holds else end
            value = max(edge / 4, _secant((edge, excess), None) + (-0.03 if holds else 0.03))
        else:
            if before == holds:
                excesses[not holds] /= 2  # the Illinois rule: do not creep up from one side
            share = excesses[0] / (excesses[0] - excesses[1])
            value = low + (high - low) * min(0.9, max(0.1, share))
        before = holds
    # Just above the step, yet clear of it and of the next by far more than any rounding.
    return min(ceil(high * 1e6 + 0.5) / 1e6, (high + ceiling) / 2)
