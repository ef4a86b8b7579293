"""Events under any number of ratios, at a cost that does not grow with that number.

A likelihood needs only sums over events of smooth functions of the log ratio. So `pool` replaces a
crowded band of ratios, within a factor of eight, by its Gauss rule (Golub and Welsch 1969,
Mathematics of Computation 23:221-230): 12 ratios with positive weights, which give the same sum for
every polynomial up to degree 23. Pooling again keeps those moments, so only rounding adds up.

Such fractional trials cannot be convolved, so `ManyBinomials` inverts the characteristic function.
Pooling holds that poorly only near a frequency of π, for trials with odds near 1. Each such trial
multiplies it by nearly zero there, and a pooled band has enough of them to hide the error. This use
is our own: test_many_binomials.py checks it against mpmath, and against convolving every event.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from math import exp, frexp, fsum, pi

import numpy as np

from monitor.stats.distributions import DEPTH, Distribution, Floats, window
from monitor.stats.null_counts import Binomials

_ROUNDING_DEPTH = 38.0  # exp(−38) is lost when added to 1


class ManyBinomials(Binomials):
    """`Binomials` on arrays. Its `parts` serve for sums over trials, but are not binomials.

    >>> count = ManyBinomials(np.array([1.5, 0.5]), np.array([1.0, 1.0]))
    >>> count.distribution().mass.round(12).tolist()
    [0.25, 0.5, 0.25]
    """

    def __init__(self, trials: Floats, odds: Floats) -> None:
        self._trials, self._odds, self._chances = trials, odds, odds / (1 + odds)
        self.mean = float(trials @ self._chances)
        self.variance = float(trials @ (self._chances / (1 + odds)))
        self.most = round(float(trials.sum()))

    @cached_property
    def parts(self) -> tuple[tuple[int, float], ...]:  # type: ignore[override]
        return tuple(zip(self._trials.tolist(), self._odds.tolist(), strict=True))

    def cumulant(self, t: Floats) -> Floats:
        terms = np.multiply.outer(np.expm1(t), self._chances)
        result: Floats = np.einsum("...i,i", np.log1p(terms, out=terms), self._trials)
        return result

    def tilted(self, t: float) -> "ManyBinomials":
        return ManyBinomials(self._trials, self._odds * exp(t))

    def _columns(self) -> Iterable[Floats]:
        return self._trials, self._odds

    def bulk(self, floor: float) -> Distribution:
        """The counts with over `floor` times the highest probability.

        Each probability has about the rounding error of the highest, however small it is.
        """
        first, last = window(self.mean, self.variance, _ROUNDING_DEPTH, self.most)
        size = 16 * ((last - first) // 16 + 1)  # small factors make the transform quick
        angles = np.arange(size // 2 + 1) * (2 * pi / size)
        # The function's modulus is under exp(−variance · (1 − cos)), so few angles matter.
        angles = angles[self.variance * (1 - np.cos(angles)) < _ROUNDING_DEPTH]
        mass = np.fft.irfft(self._characteristic(angles, first).conj(), size)[: last - first + 1]
        peak = int(mass.argmax())
        low = (mass <= floor * mass[peak]).nonzero()[0]
        start = int(low[low < peak].max(initial=-1)) + 1
        return Distribution(first + start, mass[start : low[low > peak].min(initial=len(mass))])

    def distribution(self, depth: float = DEPTH) -> Distribution:
        """With small probabilities as precise as large ones."""
        offset, mass = self.bulk(1e-3)
        below = self._tail(offset, mass[0], -1, depth)
        above = self._tail(offset + len(mass) - 1, mass[-1], 1, depth)
        return Distribution(offset - len(below), np.concatenate([below[::-1], mass, above]))

    def _tail(self, count: int, chance: float, way: int, depth: float) -> Floats:
        """The probabilities past `count`, whose own is `chance`, upwards (1) or downwards (−1).

        Each stretch is the bulk of a tilted count, with the tilt taken out again.
        """
        stretches = [np.empty(0)]
        while chance > exp(-depth) and 0 <= count + way <= self.most:
            t = self.best_tilt(count + way / 2)
            offset, mass = self.tilted(t).bulk(1e-3)
            onward = mass[count - offset :: way]
            steps = np.arange(1, len(onward))
            stretches.append(chance * onward[1:] / onward[0] * np.exp(-t * way * steps))
            count, chance = count + way * len(steps), stretches[-1][-1]
        tail = np.concatenate(stretches)
        return tail[tail > exp(-depth)]

    def _characteristic(self, angles: Floats, origin: int) -> np.ndarray:
        """E exp(i · angle · (count − origin)), for angles from 0 to π."""
        # A trial that is likely a case counts as one case less a rare control, to keep precision.
        likely = self._odds > 1
        rare = np.minimum(self._odds, 1) / (1 + self._odds)
        certain = fsum(self._trials[likely].tolist())
        if abs(certain - round(certain)) < 1e-15 * certain:
            certain = round(certain)
        sines, falls = np.sin(angles)[:, None], 2 * np.sin(angles / 2)[:, None] ** 2
        with np.errstate(divide="ignore"):
            log_squares = np.log1p(falls * np.maximum(-2 * rare * (1 - rare), -0.5))
        turns = np.arctan2(sines * rare, 1 - falls * rare)
        phase = turns @ np.where(likely, -self._trials, self._trials) + (certain - origin) * angles
        result: np.ndarray = np.exp(log_squares @ self._trials / 2 + 1j * phase)
        return result


Pool = tuple[tuple[float, float], ...]
"""Pairs of a ratio and a number of events, which need not be whole."""

NODES = 12
LEAST_EVENTS = 32
"""A band with fewer stays as it is: `ManyBinomials` could not recover its distribution."""


def pool(pairs: Iterable[tuple[float, float]]) -> Pool:
    """Pairs that stand for these, which may include an earlier pool.

    >>> pooled = pool((1 + day / 1000, 3) for day in range(1000))
    >>> len(pooled), round(sum(events for _, events in pooled), 9)
    (12, 3000.0)
    """
    bands: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
    for ratio, events in pairs:
        bands[frexp(ratio)[1] // 3].append((ratio, events))
    return tuple(pair for _, band in sorted(bands.items()) for pair in _gauss_rule(band))


def _gauss_rule(band: list[tuple[float, float]]) -> list[tuple[float, float]]:
    total = round(fsum(events for _, events in band))
    if len(band) <= NODES or total < LEAST_EVENTS:
        return band
    ratios, events = np.array(band).T
    least, most = ratios.min(), ratios.max()
    logs, roots = np.log(ratios / least), np.sqrt(events)
    # The nodes are the eigenvalues of "multiply by the log" among polynomials of low degree. QR
    # gives an orthonormal basis for those even where the ratios all but coincide.
    polynomials = np.vander(logs - logs.max() / 2, NODES, increasing=True)
    basis = np.linalg.qr(roots[:, None] * polynomials).Q
    nodes, vectors = np.linalg.eigh(basis.T @ (logs[:, None] * basis))
    weights = (roots @ basis @ vectors) ** 2
    # Rounding must neither change the number of events nor move a node into the next band.
    weights[weights.argmax()] -= fsum([*weights, -total])
    ratios = np.clip(least * np.exp(nodes), least, most)
    return [pair for pair in zip(ratios.tolist(), weights.tolist(), strict=True) if pair[1]]
