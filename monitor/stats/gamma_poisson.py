"""The gamma-Poisson shrinker of DuMouchel (1999), The American Statistician 53:177-190.

A pair's count N is Poisson(λE), and λ has the prior P·Gamma(a1, rate b1) + (1 − P)·Gamma(a2, rate
b2). EBGM is exp of the posterior mean of log λ, and EB05 and EB95 are its 5% and 95% points. They
have no error rate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
_Cost = Callable[[Array], tuple[float, Array]]

_STARTS = ((0.2, 0.1, 2, 4, 1 / 3), (0.1, 0.1, 10, 10, 0.2), (0.5, 0.2, 2, 2, 0.05))
_LIMIT = 12.0  # on the logs of the parameters, which data with no spread would send to infinity
_MOST_STEPS = 100
_FLAT = 1e-9
_DOUBLINGS = 48  # under the greatest E, below which E is as good as 0
_FEW = 16  # cases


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
    """Merge the pairs with one count whose E agree to within 1%, at their mean, if over 0.

    >>> [one.tolist() for one in squashed(np.array([2, 2, 2, 900]), np.array([1, 1.001, 0, 5]))]
    [[2, 900], [1.0005, 5.0], [2.0, 1.0]]
    """
    bins = expected.astype(np.float32, copy=False).view(np.int32) >> 16  # 128 to each doubling
    bins -= max(bins.max(initial=0) - _DOUBLINGS * 128, 0)
    np.maximum(bins, expected > 0, out=bins)
    width, large = _DOUBLINGS * 128 + 1, np.flatnonzero(cases >= _FEW)
    keys = (cases.astype(np.int32, copy=False) * np.int32(width) + bins).astype(np.intp)
    # Nearly all counts are small, and those need no sorting.
    rare, own = np.unique(cases[large].astype(np.intp) * width + bins[large], return_inverse=True)
    keys[large] = _FEW * width + own
    sizes = np.bincount(keys, pairs).astype(float)
    sums = np.bincount(keys, expected if pairs is None else expected * pairs)
    used = np.flatnonzero(sums)
    counts = np.append(np.arange(_FEW * width), rare)[used] // width
    return Cells(counts, sums[used] / sizes[used], sizes[used])


def minus_log_likelihood(prior: Prior, cells: Cells) -> float:
    logs = _log_marginals(prior, cells.cases, cells.expected)
    return float(-cells.pairs @ np.logaddexp(*logs))


def fit(cells: Cells) -> Prior:
    """The prior of greatest likelihood. Several starts are tried on cells merged more widely."""
    counts = np.where(cells.cases < _FEW, cells.cases, np.rint(_FEW * np.log(cells.cases + 1)))
    steps = np.rint(3 * np.log(cells.expected)) + 500
    own = np.unique(counts * 1000 + steps, return_inverse=True)[1]
    pairs = np.bincount(own, cells.pairs)
    cases, expected = (np.bincount(own, cells.pairs * one) / pairs for one in cells[:2])
    rough, exact = _cost_on(Cells(cases, expected, pairs)), _cost_on(cells)
    starts = (np.append(np.log(one[:4]), special.logit(one[4])) for one in _STARTS)
    point = min((_descended(rough, one) for one in starts), key=lambda one: exact(one)[0])
    # The rough cells' curvature is nearly the true one, so Newton's steps with it save many others.
    curvature = np.array([rough(point + step)[1] - rough(point)[1] for step in 1e-5 * np.eye(5)])
    cost, slopes = exact(point)
    for _ in range(20):
        better = (point - 1e-5 * np.linalg.lstsq(curvature, slopes)[0]).clip(-_LIMIT, _LIMIT)
        if (found := exact(better))[0] >= cost or np.abs(slopes).max() < _FLAT:
            break
        point, (cost, slopes) = better, found
    return _prior_at(_descended(exact, point))


def _cost_on(cells: Cells) -> _Cost:
    """Minus the mean log-likelihood and its slopes, at the logs and the logit of a prior."""
    weights = cells.pairs / max(float(cells.pairs.sum()), 1.0)
    counts, own = np.unique(cells.cases, return_inverse=True)

    def cost(point: Array) -> tuple[float, Array]:
        prior = _prior_at(point)
        logs = _log_marginals(prior, counts, cells.expected, own)
        both = np.logaddexp(*logs)
        parts, slopes = weights * np.exp(logs - both), list[Array]()
        for (shape, rate), part in zip((prior[:2], prior[2:4]), parts, strict=True):
            by_shape = (special.digamma(shape + counts) - special.digamma(shape))[own]
            by_rate = shape - rate * (shape + cells.cases) / (rate + cells.expected)
            slopes += shape * part * (by_shape - np.log1p(cells.expected / rate)), part * by_rate
        slopes.append(parts[0] - weights * prior.P)
        return -float((weights * both).sum()), -np.array([one.sum() for one in slopes])

    return cost


def _descended(cost: _Cost, start: Array) -> Array:
    from scipy.optimize import minimize

    bounds, options = [(-_LIMIT, _LIMIT)] * 5, {"ftol": 1e-14, "gtol": _FLAT, "maxiter": 300}
    return np.asarray(minimize(cost, start, jac=True, bounds=bounds, options=options).x)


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
        found, own = (weights * each).sum(axis=0), np.arange(len(low))
        for _ in range(_MOST_STEPS):  # Newton's, or a bisection where that would leave the bracket
            weight, shape, at = weights[:, own], shapes[:, own], rates[:, own] * np.exp(found[own])
            miss = (weight * special.gammainc(shape, at)).sum(axis=0) - chance
            low[own], high[own] = np.where(
                miss < 0, (found[own], high[own]), (low[own], found[own])
            )
            slope = (weight * np.exp(special.xlogy(shape, at) - at - special.gammaln(shape))).sum(
                axis=0
            )
            step = found[own] - miss / np.maximum(slope, 1e-300)
            step = np.where(
                (step >= low[own]) & (step <= high[own]), step, (low[own] + high[own]) / 2
            )
            found[own], own = step, own[np.abs(step - found[own]) > 1e-9]
            if not len(own):
                break
        return np.asarray(np.exp(found))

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
