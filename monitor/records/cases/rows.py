"""Rows of the case ledger, which are numbered in the order of their batches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import Block, RowKind, joined
from monitor.records.numbering import Numbering

NO_ROW = -1


class Given(NamedTuple):
    """The statements that a batch gave, whether they were new or the ledger had them."""

    rows: Array
    """In the order of their arrival."""
    replaces: tuple[str, ...] | None = ()
    """The sets whose earlier statements no longer hold. A voiding has None."""


class Rows(NamedTuple):
    """Some rows, with the number, batch and feed of each. The numbers rise."""

    block: Block
    numbers: Array
    batches: Array
    feeds: Array

    def take(self, places: Array) -> "Rows":
        return Rows(self.block.take(places), *(column[places] for column in self[1:]))

    @property
    def are_cases(self) -> Array:
        """Whether each row has stood for a case, from its own batch until another row did."""
        rows = self.block.rows
        return np.asarray(rows["stands"] & (rows["kind"] != RowKind.GONE.value))

    def standing(self, batch: int | None = None) -> Array:
        """The places of the rows that describe a case as of a batch.

        These rows must include all those of their cases.
        """
        stands = self.block.rows["stands"]
        places = np.flatnonzero(stands if batch is None else stands & (self.batches <= batch))
        cases = Numbering[tuple[str, str]]()
        ids = map(self.block.ids.__getitem__, places.tolist())
        last = last_of(cases.of(zip(self.feeds[places], ids, strict=True)), places)
        return np.sort(last[self.are_cases[last]])


def together(parts: Sequence[Rows]) -> Rows:
    """Rows that follow one another, as one."""
    if len(parts) == 1:
        return parts[0]
    columns = (
        np.concatenate([np.empty(0, kind), *(part[n] for part in parts)])
        for n, kind in enumerate((np.int64, np.int64, object), 1)
    )
    return Rows(joined(part.block for part in parts), *columns)


def last_of(groups: Array, places: Array, size: int = 0) -> Array:
    """The greatest place in each group, or NO_ROW."""
    last = np.full(max(size, groups.max(initial=-1) + 1), NO_ROW)
    np.maximum.at(last, groups, places)
    return last
