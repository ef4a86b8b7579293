"""The reports of each product and of each event, in each period and stratum."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from monitor.designs.shared.calendar import NO_LIMIT
from monitor.errors import InputError
from monitor.records.arrays import Array, run_starts, unique
from monitor.records.cases.blocks import What
from monitor.records.numbering import Numbering
from monitor.scanning.incidence import Chunk, Pairs, Reports, together
from monitor.stats import scan_evidence

MOST_CELLS = 300_000_000
_CHUNKS_AT_ONCE = 16


class Margins:
    """A *table* is one period and stratum. They lie in the order of their periods."""

    def __init__(self, reports: Reports) -> None:
        self.reports, self.settings = reports, reports.settings
        self.chunks: list[Chunk] = []
        self.tables, self.sizes = np.empty((0, 2), np.int64), np.zeros(0)
        self.product, self.event = np.zeros((2, 0, 0), np.float32)
        self.cases = sparse.csr_array((0, 0), dtype=np.int32)
        """By product and event, over all tables."""
        self._numbers, self.places = Numbering[tuple[int, ...]](), unique()
        """Each table's place, by a number that stays the same when others come."""

    def extend(self, last_period: int = NO_LIMIT) -> list[Chunk]:
        """Take in, and return, the reports of the periods up to this that have come since."""
        new, shape = self.reports.release(last_period), self.shape
        self._make_room(np.vstack([self.tables, *(chunk.tables for chunk in new)]))
        self.reports.gather(self.chunks, new)
        for chunk in new:
            own = self.places[self._numbers_of(chunk)]
            self.sizes[own] += np.bincount(chunk.table, chunk.weight)
            cells = (
                chunk.weight.astype(np.int32),
                (chunk.table, np.arange(len(chunk), dtype=np.int32)),
            )
            for total, incidence in (self.product, chunk.product), (self.event, chunk.event):
                found = (sparse.csr_array(cells) @ incidence).tocoo()
                total[found.col, own[found.row]] += found.data
        self.cases.resize(shape)
        for start in range(0, len(new), _CHUNKS_AT_ONCE):
            some = [(chunk, slice(None)) for chunk in new[start : start + _CHUNKS_AT_ONCE]]
            self.cases = self.cases + together(some, slice(None)).tocsc().tocsr()  # sorted
        self._totals = {"product": self.product.sum(axis=1, dtype=float)}
        self._totals["event"] = self.event.sum(axis=1, dtype=float)
        self.__dict__.pop("by_stratum", None)
        return new

    def reports_of(self, what: What) -> Array:
        """Those of each name, over all tables."""
        return np.asarray(self._totals[what])

    def no_reports(self) -> Chunk:
        names = (sparse.csr_array((0, size), dtype=np.int8) for size in self.shape)
        return Chunk(np.zeros(0, np.int8), np.zeros(0, bool), unique(), self.tables[:0], *names)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.reports.products), len(self.reports.events)

    def _make_room(self, tables: Array) -> None:
        tables, places = np.unique(tables, axis=0, return_inverse=True)
        if sum(self.shape) * len(tables) > MOST_CELLS or max(self.shape) >= 2**21:
            raise InputError(
                f"{sum(self.shape):,} names in {len(tables):,} periods and strata are too many.",
                "Scan with a longer period, or fewer strata.",
            )
        places, sizes = places.ravel()[: len(self.tables)], np.zeros(len(tables))
        product, event = (np.zeros((names, len(tables)), np.float32) for names in self.shape)
        sizes[places] = self.sizes
        product[: len(self.product), places], event[: len(self.event), places] = (
            self.product,
            self.event,
        )
        self.tables, self.sizes, self.product, self.event = tables, sizes, product, event
        numbers = self._numbers.of(map(tuple, tables.tolist()))
        self.places = np.argsort(numbers).astype(np.int32)

    def _numbers_of(self, chunk: Chunk) -> Array:
        return np.array([self._numbers.numbers[a, b] for a, b in chunk.tables.tolist()], np.int32)

    def by_table(self, cases: sparse.csr_array, chunk: Chunk) -> sparse.csr_array:
        """Sum the columns of a chunk's reports, to one for each table by its number."""
        cells = cases.data, self._numbers_of(chunk)[chunk.table[cases.indices]], cases.indptr
        found = sparse.csr_array(cells, shape=(cases.shape[0], len(self.tables)), copy=True)
        found.sum_duplicates()
        return found

    def in_period(self, period: int, products: slice) -> sparse.csr_array:
        """For some products, the reports of one period with each event."""
        parts = [(one, slice(one.before(period), one.before(period + 1))) for one in self.chunks]
        return together([(chunk, own) for chunk, own in parts if own.stop > own.start], products)

    def cases_of(self, pairs: Pairs) -> Array:
        return np.asarray(self.cases[pairs.product, pairs.event] if len(pairs.event) else unique())

    @property
    def periods(self) -> list[tuple[int, slice]]:
        """Each period, with its tables."""
        ends = [*run_starts(self.tables[:, 0]).tolist(), len(self.tables)]
        return [(int(self.tables[start, 0]), slice(start, end)) for start, end in pairwise(ends)]

    @property
    def tested(self) -> Array:
        """Whether each product is."""
        products, chosen = self.reports.products, self.settings.products
        tested = self.reports_of("product") > 0
        return tested & np.isin(products.names, chosen) & products.are_groups if chosen else tested

    def first_seen(self, what: What) -> Array:
        """The period in which each name was first reported."""
        return np.asarray(self.tables[(getattr(self, what) > 0).argmax(axis=1), 0])

    def share(self, products: Array | slice | int, tables: slice = slice(None)) -> Array:
        return np.asarray(self.product[products, tables] / np.maximum(self.sizes[tables], 1))

    def null_share(self, products: Array | slice | int, tables: slice = slice(None)) -> Array:
        return scan_evidence.tilted(self.share(products, tables), self.settings.null_rr)

    def handicap(self, pairs: Pairs, tables: slice = slice(None)) -> Array:
        """That of `scan_evidence`, over some tables. The pairs of one product lie together."""
        found = np.zeros((len(pairs.product), len(scan_evidence.ODDS_RATIOS)))
        for product, own in _by_product(pairs):
            each = scan_evidence.handicaps(self.null_share(product, tables))
            found[own] = self.event[pairs.event[own], tables] @ each
        return found

    def evidence(self, pairs: Pairs) -> Array:
        return scan_evidence.log_evidence(self.cases_of(pairs), self.handicap(pairs))

    def expected(self, pairs: Pairs) -> Array:
        found = np.zeros(len(pairs.product))
        for product, own in _by_product(pairs):
            found[own] = self.event[pairs.event[own]] @ self.share(product)
        return found

    @cached_property
    def by_stratum(self) -> tuple[Array, Array]:
        """The products' shares and the events' reports, with the periods pooled."""
        strata, own = np.unique(self.tables[:, 1], return_inverse=True)
        pool = sparse.csr_array(
            (np.ones(len(own)), (np.arange(len(own)), own)), (len(own), len(strata))
        )
        return (self.product @ pool) / np.maximum(self.sizes @ pool, 1), self.event @ pool


def _by_product(pairs: Pairs) -> list[tuple[int, slice]]:
    ends = [*run_starts(pairs.product).tolist(), len(pairs.product)]
    return [(int(pairs.product[start]), slice(start, end)) for start, end in pairwise(ends)]
