"""What takes a pass over the reports to count, for chosen pairs.

Each count is a sum over chunks. So a pair that was asked for the last time needs only the chunks
that have come since, and only a new pair needs them all.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from monitor.designs.shared.calendar import NO_LIMIT
from monitor.records.arrays import Array, among, unique
from monitor.records.threads import two_at_once
from monitor.scanning.finding import PairFinder
from monitor.scanning.incidence import Chunk, Pairs
from monitor.scanning.margins import Margins

SAMPLED = 100  # about so many of a pair's cases show what else they report
_GOLDEN = 0.6180339887498949  # whose multiples spread evenly, whatever the order of the reports
_THIRD = 2**21  # a key of three columns gives each so many values

Counts = list[sparse.csr_array]
"""With a row for each key. The first has a column for each table, by its number."""
Counter = Callable[[Chunk], Counts]


class _Tally:
    def __init__(self, margins: Margins, counter: Callable[[Margins, Array], Counter]) -> None:
        self._margins, self._counter = margins, partial(counter, margins)
        self._keys, self._counts = unique(), Counts()

    def extend(self, chunks: Sequence[Chunk]) -> None:
        if len(self._keys):
            self._counts = _added(self._counts, self._over(chunks, self._keys))

    def of(self, keys: Array, forget: bool = True) -> Counts:
        """The counts of these keys, with the tables in their order."""
        if len(new := unique(keys[~among(keys, np.sort(self._keys))])) or not len(self._keys):
            counts = self._over(self._margins.chunks, new)
            if len(self._keys):
                counts = [
                    sparse.vstack(both, "csr") for both in zip(self._counts, counts, strict=True)
                ]
            self._keys, self._counts = np.append(self._keys, new), counts
        order = np.argsort(self._keys)
        rows = order[np.searchsorted(self._keys[order], keys)]
        tables, *others = (one[rows] for one in self._counts)
        if forget and len(self._keys) > 2 * len(keys):
            kept = unique(rows)
            self._keys, self._counts = self._keys[kept], [one[kept] for one in self._counts]
        cells = tables.data, self._margins.places[tables.indices], tables.indptr
        return [sparse.csr_array(cells, shape=tables.shape), *others]

    def _over(self, chunks: Sequence[Chunk], keys: Array) -> Counts:
        counter, parts = self._counter(keys), list[Counts]()
        for number, counts in enumerate(two_at_once(counter, chunks if len(keys) else ()), 1):
            parts.append(counts)
            for _ in range((number & -number).bit_length() - 1):  # sums of like size add cheaply
                parts.append(_added(parts.pop(), parts.pop()))
        total = counter(self._margins.no_reports())
        for counts in reversed(parts):
            total = _added(total, counts)
        return total


def _added(some: Counts, more: Counts) -> Counts:
    """The second may have more columns."""
    for one, other in zip(some, more, strict=True):
        one.resize(other.shape)
    return [one + other for one, other in zip(some, more, strict=True)]


def _with_product(margins: Margins, keys: Array) -> Counter:
    finder = PairFinder(margins, Pairs.of(keys), "product")
    return lambda chunk: [margins.by_table(finder.in_chunk(chunk), chunk)]


def _in_full(margins: Margins, keys: Array, with_others: bool = True) -> Counter:
    finder, every = PairFinder(margins, Pairs.of(keys)), margins.cases_of(Pairs.of(keys)) // SAMPLED

    def counter(chunk: Chunk) -> Counts:
        cases = finder.in_chunk(chunk)
        serious = (cases @ chunk.serious).astype(np.int32)
        found = [margins.by_table(cases, chunk), sparse.csr_array(serious[:, None])]
        one_in = np.maximum(every, 1).repeat(np.diff(cases.indptr))
        cases.data *= one_in * (cases.indices * _GOLDEN % 1 * one_in < with_others)
        cases.eliminate_zeros()
        return [*found, cases @ chunk.product, cases @ chunk.event]

    return counter


def _with_third(margins: Margins, keys: Array) -> Counter:
    pairs, thirds = np.divmod(keys, _THIRD)
    pairs, own = np.unique(pairs, return_inverse=True)
    finder = PairFinder(margins, Pairs(*np.divmod(pairs, _THIRD)))

    def counter(chunk: Chunk) -> Counts:
        cases = finder.in_chunk(chunk)[own]
        if cases.nnz:
            cases.data *= chunk.product[cases.indices, thirds.repeat(np.diff(cases.indptr))]
        return [margins.by_table(cases, chunk)]

    return counter


class PairCounts(NamedTuple):
    by_table: sparse.csr_array
    serious: Array
    products: sparse.csr_array
    """How many of each pair's cases have each product. With many cases it is an estimate."""
    events: sparse.csr_array


class Tallies:
    """Each method but the last remembers what it has lately been asked for."""

    def __init__(self, margins: Margins) -> None:
        self.margins = margins
        counters = _in_full, _with_product, _with_third
        self._tallies = [_Tally(margins, counter) for counter in counters]

    def extend(self, last_period: int = NO_LIMIT) -> None:
        """Take in the reports of the periods up to this that have come since the last time."""
        new = self.margins.extend(last_period)
        for tally in self._tallies:
            tally.extend(new)

    def of_leading(self, pairs: Pairs) -> PairCounts:
        return _as_counts(self._tallies[0].of(pairs.keys))

    def with_suspects(self, pairs: Pairs, suspects: Array) -> Counts:
        """By table, each suspect's reports with the pair's event, with its product, and both."""
        triples = (pairs.product.astype(np.int64) * _THIRD + pairs.event) * _THIRD + suspects
        both = self._tallies[1].of(Pairs(suspects, pairs.product).keys)
        return [self.by_table(Pairs(suspects, pairs.event)), *both, *self._tallies[2].of(triples)]

    def by_table(self, pairs: Pairs) -> sparse.csr_array:
        """For pairs that are likely to be among the leading, which it adds them to."""
        return self._tallies[0].of(pairs.keys, forget=False)[0]

    def of_any(self, pairs: Pairs) -> PairCounts:
        """Without their cases' other products and events."""
        return _as_counts(_Tally(self.margins, partial(_in_full, with_others=False)).of(pairs.keys))


def _as_counts(counts: Counts) -> PairCounts:
    return PairCounts(counts[0], counts[1].sum(axis=1), counts[2], counts[3])
