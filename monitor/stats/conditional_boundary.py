"""Any boundary on a count whose background rate is known only from historical cases.

Time is the ratio of person-time under surveillance to historical person-time. Given j cases by
time u, the cases that follow by time v are negative binomial, with size `history_cases` + j and
probability (1 + u) / (1 + v). A relative risk stretches time.
"""

import numpy as np
from scipy import special

from monitor.stats.maxsprt import Floats
from monitor.stats.staircase import Ints, Outcome, PoissonCounts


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
        near = slice(max(0, limit - least - shift - 2 * len(kernel)), None)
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


def performance(
    history_cases: int, cases: Ints, latest: Floats, horizon: float, rr: float
) -> Outcome:
    """The power, and the mean number of cases at a signal and at any stop."""
    signals = first_signals(history_cases, cases, latest, rr)
    power, signal_time = min(1.0, float(signals.sum())), float(signals @ cases)
    length = signal_time + (1 - power) * horizon
    return Outcome(power, signal_time / power if power > 0 else None, length)


def _lowest_that_matter(cases: Ints, times: Floats) -> list[int]:
    """At each look, the count under which no path goes on to signal.

    Whatever the rate, the cases of a path that signals later are spread evenly over its time.
    """
    slopes = cases / np.maximum(times, 1e-300)
    means = times * np.minimum.accumulate(slopes[::-1])[::-1]
    lowest: list[int] = (means - 9.5 * np.sqrt(means) - 12).astype(np.int64).tolist()
    return lowest
