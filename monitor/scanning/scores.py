"""The field's usual scores, for any pairs of a scan."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array
from monitor.records.cases.blocks import What
from monitor.scanning.incidence import PairFinder, Pairs
from monitor.scanning.margins import Margins
from monitor.stats import gamma_poisson, scan_evidence
from monitor.stats.disproportionality import crude_scores

SAMPLED = 400  # about so many of a pair's cases show what else they report
_GOLDEN = 0.6180339887498949  # whose multiples spread evenly, whatever the order of the reports


class PairCounts(NamedTuple):
    by_table: sparse.csr_array
    serious: Array
    products: sparse.csr_array
    """How many of each pair's cases have each product. With many cases it is an estimate."""
    events: sparse.csr_array


def by_table(margins: Margins, pairs: Pairs, second: What = "event") -> sparse.csr_array:
    """The reports with both of each pair, in one pass over the reports. The pairs' keys rise."""
    found, finder = _zeros(pairs, len(margins.tables)), PairFinder(pairs, second)
    for chunk, tables in margins.by_chunk() if found.shape[0] else ():
        found = found + finder.in_chunk(chunk) @ tables
    return found


def count(margins: Margins, pairs: Pairs, with_others: bool = False) -> PairCounts:
    """Like `by_table`. Only `with_others` are the cases' other products and events counted."""
    found = [_zeros(pairs, size) for size in (len(margins.tables), *margins.shape)]
    serious, finder = np.zeros(len(pairs.product), np.int64), PairFinder(pairs)
    every = np.maximum(margins.cases_of(pairs) // SAMPLED, 1)
    for chunk, tables in margins.by_chunk() if len(serious) else ():
        cases = finder.in_chunk(chunk)
        found[0], serious = found[0] + cases @ tables, serious + cases @ chunk.serious
        if with_others:
            one_in = every.repeat(np.diff(cases.indptr))
            cases.data *= one_in * (cases.indices * _GOLDEN % 1 * one_in < 1)
            cases.eliminate_zeros()
            found[1:] = found[1] + cases @ chunk.product, found[2] + cases @ chunk.event
    return PairCounts(found[0], serious, found[1], found[2])


def _zeros(pairs: Pairs, columns: int) -> sparse.csr_array:
    return sparse.csr_array((len(pairs.product), columns), dtype=np.int32)


def scores(
    margins: Margins, pairs: Pairs, counts: PairCounts, prior: gamma_poisson.Prior
) -> dict[str, Array]:
    cases, expected = counts.by_table.sum(axis=1).astype(np.int64), margins.expected(pairs)
    with_product = margins.product.sum(axis=1, dtype=float)[pairs.product]
    with_event = margins.event.sum(axis=1, dtype=float)[pairs.event]
    neither = margins.sizes.sum() - with_product - with_event + cases
    shares, events = margins.by_stratum
    pooled = np.zeros(len(cases))
    for share, reports in zip(shares.T, events.T, strict=True):
        pooled += share[pairs.product] * reports[pairs.event]
    shrunk = gamma_poisson.scores(prior, cases, pooled)
    return {
        "cases": cases,
        "serious": counts.serious,
        "expected": expected,
        "odds_ratio": _odds_ratio(margins, pairs, counts.by_table.tocoo(), cases, expected),
        **crude_scores(cases.astype(float), with_product - cases, with_event - cases, neither),
        **dict(zip(("ebgm", "eb05", "eb95"), shrunk, strict=True)),
        "log_evidence": scan_evidence.log_evidence(cases, margins.handicap(pairs)),
    }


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
