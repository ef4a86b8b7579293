"""Finding the reports that have both names of some pairs."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array, spans, unique
from monitor.records.cases.blocks import What
from monitor.scanning.incidence import Chunk, Pairs
from monitor.scanning.margins import Margins

_PAIRS_AT_ONCE = 1_000_000
_SIEVE = 2**22  # places, one of which each pair is hashed to


class PairFinder:
    """`second` says what each pair's second name is. A pair is sought by its rarer name."""

    def __init__(self, margins: Margins, pairs: Pairs, second: What = "event") -> None:
        self._size = len(pairs.product)
        is_rarer = (
            margins.reports_of("product")[pairs.product] <= margins.reports_of(second)[pairs.event]
        )
        self._searches = [
            _Search(np.flatnonzero(own), named, kinds)
            for own, named, kinds in (
                (is_rarer, pairs, ("product", second)),
                (~is_rarer, Pairs(pairs.event, pairs.product), (second, "product")),
            )
            if own.any()
        ]

    def in_chunk(self, chunk: Chunk) -> sparse.csr_array:
        """For each pair, the weights of the reports with both."""
        found = (one for search in self._searches for one in search.in_chunk(chunk))
        places, rows = map(np.concatenate, zip((unique(), unique()), *found, strict=True))
        cells = (
            chunk.weight[rows].astype(np.int32),
            (places.astype(np.int32), rows.astype(np.int32)),
        )
        return sparse.csr_array(cells, shape=(self._size, len(chunk)))


class _Search:
    """For the pairs at some places, among the reports that have their first names."""

    def __init__(self, places: Array, pairs: Pairs, kinds: tuple[str, str]) -> None:
        self._places = places[np.argsort(pairs.keys[places])]
        self._pairs, self._kinds = pairs.take(self._places), kinds
        self._keys, self._sieve = self._pairs.keys, np.zeros(_SIEVE, bool)
        self._sieve[_sifted(self._pairs.product) ^ self._pairs.event] = True

    def in_chunk(self, chunk: Chunk) -> Iterator[tuple[Array, Array]]:
        """The pair's place and the report's row, for each case."""
        ours, theirs = (getattr(chunk, kind) for kind in self._kinds)
        is_wanted = np.zeros(ours.shape[1], bool)
        is_wanted[self._pairs.product] = True
        entries = np.flatnonzero(is_wanted.take(ours.indices)).astype(ours.indptr.dtype)
        if len(entries) < len(chunk) // 8:
            every = np.searchsorted(ours.indptr, entries, "right") - 1
        else:
            every = np.arange(len(chunk), dtype=np.int32).repeat(np.diff(ours.indptr))[entries]
        starts = theirs.indptr[every]
        sizes = theirs.indptr[every + 1] - starts
        ends = np.searchsorted(sizes.cumsum(), np.arange(0, sizes.sum(), _PAIRS_AT_ONCE)[1:])
        for own in map(slice, [0, *ends], [*ends, None]):
            firsts = ours.indices[entries[own]].repeat(sizes[own])
            others = theirs.indices[spans(starts[own], sizes[own])]
            likely = np.flatnonzero(self._sieve.take(_sifted(firsts) ^ others))
            keys = Pairs(firsts[likely], others[likely]).keys
            places = np.searchsorted(self._keys, keys)
            is_one = self._keys.take(places, mode="clip") == keys
            yield self._places[places[is_one]], every[own].repeat(sizes[own])[likely[is_one]]


def _sifted(columns: Array) -> Array:
    return np.asarray(columns.astype(np.int32, copy=False) * np.int32(40_503) & _SIEVE - 1)
