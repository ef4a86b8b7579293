"""Which products and events each report has, as sparse matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from monitor.designs.cases.slices import CaseSlice
from monitor.designs.shared.calendar import periods_of
from monitor.records.arrays import Array
from monitor.records.cases.blocks import SERIOUSNESS, What
from monitor.scanning.naming import Columns
from monitor.scanning.settings import ScanSettings

_SMALL = 60_000  # reports


class Pairs(NamedTuple):
    """Pairs by the numbers of their columns. For two products, `event` is the second."""

    product: Array
    event: Array

    @property
    def keys(self) -> Array:
        return np.asarray(self.product.astype(np.int64) << 32 | self.event)

    @classmethod
    def of(cls, keys: Array) -> "Pairs":
        return cls(keys >> 32, keys & 0xFFFFFFFF)

    def take(self, places: Array | slice) -> "Pairs":
        return Pairs(self.product[places], self.event[places])


@dataclass
class Chunk:
    """Some reports, in the order of their periods. One with the weight -1 takes another back."""

    weight: Array
    serious: Array
    table: Array
    """Each one's place in `tables`."""
    tables: Array
    """Rows of a period and a stratum, in order."""
    product: sparse.csr_array
    event: sparse.csr_array

    def __len__(self) -> int:
        return len(self.weight)

    def before(self, period: int) -> int:
        """How many are of earlier periods."""
        tables = np.searchsorted(self.tables[:, 0], period).astype(self.table.dtype)
        return int(np.searchsorted(self.table, tables))

    def take(self, rows: slice | Array) -> "Chunk":
        used, table = np.unique(self.table[rows], return_inverse=True)
        own = self.weight[rows], self.serious[rows], table.astype(np.int32), self.tables[used]
        return Chunk(*own, self.product[rows], self.event[rows])

    def joined(self, other: "Chunk") -> "Chunk":
        tables, places = np.unique(
            np.vstack([self.tables, other.tables]), axis=0, return_inverse=True
        )
        table = places.ravel()[np.append(self.table, other.table + len(self.tables))]
        return Chunk(
            np.append(self.weight, other.weight),
            np.append(self.serious, other.serious),
            table,
            tables,
            sparse.vstack([self.product, other.product], "csr"),
            sparse.vstack([self.event, other.event], "csr"),
        ).take(np.argsort(table, kind="stable"))


def together(parts: Sequence[tuple[Chunk, slice]], products: slice) -> sparse.csr_array:
    """For some products, the reports with each event, among some rows of some chunks."""
    ours = sparse.vstack([one.product[own] for one, own in parts], "csr")
    theirs = sparse.vstack([one.event[own] for one, own in parts], "csr")
    weights = np.concatenate([one.weight[own] for one, own in parts])
    ours.data = weights.repeat(np.diff(ours.indptr)).astype(np.int32)
    return ours.T.tocsr()[products] @ theirs


class Reports:
    """Turns case reports into chunks, of about 50 bytes a report, and holds them until released."""

    def __init__(self, settings: ScanSettings, products: Columns, events: Columns) -> None:
        self.settings, self.products, self.events = settings, products, events
        self._held: list[Chunk] = []

    def add(self, cases: CaseSlice) -> None:
        settings, received = self.settings, cases.column("received")
        counts = cases.passes(settings.filter) & (cases.now != 0)
        if settings.until:
            counts &= received <= settings.until.toordinal()
        if not len(own := np.flatnonzero(counts)):
            return
        strata, codes = np.unique(cases.stratum_codes(settings.strata)[own], return_inverse=True)
        periods = periods_of(received[own], settings.period).astype(np.int64)
        keys, table = np.unique(periods * len(strata) + codes, return_inverse=True)
        order = np.argsort(table, kind="stable")
        own = own[order]
        chunk = Chunk(
            cases.now[own],
            cases.column("serious")[own] == SERIOUSNESS.index(True),
            table[order].astype(np.int32),
            np.column_stack([keys // len(strata), strata[keys % len(strata)]]),
            self._incidence(cases, "product", own),
            self._incidence(cases, "event", own),
        )
        self.gather(self._held, [chunk])

    def release(self, last_period: int) -> list[Chunk]:
        """Give up the reports of the periods up to this."""
        held, self._held, found = self._held, [], list[Chunk]()
        for chunk in held:
            if (end := chunk.before(last_period + 1)) in (0, len(chunk)):
                (found if end else self._held).append(chunk)
            else:
                found.append(chunk.take(slice(end)))
                self._held.append(chunk.take(slice(end, None)))
        return found

    def gather(self, chunks: list[Chunk], new: Sequence[Chunk]) -> None:
        """Add to a list, in which all have every column, and small ones are joined."""
        for chunk in (*chunks, *new):
            chunk.product.resize(len(chunk), len(self.products))
            chunk.event.resize(len(chunk), len(self.events))
        for chunk in new:
            is_small = chunks and len(chunks[-1]) + len(chunk) <= _SMALL
            chunks.append(chunks.pop().joined(chunk) if is_small else chunk)

    def _incidence(self, cases: CaseSlice, what: What, own: Array) -> sparse.csr_array:
        items = cases.items_of(what, own)
        owners = np.repeat(np.arange(len(own)), cases.column(f"{what}s")[own])
        if what == "product":
            counts, columns = cases.count_for(what, items, self.settings.filter), self.products
        else:
            counts, columns = ~cases.are_ruled_out(items), self.events
        labels = cases.block.items(what)["label"][items[counts]]
        return columns.incidence(cases.block.labels, labels, owners[counts], len(own))
