"""95% intervals of highest posterior density (HPD): Wang and Boukai (2025), section 3.3.

The ends have equal density and hold 95% between them. The searches are our own, and
test_posterior_intervals.py checks both conditions.
"""

from collections.abc import Callable
from math import exp, expm1, inf, log, log1p, sqrt

import numpy as np
from scipy.special import cython_special as special

from monitor.stats.distributions import Floats
from monitor.stats.monotone_search import rising_root
from monitor.stats.quadrature import panels
from monitor.stats.tails import beta_quantile

OUTSIDE = 0.05


def beta_hpd_odds(a: float, b: float) -> tuple[float, float] | None:
    """The interval for θ ~ Beta(a, b), with its ends as odds. None if the density has no peak.

    >>> [round(end, 3) for end in beta_hpd_odds(131, 89)]
    [1.13, 1.94]
    """
    if a <= 1 and b <= 1:
        return None
    if a > b:  # work at the end near zero, where floats are dense
        low, high = beta_hpd_odds(b, a) or (0.0, inf)
        return 1 / high if high else inf, 1 / low if low else inf
    if a <= 1:
        top = beta_quantile(a, b, 1 - OUTSIDE)
        return 0.0, top / (1 - top)
    a, b, rise, both = float(a), float(b), a - 1, a + b - 2
    mode, odds = rise / both, rise / (b - 1)

    def fall(d: float) -> tuple[float, float]:
        grown = mode * expm1(d)
        return both * log1p(grown) - rise * d, both * (grown + mode) / (1 + grown) - rise

    def outside(left: float, right: float) -> float:
        low, high = odds * exp(left), odds * exp(right)
        if high < 1e-3:
            above = special.betaincc(a, b, high / (1 + high))
        else:
            above = special.betainc(b, a, 1 / (1 + high))
        return float(special.betainc(a, b, low / (1 + low)) + above)

    left, right = _level_ends(fall, outside, rise * (1 - mode))
    return odds * exp(left), odds * exp(min(right, 700))


def gamma_hpd(shape: float, rate: float) -> tuple[float, float]:
    """The interval for a gamma distribution."""
    if shape <= 1:
        return 0.0, special.gammaincinv(shape, 1 - OUTSIDE) / rate
    mode = shape - 1

    def fall(d: float) -> tuple[float, float]:
        grown = expm1(d)
        return mode * (grown - d), mode * grown

    def outside(left: float, right: float) -> float:
        below = special.gammainc(shape, mode * exp(left))
        return float(below + special.gammaincc(shape, mode * exp(right)))

    left, right = _level_ends(fall, outside, mode)
    return mode * exp(left) / rate, mode * exp(right) / rate


def _level_ends(
    fall: Callable[[float], tuple[float, float]],
    outside: Callable[[float, float], float],
    curvature: float,
) -> tuple[float, float]:
    """The two points of equal density that leave 5% outside, as log distances from the mode.

    `fall` gives how far the log density lies under its peak, which is convex, and its slope.
    """
    level, slope = 1.92, -1.19  # both exact for a normal density
    right = sqrt(2 * level / curvature)
    left, right = -right, min(right, log1p(level / curvature) + 2)
    before = None
    for _ in range(50):
        left, right = _descend(fall, level, left), _descend(fall, level, right)
        miss = log(outside(left, right) / OUTSIDE)
        if abs(miss) < 1e-8 or (before and miss == before[1]):
            break
        if before:
            slope = min((miss - before[1]) / (level - before[0]), -0.1)
        before = level, miss
        level = max(level - miss / slope, level / 10)
    return left, right


def _descend(fall: Callable[[float], tuple[float, float]], level: float, d: float) -> float:
    for _ in range(50):
        value, slope = fall(d)
        d = min(d - (value - level) / slope, 600.0)
        if abs(value - level) < 1e-5 * level:  # Newton's step has just squared this error
            break
    return d


def numerical_hpd(
    log_density: Callable[[Floats], Floats], log_stretch: Callable[[Floats], Floats], edges: Floats
) -> tuple[float, float] | None:
    """The interval for a function of t, with its ends as t, which may be infinite.

    `log_density` is that of t, unscaled, and is smooth on the panels between `edges`.
    `log_stretch` is the log of the function's slope.
    """
    nodes, weights = panels(edges)
    logs = log_density(nodes)
    top = logs.max()
    whole = (weights * np.exp(logs - top)).sum()
    heights = logs - log_stretch(nodes)
    bulk = logs > top - 30
    if np.ptp(heights[bulk]) < 1e-6:
        return None

    def crossing(level: float, inside: int, outside: int) -> float:
        if not 0 <= outside < len(nodes):
            return inf * (outside - inside)
        ends = nodes[[inside, outside]]
        for _ in range(2):
            grid = np.linspace(ends[0], ends[1], 33)
            excess = log_density(grid) - log_stretch(grid) - level
            i = min(max(int((excess >= 0).sum()), 1), 32)
            ends = grid[i - 1 : i + 1]
        gap = excess[i - 1] - excess[i]
        return float(ends[0] + (ends[1] - ends[0]) * (excess[i - 1] / gap if gap else 0))

    def ends_at(level: float) -> tuple[float, float]:
        above = (heights >= level).nonzero()[0]
        first, last = int(above[0]), int(above[-1])
        return crossing(level, first, first - 1), crossing(level, last, last + 1)

    def surplus_outside(level: float) -> float:
        if level >= heights.max():
            return -log(OUTSIDE)
        inner, inner_weights = panels(np.clip(edges, *ends_at(level)))
        inside = (inner_weights * np.exp(log_density(inner) - top)).sum() / whole
        miss = log(max(1 - inside, 1e-12) / OUTSIDE)
        return miss if abs(miss) > 1e-8 else 0.0

    return ends_at(rising_root(surplus_outside, float(heights[logs.argmax()]) - 1.92, 0.05))
