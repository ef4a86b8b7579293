"""One pass over every pair's totals: which may have much evidence, and what the prior is fitted to.

Only a pair that might matter has its e-value worked out. A cheap bound rules out the others.
"""

from math import log
from typing import NamedTuple

import numpy as np

from monitor.records.arrays import Array, unique
from monitor.records.threads import two_at_once
from monitor.scanning.incidence import Pairs
from monitor.scanning.margins import Margins
from monitor.stats import gamma_poisson, scan_evidence

APPROACHING = log(100)  # the evidence from which a pair is on its way to a signal, or can be one
_CAP = 4  # times a product's usual share, where `scan_evidence.at_most` cuts its shares off
_CELLS_AT_ONCE = 2_000_000


class Bound:
    """An upper bound on the evidence of some products' pairs."""

    def __init__(self, margins: Margins, products: slice) -> None:
        shares, reports = margins.null_share(products), margins.product[products]
        usual = (shares * reports).sum(axis=1) / np.maximum(reports.sum(axis=1), 1)
        self._fewest, self._cap = margins.settings.min_cases, (_CAP * usual).clip(1e-12, 1)
        self.shares = np.minimum(shares, self._cap[:, None]).astype(np.float32)
        """By product and table. Times the events' reports, they give `expected`."""

    def reaching(self, rows: Array, cases: Array, expected: Array) -> tuple[Array, Array]:
        """Which of some pairs have enough cases and may be APPROACHING, and their bounds."""
        expected = expected * np.float32(1 - 1e-3)  # far beyond its rounding
        own = np.flatnonzero((cases >= self._fewest) & (cases > expected))
        bound = scan_evidence.at_most(cases[own], expected[own], self._cap, rows[own])
        return own[bound >= APPROACHING], bound[bound >= APPROACHING]


class Strong(NamedTuple):
    """The tested pairs that have enough cases and are APPROACHING, in the order of their keys."""

    keys: Array
    evidence: Array


def strong(margins: Margins) -> Strong:
    tested = margins.tested

    def promising(products: slice) -> Array:
        bound, cells = Bound(margins, products), margins.cases[products]
        expected = (bound.shares @ margins.event.T).ravel()
        own = np.flatnonzero(cells.data >= margins.settings.min_cases)
        rows, events = (
            np.arange(cells.shape[0]).repeat(np.diff(cells.indptr))[own],
            cells.indices[own],
        )
        own = bound.reaching(rows, cells.data[own], expected[rows * cells.shape[1] + events])[0]
        pairs = Pairs(rows[own] + products.start, events[own])
        return np.asarray(pairs.keys[tested[pairs.product]])

    keys = unique(
        *two_at_once(promising, (one for one in _stretches(margins) if tested[one].any()))
    )
    evidence = margins.evidence(Pairs.of(keys))
    return Strong(keys[evidence >= APPROACHING], evidence[evidence >= APPROACHING])


def for_the_prior(margins: Margins) -> gamma_poisson.Cells:
    """All pairs of a single product and a single term, those with no case too."""
    shares, events = (one.astype(np.float32) for one in margins.by_stratum)
    shares[margins.reports.products.are_groups] = events[margins.reports.events.are_groups] = 0
    parts = []
    for products in _stretches(margins):
        cases, expected = margins.cases[products].toarray(), shares[products] @ events.T
        parts.append(gamma_poisson.squashed(cases.ravel(), expected.ravel()))
    return gamma_poisson.squashed(*map(np.concatenate, zip(*parts, strict=True)))


def _stretches(margins: Margins) -> list[slice]:
    products, events = margins.shape
    step = max(_CELLS_AT_ONCE // max(events, 1), 1)
    return [slice(start, min(start + step, products)) for start in range(0, max(products, 1), step)]
