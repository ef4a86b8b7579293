"""The field's usual scores, for any pairs of a scan."""

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array
from monitor.scanning.incidence import Pairs
from monitor.scanning.margins import Margins
from monitor.scanning.tallies import PairCounts
from monitor.stats import gamma_poisson
from monitor.stats.disproportionality import crude_scores


def scores(margins: Margins, pairs: Pairs, counts: PairCounts, evidence: Array) -> dict[str, Array]:
    cases, expected = counts.by_table.sum(axis=1).astype(np.int64), margins.expected(pairs)
    with_product = margins.reports_of("product")[pairs.product]
    with_event = margins.reports_of("event")[pairs.event]
    neither = margins.sizes.sum() - with_product - with_event + cases
    return {
        "cases": cases,
        "serious": counts.serious,
        "expected": expected,
        "odds_ratio": _odds_ratio(margins, pairs, counts.by_table.tocoo(), cases, expected),
        **crude_scores(cases.astype(float), with_product - cases, with_event - cases, neither),
        "log_evidence": evidence,
    }


def shrunk(
    margins: Margins, pairs: Pairs, cases: Array, prior: gamma_poisson.Prior
) -> dict[str, Array]:
    shares, events = margins.by_stratum
    pooled = np.zeros(len(cases))
    for share, reports in zip(shares.T, events.T, strict=True):
        pooled += share[pairs.product] * reports[pairs.event]
    return dict(
        zip(("ebgm", "eb05", "eb95"), gamma_poisson.scores(prior, cases, pooled), strict=True)
    )


def _odds_ratio(
    margins: Margins, pairs: Pairs, cells: sparse.coo_array, cases: Array, expected: Array
) -> Array:
    """Mantel and Haenszel's. Σ ad/n and Σ bc/n fall short of the cases and of E by one sum."""
    row, table, a = cells.row, cells.col, cells.data.astype(float)
    either = a - margins.product[pairs.product[row], table] - margins.event[pairs.event[row], table]
    short = np.bincount(row, -a * either / np.maximum(margins.sizes[table], 1), len(cases))
    # Either sum is zero or at least 1/n, so what is far below that is rounding.
    above, below = (np.where(one - short < 1e-9, 0.0, one - short) for one in (cases, expected))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(above / below)
