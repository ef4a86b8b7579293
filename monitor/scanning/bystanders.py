"""Products that share the blame for an event only because they are given with its cause.

A bystander's excess vanishes once the tables are also split by another product of the same
reports, while that product's excess stays when they are split by the bystander.
"""

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array, run_starts
from monitor.records.cases.blocks import What
from monitor.records.cases.rows import NO_ROW
from monitor.scanning import scores
from monitor.scanning.incidence import PairFinder, Pairs
from monitor.scanning.margins import Margins
from monitor.stats.disproportionality import excess_and_variance

SUSPECTS, LEAST_SHARE = 4, 0.1  # the commonest other products are tried, if in this share of cases
VANISHED, STAYS = 3.0, 2.0  # standard deviations over the null
_CELLS_AT_ONCE = 2_000_000


def explained_by(margins: Margins, pairs: Pairs, counts: scores.PairCounts) -> Array:
    """For each pair, the product that explains it, or NO_ROW."""
    by_table, others = counts.by_table, counts.products
    cases, found = by_table.sum(axis=1), np.full(len(pairs.product), NO_ROW)
    own, suspects = _suspects(margins, pairs, cases, others.tocoo())
    theirs, theirs_at = _counted(margins, Pairs(suspects, pairs.event[own]), "event")
    both, both_at = _counted(margins, Pairs(suspects, pairs.product[own]), "product")
    triples = _with_suspects(margins, pairs, own, suspects)
    z = np.zeros((2, len(own)))
    step = max(_CELLS_AT_ONCE // max(len(margins.tables), 1), 1)
    for some in (slice(start, start + step) for start in range(0, len(own), step)):
        ours = margins.product[pairs.product[own[some]]], by_table[own[some]].toarray()
        other = margins.product[suspects[some]], theirs[theirs_at[some]].toarray()
        every = margins.sizes, margins.event[pairs.event[own[some]]]
        shared = both[both_at[some]].toarray(), triples[some].toarray()
        z[:, some] = _given(every, ours, other, shared), _given(every, other, ours, shared)
    explains = np.flatnonzero((z[0] < VANISHED) & (z[1] > np.maximum(z[0], STAYS)))
    explains = explains[np.lexsort((-z[1][explains], own[explains]))]
    best = explains[run_starts(own[explains])]
    found[own[best]] = suspects[best]
    return found


def _suspects(
    margins: Margins, pairs: Pairs, cases: Array, others: sparse.coo_array
) -> tuple[Array, Array]:
    """Pairs' places, each with another product to try."""
    row, product = others.row, others.col
    kept = (product != pairs.product[row]) & (
        others.data >= np.maximum(LEAST_SHARE * cases[row], 1)
    )
    kept &= ~margins.reports.products.are_groups[product]
    row, product, shared = row[kept], product[kept], others.data[kept]
    # Of two that are in as many cases, the rarer is the likelier cause.
    reports = margins.product.sum(axis=1)[product]
    order = np.lexsort((-shared / np.sqrt(reports), row))
    starts = run_starts(row[order])
    order = order[
        np.arange(len(order)) - starts.repeat(np.diff(starts, append=len(order))) < SUSPECTS
    ]
    return row[order], product[order]


def _counted(margins: Margins, pairs: Pairs, second: What) -> tuple[sparse.csr_array, Array]:
    keys, places = np.unique(pairs.keys, return_inverse=True)
    return scores.by_table(margins, Pairs.of(keys), second), places


def _with_suspects(margins: Margins, pairs: Pairs, own: Array, suspects: Array) -> sparse.csr_array:
    """By table, each pair's cases that have the suspect too."""
    found = sparse.csr_array((len(own), len(margins.tables)), dtype=np.int32)
    places, own = np.unique(own, return_inverse=True)
    finder = PairFinder(pairs.take(places))
    for chunk, tables in margins.by_chunk() if len(own) else ():
        cases = finder.in_chunk(chunk)[own]
        if cases.nnz:
            cases.data *= chunk.product[cases.indices, suspects.repeat(np.diff(cases.indptr))]
            found = found + cases @ tables
    return found


_Counts = tuple[Array, Array]  # by table: some reports, and those of them with the event


def _given(every: _Counts, tested: _Counts, other: _Counts, both: _Counts) -> Array:
    """The tested product's excess within reports with the other and without, over its deviation."""
    n, events, rows, cases = (one.astype(float) for one in (*every, *tested))
    excess, variance = excess_and_variance(other[0].astype(float), both[0], other[1], both[1])
    more = excess_and_variance(n - other[0], rows - both[0], events - other[1], cases - both[1])
    # With half a case off, one chance case among few does not count as an excess.
    return np.asarray((excess + more[0] - 0.5) / np.sqrt(np.maximum(variance + more[1], 1e-12)))
