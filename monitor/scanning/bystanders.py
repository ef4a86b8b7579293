"""Products that share the blame for an event only because they are given with its cause.

A bystander's excess vanishes once the tables are also split by another product of the same
reports, while that product's excess stays when they are split by the bystander.
"""

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array, run_starts
from monitor.records.cases.rows import NO_ROW
from monitor.scanning.incidence import Pairs
from monitor.scanning.margins import Margins
from monitor.scanning.tallies import PairCounts, Tallies
from monitor.stats.disproportionality import excess_and_variance

SUSPECTS = 4  # of the other products in a pair's cases, so many are tried
OF_THE_CASES, OF_THE_EXCESS = 0.1, 0.5  # each must be in as many as these shares
VANISHED, STAYS = 3.0, 2.0  # standard deviations over the null
_CELLS_AT_ONCE = 50_000


def explained_by(tallies: Tallies, pairs: Pairs, counts: PairCounts, expected: Array) -> Array:
    """For each pair, the product that explains it, or NO_ROW."""
    margins, by_table, found = tallies.margins, counts.by_table, np.full(len(expected), NO_ROW)
    own, suspects = _suspects(
        margins, pairs, by_table.sum(axis=1), expected, counts.products.tocoo()
    )
    theirs, both, triples = tallies.with_suspects(pairs.take(own), suspects)
    z = np.zeros((2, len(own)))
    step = max(_CELLS_AT_ONCE // max(len(margins.tables), 1), 1)
    for some in (slice(start, start + step) for start in range(0, len(own), step)):
        ours = margins.product[pairs.product[own[some]]], by_table[own[some]].toarray()
        other = margins.product[suspects[some]], theirs[some].toarray()
        every = margins.sizes, margins.event[pairs.event[own[some]]]
        shared = both[some].toarray(), triples[some].toarray()
        z[:, some] = _given(every, ours, other, shared), _given(every, other, ours, shared)
    explains = np.flatnonzero((z[0] < VANISHED) & (z[1] > np.maximum(z[0], STAYS)))
    explains = explains[np.lexsort((-z[1][explains], own[explains]))]
    best = explains[run_starts(own[explains])]
    found[own[best]] = suspects[best]
    return found


def _suspects(
    margins: Margins, pairs: Pairs, cases: Array, expected: Array, others: sparse.coo_array
) -> tuple[Array, Array]:
    """Pairs' places, each with another product to try."""
    least = np.maximum(OF_THE_EXCESS * (cases - expected), np.maximum(OF_THE_CASES * cases, 1))
    own = np.flatnonzero(others.data >= least[others.row])
    row, product, shared = others.row[own], others.col[own], others.data[own]
    kept = (product != pairs.product[row]) & ~margins.reports.products.are_groups[product]
    keys, places = np.unique(Pairs(product[kept], pairs.event[row[kept]]).keys, return_inverse=True)
    kept[kept] = (margins.cases_of(Pairs.of(keys)) > margins.expected(Pairs.of(keys)))[places]
    row, product, shared = row[kept], product[kept], shared[kept]
    # Of two that are in as many cases, the rarer is the likelier cause.
    order = np.lexsort((-shared / np.sqrt(margins.reports_of("product")[product].clip(1)), row))
    starts = run_starts(row[order])
    order = order[
        np.arange(len(order)) - starts.repeat(np.diff(starts, append=len(order))) < SUSPECTS
    ]
    return row[order], product[order]


_Counts = tuple[Array, Array]  # by table: some reports, and those of them with the event


def _given(every: _Counts, tested: _Counts, other: _Counts, both: _Counts) -> Array:
    """The tested product's excess within reports with the other and without, over its deviation."""
    n, events, rows, cases = (one.astype(float) for one in (*every, *tested))
    excess, variance = excess_and_variance(other[0].astype(float), both[0], other[1], both[1])
    more = excess_and_variance(n - other[0], rows - both[0], events - other[1], cases - both[1])
    # With half a case off, one chance case among few does not count as an excess.
    return np.asarray((excess + more[0] - 0.5) / np.sqrt(np.maximum(variance + more[1], 1e-12)))
