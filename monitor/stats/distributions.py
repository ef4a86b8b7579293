"""Distributions of a count, held over the window of counts that carries any mass.

The textbook distributions, each built from the ratio P(k) / P(k − 1) and scaled to sum to 1.
test_distributions.py and test_overdispersed.py check them against scipy's.
"""

from binascii import a2b_base64, b2a_base64
from collections.abc import Iterable
from functools import reduce
from math import ceil, exp, floor, inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Numbers = Any
"""One number, as at a look, or an array of them, as in a plan."""

DEPTH = 60.0
"""A tail under exp(−DEPTH), about 1e-26, is left out unless a caller asks for more."""


class Distribution(NamedTuple):
    """`mass[i]` is the probability of the count `offset + i`."""

    offset: int
    mass: Floats

    @property
    def counts(self) -> Floats:
        return np.arange(self.offset, self.offset + len(self.mass), dtype=np.float64)

    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        steps = np.arange(len(self.mass))
        mean = float((self.mass * steps).sum())
        return self.offset + mean, float((self.mass * (steps - mean) ** 2).sum())

    def plus(self, other: "Distribution", depth: float = DEPTH) -> "Distribution":
        """The distribution of the sum of two independent counts."""
        if not len(self.mass):
            return self
        mass = np.convolve(self.mass, other.mass)
        kept = (mass > exp(-depth)).nonzero()[0]
        if not len(kept):
            return Distribution(0, mass[:0])
        first, last = int(kept[0]), int(kept[-1])
        return Distribution(self.offset + other.offset + first, mass[first : last + 1])


ZERO = Distribution(0, np.ones(1))


def pack(numbers: Floats) -> str:
    """Floats as text, bit for bit.

    >>> unpack(pack(np.array([0.1, 1e-300]))).tolist()
    [0.1, 1e-300]
    """
    return b2a_base64(numbers.astype("<f8", copy=False).tobytes(), newline=False).decode()


def unpack(text: str) -> Floats:
    return np.frombuffer(a2b_base64(text), "<f8")


def total(parts: Iterable[Distribution], depth: float = DEPTH) -> Distribution:
    """The distribution of the sum of independent counts."""
    return reduce(lambda so_far, part: so_far.plus(part, depth), parts, ZERO)


def poisson(mean: float, depth: float = DEPTH) -> Distribution:
    """The Poisson distribution.

    >>> poisson(2.0).mass[:3].round(4).tolist()
    [0.1353, 0.2707, 0.2707]
    """
    first, last = window(mean, mean, depth)
    return from_ratios(first, np.log(mean / np.arange(first + 1.0, last + 1.0)))


def binomial(trials: int, odds: float, depth: float = DEPTH) -> Distribution:
    """The binomial distribution, by its odds, which keep their precision near certainty."""
    mean = trials * odds / (1 + odds)
    first, last = window(mean, mean / (1 + odds), depth, trials)
    return from_ratios(first, binomial_log_ratios(trials, odds, first, last))


def binomial_log_ratios(trials: int, odds: float, first: int, last: int) -> Floats:
    """log P(k) / P(k − 1), for first < k ≤ last."""
    k = np.arange(first + 1, last + 1, dtype=np.float64)
    return np.log(odds * (trials + 1 - k) / k)


def hypergeometric(
    size: int, rows: int, columns: int, odds_ratio: float = 1.0, depth: float = DEPTH
) -> Distribution:
    """A two-by-two table's corner, given its margins: Fisher's noncentral hypergeometric."""
    least, most = max(0, rows + columns - size), min(rows, columns)
    if least == most:
        return Distribution(least, ZERO.mass)
    # The mode solves a quadratic, and the variance is under each of the four cells there.
    linear = size - rows - columns + odds_ratio * (rows + columns)
    product = odds_ratio * rows * columns
    mode = 2 * product / (linear + sqrt(max(linear**2 - 4 * (odds_ratio - 1) * product, 0)))
    spread = max(min(mode - least, most - mode), 0) + 1
    first, last = window(mode, spread, depth, most)
    first = max(first, least)
    return from_ratios(
        first, table_log_ratios(size, rows, columns, first, last) + np.log(odds_ratio)
    )


def table_log_mass(size: int, rows: int, columns: int) -> tuple[int, Floats]:
    """The least count, and the log of the central hypergeometric over its whole range."""
    least = max(0, rows + columns - size)
    logs = np.append(0.0, table_log_ratios(size, rows, columns, least, min(rows, columns)).cumsum())
    logs -= logs.max()
    return least, logs - log_sum(logs)


def window(mean: float, variance: float, depth: float, most: float = inf) -> tuple[int, int]:
    """The counts outside which a sum of Bernoulli trials has tails under exp(−depth).

    This is Bernstein's inequality.
    """
    reach = depth / 3 + sqrt(depth * depth / 9 + 2 * depth * variance)
    return max(0, floor(mean - reach)), int(min(most, ceil(mean + reach)))


def table_log_ratios(size: float, rows: float, columns: float, first: float, last: float) -> Floats:
    """log P(k) / P(k − 1) of the central hypergeometric, for first < k ≤ last."""
    k = np.arange(first + 1, last + 1, dtype=np.float64)
    return np.log((rows + 1 - k) * (columns + 1 - k) / (k * (size - rows - columns + k)))


def from_ratios(first: int, log_ratios: Floats) -> Distribution:
    """From the log of each probability over the one before: no factorial, so no cancellation."""
    logs = np.zeros(len(log_ratios) + 1)
    np.add.accumulate(log_ratios, out=logs[1:])
    mass = np.exp(logs - logs[logs.argmax()])
    mass /= np.add.reduce(mass)
    return Distribution(first, mass)


def negative_binomial(size: float, odds: float, depth: float = DEPTH) -> Distribution:
    """The count whose mean is size × odds, and whose variance is 1 + odds times that.

    >>> negative_binomial(1, odds=1.0).mass[:3].round(4).tolist()
    [0.5, 0.25, 0.125]
    """
    first, last = negative_binomial_window(size, odds, depth)
    before = np.arange(first, last, dtype=np.float64)
    return from_ratios(first, np.log((size + before) / (before + 1) * (odds / (1 + odds))))


def negative_binomial_window(size: float, odds: float, depth: float = DEPTH) -> tuple[int, int]:
    """The counts outside which each tail is under exp(−depth).

    The lower tail is sub-Gaussian, and the upper is sub-gamma with the scale 1 + odds.
    """
    mean = size * odds
    reach = sqrt(2 * depth * mean * (1 + odds))
    return max(0, floor(mean - reach)), ceil(mean + reach + depth * (1 + odds))


def log_sum(logs: Floats) -> Floats:
    """log Σ exp along the last axis; scipy's logsumexp costs 100 µs a call."""
    top = logs.max(-1)
    result: Floats = top + np.log(np.exp(logs - top[..., None]).sum(-1))
    return result
