"""The gamma-Poisson shrinker of DuMouchel (1999), The American Statistician 53:177-190.

A pair's count N is Poisson(λE), and λ has the prior P·Gamma(a1, rate b1) + (1 − P)·Gamma(a2, rate
b2). EBGM is exp of the posterior mean of log λ, and EB05 and EB95 are its 5% and 95% points. They
have no error rate.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]

_STARTS = ((0.2, 0.1, 2, 4, 1 / 3), (0.1, 0.1, 10, 10, 0.2), (0.5, 0.2, 2, 2, 0.05))
_LIMIT = 12.0  # on the logs of the parameters, which data with no spread would send to infinity
_BISECTIONS = 32


class Prior(NamedTuple):
    alpha1: float
    beta1: float
    alpha2: float
    beta2: float
    P: float


class Cells(NamedTuple):
    """Pairs, those with no case too. One entry may stand for several with nearly the same E."""

    cases: Array
    expected: Array
    pairs: Array


def squashed(cases: Array, expected: Array, pairs: Array | None = None) -> Cells:
    """Merge the pairs with one count whose E agree to within 1%, at their mean E."""
    bins = expected.astype(np.float32, copy=False).view(np.int32) >> 16
    found = []
    is_small = cases < 64  # nearly all are, and those need no sorting
    for own in (is_small & (expected > 0), ~is_small & (expected > 0)):
        keys = cases[own].astype(np.int64) << 15 | bins[own]
        distinct = None
        if len(keys) and keys.max() >= 64 << 15:
            distinct, keys = np.unique(keys, return_inverse=True)
        weights = None if pairs is None else pairs[own]
        sizes = np.bincount(keys, weights)
        sums = np.bincount(keys, expected[own] if weights is None else expected[own] * weights)
        used = np.flatnonzero(sizes)
        counts = (used if distinct is None else distinct) >> 15
        found.append((counts, sums[used] / sizes[used], sizes[used]))
    return Cells(*map(np.concatenate, zip(*found, strict=True)))


def minus_log_likelihood(prior: Prior, cells: Cells) -> float:
    logs = _log_marginals(prior, cells.cases, cells.expected)
    return float(-cells.pairs @ np.logaddexp(*logs))


def fit(cells: Cells) -> Prior:
    """The prior of greatest likelihood. Several starts are tried on cells merged more widely."""
    steps = np.rint(2 * np.log(cells.expected)).astype(np.int64) + 500
    keys, own = np.unique(cells.cases * 1000 + steps, return_inverse=True)
    pairs = np.bincount(own, cells.pairs)
    rough = Cells(keys // 1000, np.bincount(own, cells.pairs * cells.expected) / pairs, pairs)
    fits = (_climbed(rough, Prior(*start)) for start in _STARTS)
    return _climbed(cells, min(fits, key=lambda prior: minus_log_likelihood(prior, cells)))


def _climbed(cells: Cells, start: Prior) -> Prior:
    from scipy.optimize import minimize

    scale = max(float(cells.pairs.sum()), 1.0)
    counts, own = np.unique(cells.cases, return_inverse=True)

    def cost(point: Array) -> tuple[float, Array]:
        prior = _prior_at(point)
        logs = _log_marginals(prior, counts, cells.expected, own)
        both = np.logaddexp(*logs)
        slopes: list[float] = []
        for (shape, rate), log in zip((prior[:2], prior[2:4]), logs, strict=True):
            part = cells.pairs * np.exp(log - both)
            by_shape = (special.digamma(shape + counts) - special.digamma(shape))[own]
            by_rate = shape - rate * (shape + cells.cases) / (rate + cells.expected)
            slopes += shape * (part @ (by_shape - np.log1p(cells.expected / rate))), part @ by_rate
        slopes.append(cells.pairs @ (np.exp(logs[0] - both) - prior.P))
        return -float(cells.pairs @ both) / scale, -np.array(slopes) / scale

    bounds, options = [(-_LIMIT, _LIMIT)] * 5, {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 300}
    point = np.append(np.log(start[:4]), special.logit(start.P))
    return _prior_at(minimize(cost, point, jac=True, bounds=bounds, options=options).x)


def scores(prior: Prior, cases: Array, expected: Array) -> tuple[Array, Array, Array]:
    """EBGM, EB05 and EB95.

    >>> prior = Prior(0.204487164, 0.108776992, 1.62218136, 1.59426995, 0.0483690929)
    >>> [round(float(one[0]), 2) for one in scores(prior, np.array([34]), np.array([0.79603117]))]
    [37.25, 27.84, 49.03]
    """
    logs = _log_marginals(prior, cases, expected)
    weights = np.exp(logs - np.logaddexp(*logs))
    shapes = np.add.outer([prior.alpha1, prior.alpha2], cases)
    rates = np.add.outer([prior.beta1, prior.beta2], expected)

    def point(chance: float) -> Array:
        each = np.log(np.maximum(special.gammaincinv(shapes, chance) / rates, 1e-300))
        low, high = each.min(axis=0), each.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reached = weights * special.gammainc(shapes, rates * np.exp(middle))
            under = reached.sum(axis=0) < chance
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return np.asarray(np.exp((low + high) / 2))

    mean = (weights * (special.digamma(shapes) - np.log(rates))).sum(axis=0)
    return np.exp(mean), point(0.05), point(0.95)


def _prior_at(point: Array) -> Prior:
    return Prior(*np.append(np.exp(point[:4]), special.expit(point[4])).tolist())


def _log_marginals(
    prior: Prior, counts: Array, expected: Array, own: Array | slice = slice(None)
) -> Array:
    """Each component's weight times its negative binomial. The cases are `counts[own]`."""
    found = []
    for shape, rate, weight in (*prior[:2], prior.P), (*prior[2:4], 1 - prior.P):
        ways = (
            special.gammaln(shape + counts) - special.gammaln(shape) - special.gammaln(counts + 1)
        )
        powers = shape * np.log1p(expected / rate) + counts[own] * np.log1p(rate / expected)
        found.append(np.log(weight) + ways[own] - powers)
    return np.array(found)
