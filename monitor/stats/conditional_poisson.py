"""A count whose background rate is known only from historical cases: the null of CMaxSPRT.

Time is person-time under surveillance over historical person-time. Given j cases by time u, those
that follow by time v are negative binomial, with size `history_cases` + j and odds
(v − u) / (1 + u). A relative risk stretches time.

The model is that of Li and Kulldorff (2010), Statistics in Medicine 29:284-295, who simulate it.
The exact recursions are our own. test_critical_values.py checks them against mpmath, and
test_historical.py against simulation and the full transition matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, log, log1p

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from monitor.stats.distributions import ZERO, Distribution, Floats, Ints, negative_binomial_window
from monitor.stats.monotone_search import rising_root
from monitor.stats.staircase import Outcome, PoissonCounts, reach
from monitor.stats.tails import beta_quantile, negative_binomial_at_least

_MOST_FOR_A_MATRIX = 300


def first_signals(history_cases: int, cases: Ints, latest: Floats, rr: float = 1.0) -> Floats:
    """The probability that the first signal comes at each look.

    The look at case number `cases[i]` signals if that case comes by the time `latest[i]`.

    >>> first_signals(1, np.array([1]), np.array([0.25])).round(6)
    array([0.2])
    """
    # A look that allows less time than an earlier one is met only by paths that have signalled.
    times = np.maximum.accumulate(latest) * rr
    before = np.concatenate([[0.0], times[:-1]])
    shares = (times - before) / (1 + times)
    tilts = history_cases + cases.astype(float)
    kernels = PoissonCounts(1.0).kernels(tilts * shares)
    lowest = _lowest_that_matter(cases, times)
    signals = np.zeros(len(cases))
    least, mass = 0, np.ones(1)
    for look, (limit, share) in enumerate(zip(cases.tolist(), shares.tolist(), strict=True)):
        if share == 0:
            continue
        counts = np.arange(least, least + len(mass), dtype=float)
        sizes = counts + history_cases
        shift, kernel = kernels[look]
        longest = len(kernel) * (1 if share < 0.05 else 2)  # a long step has a heavier tail
        near = slice(max(0, limit - least - shift - longest), None)
        signals[look] = mass[near] @ special.betainc(limit - counts[near], sizes[near], share)
        # A negative binomial step is a Poisson step between two reweightings.
        tilt = history_cases + limit
        weights = np.log(tilt / np.arange(tilt - 1, history_cases + least - 1, -1)).cumsum()[::-1]
        exponent = tilt * share + sizes * np.log1p(-share) - weights[: len(mass)]
        spread = np.correlate(mass * np.exp(exponent), kernel, "full")
        first = max(shift, lowest[look] - least)
        mass = spread[first - shift : max(0, limit - least - shift)]
        if not len(mass):
            break
        mass = mass * np.exp(weights[first : first + len(mass)])
        least += first
    return signals


def power(history_cases: int, cases: Ints, latest: Floats, rr: float = 1.0) -> float:
    """The probability of a signal. Quicker than `first_signals` for a short run of single cases.

    A path that signals either ends at or over the last limit, or comes back through the boundary
    with exactly `cases[i]` cases at the time `latest[i]`. Given that it stands there, its cases
    are spread evenly, so the chance that it does so for the first time is free of the rate.
    """
    last, rises = int(cases[-1]), latest[0] > 0 and (latest[1:] > latest[:-1]).all()
    if last > _MOST_FOR_A_MATRIX or last - cases[0] >= len(cases) or not rises:
        return min(1.0, float(first_signals(history_cases, cases, latest, rr).sum()))
    counts = np.arange(last + 1.0)
    log_factorials, log_times = special.gammaln(counts + 1), np.log(latest)
    gaps = np.maximum(cases[:, None] - cases, 0)
    own = cases * log_times - log_factorials[cases]
    spans = np.log(np.where(gaps, latest[:, None] - latest, 1.0))
    logs = np.where(gaps, own - own[:, None] + gaps * spans - log_factorials[gaps], -np.inf)
    first = np.linalg.solve(np.exp(logs) + np.eye(len(cases)), np.ones(len(cases)))

    times = rr * latest
    ways = np.log((history_cases + counts) / (counts + 1)).cumsum()[cases - 1]
    standing = np.exp(ways + cases * np.log(times) - (history_cases + cases) * np.log1p(times))
    shares = (times[-1] - times[:-1]) / (1 + times[-1])
    ends_under = 1 - special.betainc(last - cases[:-1], history_cases + cases[:-1], shares)
    ends_over = special.betainc(last, history_cases, times[-1] / (1 + times[-1]))
    return min(1.0, float(ends_over + (first * standing)[:-1] @ ends_under))


def performance(
    history_cases: int, cases: Ints, latest: Floats, horizon: float, rr: float
) -> Outcome:
    """The power, and the mean number of cases at a signal and at any stop."""
    signals = first_signals(history_cases, cases, latest, rr)
    chance, signal_time = min(1.0, float(signals.sum())), float(signals @ cases)
    length = signal_time + (1 - chance) * horizon
    return Outcome(chance, signal_time / chance if chance > 0 else None, length)


def _lowest_that_matter(cases: Ints, times: Floats) -> list[int]:
    """At each look, the count under which no path goes on to signal.

    Whatever the rate, the cases of a path that signals later are spread evenly over its time.
    """
    slopes = cases / np.maximum(times, 1e-300)
    means = times * np.minimum.accumulate(slopes[::-1])[::-1]
    lowest: list[int] = (means - reach(means)).astype(np.int64).tolist()
    return lowest


def most_power(history_cases: int, alpha: float, excess: float, cases: float = np.inf) -> float:
    """The power of one test after so many cases, which no rule within alpha can pass.

    With endless new data, only the uncertainty of the earlier rate is left.

    >>> round(most_power(5, 0.05, 2), 4), round(most_power(5, 0.05, 2, cases=20), 4)
    (0.5176, 0.4302)
    """
    if cases == np.inf:
        edge = special.gammainccinv(history_cases, alpha) / excess
        return float(special.gammaincc(history_cases, edge))
    share = beta_quantile(cases, history_cases, alpha)
    return float(
        special.betainc(cases, history_cases, share * excess / (share * excess + 1 - share))
    )


_BLOCK = 256
_DEPTH = 72.0


@dataclass(frozen=True, slots=True)
class ConditionalArrival:
    """The paths that had not stopped, after one more step of these odds.

    >>> from monitor.stats.distributions import ZERO
    >>> arrival = ConditionalArrival(ZERO, history_cases=1, odds=1.0)
    >>> arrival.at_least(2), arrival.under(2).mass.round(6).tolist()
    (0.25, [0.5, 0.25])
    """

    paths: Distribution
    history_cases: int
    odds: float

    def at_least(self, count: int) -> float:
        """The mass on this count and all above it, however far."""
        short = max(count - self.paths.offset, 0)
        counts, mass = self.paths.counts[:short], self.paths.mass
        sizes = self.history_cases + counts
        tails = negative_binomial_at_least(float(count) - counts, sizes, self.odds)
        return float((mass[:short] * tails).sum() + mass[short:].sum())

    def under(self, limit: int) -> Distribution:
        """The mass on each count under the limit."""
        offset, mass = self.paths
        moved = np.zeros(max(limit - offset, 0))
        for start in range(0, min(len(mass), len(moved)), _BLOCK):
            block = mass[start : start + _BLOCK]
            size = self.history_cases + offset + start
            fewest = negative_binomial_window(size, self.odds, _DEPTH)[0]
            most = negative_binomial_window(size + len(block), self.odds, _DEPTH)[1]
            room = moved[start + min(fewest, limit) :]
            if len(room):
                jumps = np.arange(fewest, min(most + 1, fewest + len(room)))
                reached = self._spread(block, size, jumps)[: len(room)]
                room[: len(reached)] += reached
        return Distribution(offset, moved)

    def _spread(self, mass: Floats, size: int, jumps: Ints) -> Floats:
        """Where a run of counts goes by a run of jumps, from the lowest count's shortest."""
        rows = np.arange(len(mass))
        # log Γ(size + k) / Γ(size) as a sum, since a difference would cancel in a long history.
        steps = np.log(size + np.arange(len(mass) + jumps[-1] - 1.0))
        rising = np.append(0.0, (steps + (log(self.odds) - log1p(self.odds))).cumsum())
        logs = sliding_window_view(rising[jumps[0] :], len(jumps)) - special.gammaln(jumps + 1)
        logs -= (rising[: len(mass)] + (float(size) + rows) * log1p(self.odds))[:, None]
        targets = rows[:, None] + (jumps - jumps[0])
        return np.bincount(targets.ravel(), (mass[:, None] * np.exp(logs)).ravel()).astype(float)


def latest_times(history_cases: int, cases: Sequence[int], budgets: Sequence[float]) -> Floats:
    """The latest time at which each case number signals, if it may bring the total to its budget.

    >>> latest_times(1, [1], [0.2]).round(6).tolist()
    [0.25]
    """
    times = np.zeros(len(cases))
    time = spent = 0.0
    paths = ZERO
    for look, (limit, budget) in enumerate(zip(cases, budgets, strict=True)):
        allowance = budget * (1 - 1e-11) - spent
        if allowance > 1e-280:
            arrival = _step_that_spends(paths, history_cases, limit, allowance)
            paths = arrival.under(limit)
            time, spent = time + arrival.odds * (1 + time), spent + arrival.at_least(limit)
        times[look] = time
    return times


def _step_that_spends(
    paths: Distribution, history_cases: int, limit: int, allowance: float
) -> ConditionalArrival:
    """The step in which that much mass reaches the limit."""

    def after(log_odds: float) -> ConditionalArrival:
        return ConditionalArrival(paths, history_cases, exp(log_odds))

    def surplus(log_odds: float) -> float:
        return log(max(after(log_odds).at_least(limit), 1e-300) / allowance)

    under = len(paths.mass)
    return after(rising_root(surplus, log((limit - under + 1) / (history_cases + under)), 0.25))
