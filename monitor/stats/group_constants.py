"""The normal-theory constants of Pocock (1977) and O'Brien and Fleming (1979).

The score is a Brownian motion in the fraction of information. Its density among paths that have
not signalled is carried from look to look by quadrature, as in Armitage, McPherson and Rowe (1969),
JRSS A 132:235-244.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, log, pi, sqrt

import numpy as np
from scipy import special

from monitor.stats.distributions import Floats
from monitor.stats.monotone_search import rising_root
from monitor.stats.quadrature import panels

Groups = int | tuple[float, ...]
"""A number of equal groups, or the information at each look, rising, in any unit."""

_TAIL = 8.5
_MOST_PANELS = 2000


@lru_cache(maxsize=1024)
def pocock_constant(looks: Groups, alpha: float) -> float:
    """The c for which signalling at Z >= c has a one-sided size of alpha.

    >>> round(pocock_constant(5, 0.025), 3)
    2.413
    """
    times = fractions(looks)
    return _constant(times, np.ones(len(times)), alpha)


@lru_cache(maxsize=1024)
def obrien_fleming_constant(looks: Groups, alpha: float) -> float:
    """The c for which signalling at Z >= c / sqrt(fraction) has a one-sided size of alpha.

    >>> round(obrien_fleming_constant(5, 0.025), 3)
    2.04
    """
    times = fractions(looks)
    return _constant(times, 1 / np.sqrt(times), alpha)


def fractions(looks: Groups) -> Floats:
    """The share of the whole information that each look has."""
    times = np.arange(1.0, looks + 1) if isinstance(looks, int) else np.array(looks, dtype=float)
    return np.asarray(times / times[-1])


def first_crossings(
    times: Sequence[float] | Floats, bounds: Sequence[float] | Floats, drift: float = 0.0
) -> Floats:
    """The probability that Z first reaches its bound at each look.

    `times` are fractions of the information, and `drift` is the mean of Z at fraction 1.
    """
    spreads = np.sqrt(np.diff(times, prepend=0.0))
    points, mass = np.zeros(1), np.ones(1)
    crossings = np.zeros(len(spreads))
    for look, (time, bound, spread) in enumerate(zip(times, bounds, spreads, strict=True)):
        edge = bound * sqrt(time) - drift * time
        crossings[look] = mass @ special.ndtr((points - edge) / spread)
        bottom, top = -_TAIL * sqrt(time), min(edge, (_TAIL + 2) * sqrt(time))
        if look + 1 == len(spreads) or top <= bottom:
            break
        count = min(_MOST_PANELS, ceil((top - bottom) / (2.5 * min(spread, spreads[look + 1]))))
        nodes, weights = panels(np.linspace(bottom, top, count + 1), order=8)
        points, mass = nodes, weights * _density(nodes, points, mass, spread)
    return crossings


def _density(nodes: Floats, points: Floats, mass: Floats, spread: float) -> Floats:
    """The density at `nodes` after a normal step from `points`, leaving out those too far away."""
    parts = []
    for start in range(0, len(nodes), 128):
        part = nodes[start : start + 128]
        near = slice(*points.searchsorted([part[0] - 11 * spread, part[-1] + 11 * spread]))
        parts.append(np.exp(-0.5 * ((part[:, None] - points[near]) / spread) ** 2) @ mass[near])
    return np.concatenate(parts) / (spread * sqrt(2 * pi))


def _constant(times: Floats, shape: Floats, alpha: float) -> float:
    def slack(constant: float) -> float:
        miss = log(alpha / first_crossings(times, constant * shape).sum())
        return miss if abs(miss) > 1e-10 else 0.0

    return rising_root(slack, -float(special.ndtri(alpha)), 0.5)
