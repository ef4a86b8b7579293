"""The null with systematic error: one normal draw t that tilts the count at every look.

Given t, a path that ends at x cases is exp(x·t − K(t)) times as likely as with no error, whatever
its earlier looks were. So one recursion with no error serves every t, and the mixture needs only
that ratio averaged over t. It is kept in logs, since the counts that matter lie far in its tail.
"""

from math import ceil, sqrt

import numpy as np
from scipy import special

from monitor.stats.distributions import Floats
from monitor.stats.null_counts import Binomials, Poisson, log_sum

_REACH = 8.5  # standard deviations, beyond which the normal has 2e-17
_BLOCK = 256


def log_plus(log_mass: Floats, increment: Poisson | Binomials, size: int) -> Floats:
    """The log probabilities of the counts under `size`, after an independent increment."""
    for part in _log_masses(increment, size):
        short, long = sorted((log_mass[:size], part), key=len)
        log_mass = np.full(min(size, len(short) + len(long) - 1), -np.inf)
        for count, value in enumerate(short.tolist()):
            window = log_mass[count : count + len(long)]
            np.logaddexp(window, long[: len(window)] + value, out=window)
    return log_mass


def mixed(log_mass: Floats, null: Poisson | Binomials, mean: float, sd: float) -> Floats:
    """The probabilities of the counts 0, 1, ... with the error, from their logs without it.

    >>> logs = log_plus(np.zeros(1), Poisson(1.0), 3)
    >>> mixed(logs, Poisson(1.0), np.log(2), 0.0).round(4).tolist()
    [0.1353, 0.2707, 0.2707]
    """
    tilts, log_weights = _nodes(mean, sd, len(log_mass))
    offsets = log_weights - null.cumulant(tilts)
    counts = np.arange(len(log_mass))
    blocks = np.array_split(counts, ceil(len(counts) / _BLOCK))
    ratios = np.concatenate([log_sum(block[:, None] * tilts + offsets) for block in blocks])
    result: Floats = np.exp(log_mass + ratios)
    return result


def _nodes(mean: float, sd: float, size: int) -> tuple[Floats, Floats]:
    """The trapezoid rule, which is exact to rounding on a smooth bell at half its width."""
    if sd == 0:
        return np.array([mean]), np.zeros(1)
    step = min(0.5 / sqrt(1 + size * sd**2), 0.2 / sd)
    z = step * np.arange(-ceil(_REACH / step), ceil(_REACH / step) + 1)
    return mean + sd * z, -(z**2) / 2 - log_sum(-(z**2) / 2)


def _log_masses(count: Poisson | Binomials, size: int) -> list[Floats]:
    if isinstance(count, Poisson):
        k = np.arange(size)
        return [special.xlogy(k, count.mean) - count.mean - special.gammaln(k + 1)]
    parts = []
    for trials, odds in count.parts:
        k = np.arange(1, min(size, trials + 1))
        ratios = np.log(odds * (trials + 1 - k) / k)
        parts.append(np.append(0.0, ratios.cumsum()) - trials * np.log1p(odds))
    return parts
