"""Where a log-likelihood ratio reaches a critical value, as a staircase of counts.

This solves LLR = critical value for the statistics of `maxsprt.py`. The solutions are our own, and
test_staircase.py checks them against Lambert's function and against every path of a short watch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, floor, sqrt

import numpy as np
from numpy.typing import ArrayLike

from monitor.stats.distributions import Floats, Ints
from monitor.stats.maxsprt import binomial_llr, poisson_llr
from monitor.stats.staircase import NEVER, Staircase, binomial_staircase, continuous_staircase


def poisson_continuous(
    critical_value: float,
    horizon: float,
    min_events: int = 1,
    delay: float = 0.0,
    dispersion: float = 1.0,
) -> Staircase:
    """The Poisson MaxSPRT with a look at every case.

    >>> steps = poisson_continuous(2.853937, horizon=1)
    >>> steps.limits.tolist(), steps.times.round(3).tolist()  # each limit holds up to its time
    ([1, 2, 3, 4, 5], [0.022, 0.195, 0.504, 0.904, 1.0])
    """
    cases = np.arange(1, max(min_events, _poisson_ceiling(horizon, critical_value, dispersion)) + 1)
    latest = poisson_latest(cases, critical_value, dispersion)
    latest[: max(0, min_events - 1)] = 0
    return continuous_staircase(latest, horizon, delay=delay)


def _poisson_ceiling(expected: float, critical_value: float, dispersion: float = 1.0) -> int:
    """A count that is sure to reach the critical value, by Bernstein's inequality."""
    scaled = critical_value * dispersion
    return ceil(expected + sqrt(2 * scaled * expected) + scaled) + 1


@dataclass(frozen=True)
class Lattice:
    """The boundaries that a discrete design can have.

    Each row has a position from `first` to `last`, at which the ratio is `score`; the score rises
    with the position. A critical value puts each row at the first position that reaches it, or at
    `last + 1` if none does.
    """

    first: Ints
    last: Ints
    score: Callable[[Ints], Floats]
    staircase: Callable[[Ints], Staircase]

    def positions(self, value: float, low: Ints | None = None, high: Ints | None = None) -> Ints:
        """Each row's position, where known to be from `low` to `high`."""
        below = (self.first if low is None else low) - 1
        above = self.last + 1 if high is None else high
        for _ in range(int((above - below).max(initial=1) - 1).bit_length()):
            middle = (below + above) >> 1
            reached = (self.score(middle) >= value) & (middle > below)
            above = np.where(reached, middle, above)
            below = np.where(reached, below, middle)
        return above

    def span(self, positions: Ints) -> tuple[float, float]:
        """Critical values above the first of these, up to the second, give these positions."""
        under = self.score(positions - 1).max(where=positions > self.first, initial=0.0)
        over = self.score(positions).min(where=positions <= self.last, initial=np.inf)
        return float(under), float(over)

    def at(self, critical_value: float) -> Staircase:
        return self.staircase(self.positions(critical_value))


def poisson_groups(
    looks: Sequence[float], min_events: int = 1, delay: float = 0.0, dispersion: float = 1.0
) -> Lattice:
    """The Poisson MaxSPRT with looks at these expected counts. Positions are cases."""
    times = np.array(looks, dtype=float)
    first = np.maximum(min_events, times.astype(np.int64) + 1)
    last = first + _poisson_ceiling(times[-1], 800.0, dispersion) - floor(times[-1])
    last = np.where(times < delay, first - 1, last)
    return _groups(times, first, last, lambda cases: poisson_llr(cases, times, dispersion))


def binomial_groups(
    looks: Sequence[float], odds: float, min_events: int = 1, delay: float = 0.0
) -> Lattice:
    """The binomial MaxSPRT with looks at these numbers of events. Positions are cases."""
    events = np.unique(np.ceil(np.array(looks, dtype=float) - 1e-9)).astype(np.int64)
    theta0 = odds / (1 + odds)
    first = np.maximum(min_events, (events * theta0).astype(np.int64) + 1)
    last = np.where(events < delay, first - 1, np.maximum(events, first - 1))
    return _groups(events.astype(float), first, last, lambda at: binomial_llr(at, events, odds))


def _groups(times: Floats, first: Ints, last: Ints, llr: Callable[[Ints], Floats]) -> Lattice:
    return Lattice(first, last, llr, lambda at: Staircase(times, np.where(at > last, NEVER, at)))


def binomial_continuous(
    horizon: int, odds: float, min_events: int = 1, delay: float = 0.0, highest: float = 60.0
) -> Lattice:
    """The binomial MaxSPRT with a look at every event, for critical values up to `highest`.

    A row is a count of cases, and its position is minus the latest event at which it signals. A
    million patients with a rare event then need only as many rows as there can be cases.
    """
    theta0 = odds / (1 + odds)
    most = min(horizon, max(min_events, _poisson_ceiling(horizon * theta0, highest)))
    cases = np.arange(max(1, min_events), most + 1)
    start = max(1, ceil(delay))
    first = -np.minimum(horizon, np.ceil(cases / theta0).astype(np.int64) - 1)
    last = np.maximum(-np.maximum(cases, start), first - 1)
    counts = cases.astype(float)

    def staircase(positions: Ints) -> Staircase:
        latest = np.where(positions > last, 0, -positions)
        return binomial_staircase(cases, latest, horizon, start)

    return Lattice(
        first, last, lambda at: binomial_llr(counts, np.maximum(-at, 1), odds), staircase
    )


def poisson_latest(cases: ArrayLike, critical_value: float, dispersion: float = 1.0) -> Floats:
    """The largest expected count against which `cases` reach a positive critical value.

    This is -n W0(-exp(-1 - cv/n)). Newton's method on the log of the relative risk is quicker
    than Lambert's function, and keeps its precision near the branch point.

    >>> float(poisson_latest(5, 4.04719).round(4))
    1.0
    """
    if dispersion != 1:
        return _overdispersed_latest(np.asarray(cases, np.float64), critical_value, dispersion)
    per_case = np.divide(critical_value, cases)
    log_rr = np.sqrt(2 * per_case) + per_case / 3
    for _ in range(4):
        shortfall = np.expm1(-log_rr)
        log_rr += (log_rr + shortfall - per_case) / shortfall
    return np.asarray(cases * np.exp(-log_rr))


def _overdispersed_latest(cases: Floats, critical_value: float, dispersion: float) -> Floats:
    """By bisection. The ratio is bounded as the expected count falls, so few cases give 0."""
    latest, stride = np.zeros_like(cases), cases
    for _ in range(60):
        stride = stride / 2
        latest += stride * (poisson_llr(cases, latest + stride, dispersion) >= critical_value)
    return latest


def conditional_latest(cases: ArrayLike, history_cases: int, critical_value: float) -> Floats:
    """The largest `time_ratio` at which `cases` reach a positive critical value.

    >>> float(conditional_latest(10, 20, 2.4686).round(4))
    0.2
    """
    cases = np.asarray(cases, dtype=np.float64)
    total = cases + history_cases
    share = cases / total
    scaled = critical_value / (share * history_cases)
    log_rr = np.sqrt(2 * scaled) + scaled * np.maximum(1 - 2 * share, 0) / 3
    # The ratio is convex in the log of the relative risk, so Newton's method cannot go astray.
    for _ in range(50):
        shortfall = share * np.expm1(-log_rr)
        excess = cases * log_rr + total * np.log1p(shortfall) - critical_value
        step = (excess + excess / shortfall) / history_cases
        log_rr += step
        if np.vdot(step, step) < 1e-16:  # the error left is about the square of the step
            break
    return np.asarray(np.exp(-log_rr) * cases / history_cases)
