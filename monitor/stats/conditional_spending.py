"""Alpha spending when the background rate is known only from historical cases.

Time is person-time over historical person-time. Given j cases by time u, those that follow by
time v are negative binomial with size `history_cases` + j and probability (1 + u) / (1 + v).
"""

from collections.abc import Sequence
from math import log, log1p, sqrt

import numpy as np
from scipy import special

from monitor.stats.distributions import Floats
from monitor.stats.monotone import rising_root


def latest_times(
    history_cases: int, cases: Sequence[int], budgets: Sequence[float]
) -> tuple[Floats, Floats]:
    """The latest time at which each case number signals, and the alpha spent up to it.

    >>> [part.round(6).tolist() for part in latest_times(1, [1], [0.2])]
    [[0.25], [0.2]]
    """
    times, totals = np.zeros(len(cases)), np.zeros(len(cases))
    time = spent = 0.0
    mass = np.ones(1)
    for look, (limit, budget) in enumerate(zip(cases, budgets, strict=True)):
        allowance = budget * (1 - 1e-11) - spent
        if allowance > 1e-280:
            odds, cut = _step_that_spends(mass, history_cases, limit, allowance)
            mass = _advanced(mass, history_cases, limit, odds)
            time, spent = time + odds * (1 + time), spent + cut
        times[look], totals[look] = time, spent
    return times, totals


def _step_that_spends(
    mass: Floats, history_cases: int, limit: int, allowance: float
) -> tuple[float, float]:
    """The step (v − u) / (1 + u) in which that much mass reaches the limit, and that mass."""
    counts = np.arange(len(mass), dtype=np.float64)

    def reaching(log_odds: float) -> float:
        tails = special.betainc(limit - counts, history_cases + counts, special.expit(log_odds))
        return float((mass * tails).sum())

    guess = log((limit - len(mass) + 1) / (history_cases + len(mass)))
    root = rising_root(lambda t: log(max(reaching(t), 1e-300) / allowance), guess, 0.25)
    return float(np.exp(root)), reaching(root)


def _advanced(mass: Floats, history_cases: int, limit: int, odds: float) -> Floats:
    """The mass on each count under the limit after the step."""
    mean = (history_cases + limit) * odds
    jumps = np.arange(int(min(limit, mean + 12 * sqrt(mean * (1 + odds)) + 45 * (1 + odds))))
    sizes = history_cases + np.arange(len(mass), dtype=np.float64)[:, None]
    logs = np.empty((len(mass), len(jumps)))
    logs[:, :1] = -sizes * log1p(odds)
    logs[:, 1:] = np.log((sizes + jumps[:-1]) / jumps[1:] * (odds / (1 + odds)))
    moved = mass[:, None] * np.exp(logs.cumsum(axis=1))
    targets = np.arange(len(mass))[:, None] + jumps
    return np.bincount(targets.ravel(), moved.ravel())[:limit].astype(np.float64)
