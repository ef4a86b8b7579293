"""Evidence that a product and an event are reported together too often, for all pairs at once.

In one table let p be the product's share of the reports, and n the event's reports. Sampling
without replacement is dominated by sampling with it (Hoeffding 1963, JASA 58:13-30, theorem 4).
So for an odds ratio r > 1, r^cases / (1 − p + p·r)^n has a null mean of at most 1. Its product
over tables, averaged over a grid of r, is an e-process: it may be looked at as often as one likes.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

ODDS_RATIOS = np.array([1.25, 1.5, 2, 3, 5, 10, 30, 100])


def tilted(share: Array, null_rr: float) -> Array:
    """The chance that an event's report has the product, if the odds ratio is `null_rr` ≥ 1.

    Without replacement the chance is lower, so the bound holds for this null too.
    """
    return np.asarray(share * null_rr / (1 + share * (null_rr - 1)))


def handicaps(share: Array) -> Array:
    """log(1 − p + p·r), with the grid of r as a last axis."""
    return np.asarray(np.log1p(np.multiply.outer(share, ODDS_RATIOS - 1)))


def log_evidence(cases: ArrayLike, handicap: Array) -> Array:
    """The log of the e-value. `handicap` sums `handicaps` over the event's reports.

    >>> float(log_evidence([0], np.zeros((1, 8)))[0])
    0.0
    """
    each = np.multiply.outer(cases, np.log(ODDS_RATIOS)) - handicap
    most = each.max(axis=-1, keepdims=True, initial=-np.inf)
    return np.asarray(most[..., 0] + np.log(np.exp(each - most).mean(axis=-1)))


def at_most(cases: Array, capped_expected: Array, caps: Array, products: Array) -> Array:
    """A cheap bound on `log_evidence`, from the cases expected if no share were over its cap.

    The handicap is concave in the share, so up to a product's cap it lies above its chord.
    """
    slopes, found = handicaps(caps).T / caps, np.full(len(cases), -np.inf)
    for own in (slice(start, start + 2**14) for start in range(0, len(cases), 2**14)):  # in cache
        each = slopes.take(products[own], axis=1) * capped_expected[own]
        found[own] = (np.multiply.outer(np.log(ODDS_RATIOS), cases[own]) - each).max(axis=0)
    return found


def shares(first_seen: Array, room: int) -> Array:
    """Weights for names, which add up to under 1 however many more names appear.

    A name's weight is fixed when it first appears. Each period's new names share what is left as
    if twice as many as have been seen, and `room` more, were still to come.

    >>> shares(np.array([0, 0, 5]), room=1).tolist() == [1 / 8, 1 / 8, 6 / 8 / 9]
    True
    """
    _, own, new = np.unique(first_seen, return_inverse=True, return_counts=True)
    among = new + 2 * (new.cumsum() + room)
    left = np.append(1.0, np.cumprod(1 - new / among))[:-1]
    return np.asarray((left / among)[own])
