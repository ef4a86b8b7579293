"""What a batch adds to the case ledger.

Nearly every report is the only one of its id, and is new or known word for word. Those are
dealt with by column. Only the others go through `resolve`, one id at a time.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    EVENT,
    PRODUCT,
    ROW,
    Array,
    Block,
    RowKind,
    Statement,
    bare,
    block_of,
)
from monitor.records.cases.index import NO_ROW, CaseIndex, Given
from monitor.records.cases.resolution import alike, resolve
from monitor.records.types import SUPPLEMENT


class CaseChange(NamedTuple):
    blocks: list[Block]
    given: Given
    new: int
    """This and `revised` count cases. One that has been withdrawn is revised."""
    revised: int
    unchanged: int
    """Records that left their case as it was."""


def change_by(
    index: CaseIndex, feed: str, batch: int, blocks: Iterable[Block], replaces: tuple[str, ...] = ()
) -> CaseChange:
    """What a batch would change. The index must hold every earlier batch, and is left as it was."""
    with index.on_trial():
        start = index.rows.size
        for block in blocks:
            index.extend(feed, batch, block)
        return _change(
            index, feed, batch, start, Given(_first_stated(index, feed, start), replaces)
        )


def change_to(index: CaseIndex, feed: str, batch: int, sound: Iterable[Given]) -> CaseChange:
    """The change that leaves a feed as if these were the only batches that it had given."""
    arrival = np.zeros(index.rows.size, np.int64)
    for place, given in enumerate(sound, 1):
        index.note_arrivals(arrival, feed, place, given)
    rows = np.flatnonzero(arrival)
    with index.on_trial():
        given = Given(rows[np.argsort(arrival[rows])], None)
        return _change(index, feed, batch, index.rows.size, given)._replace(unchanged=0)


def _first_stated(index: CaseIndex, feed: str, start: int) -> Array:
    """For each row from `start` on, the feed's first row that says the same."""
    rows, numbers = index.rows, np.arange(start, index.rows.size)
    stated = np.flatnonzero(index.from_feeds([feed]) & (rows["kind"] < RowKind.MERGED.value))
    cases = rows["case"][stated]
    arriving = np.bincount(rows["case"][start:], minlength=len(index.ids.values)) > 0
    stated = stated[arriving[cases] & (np.bincount(cases)[cases] > 1)]
    _, firsts, same = np.unique(_fingerprints(index, stated), True, True)
    first = stated[firsts][same]
    repeats = (stated >= start) & (rows["case"][first] == rows["case"][stated])
    numbers[stated[repeats] - start] = first[repeats]
    return numbers


def _fingerprints(index: CaseIndex, rows: Array) -> Array:
    """64 bits of what each row says, whatever the order of its products and events."""
    names = [name for name in ("case", *(ROW.names or ())) if name != "stands"]
    columns = [(index.rows[name][rows] for name in names)]
    sums = []
    for name, items, layout in (
        ("products", index.products, PRODUCT),
        ("events", index.events, EVENT),
    ):
        places, lengths = index.items_of(name, rows), index.rows[name][rows]
        total = np.zeros(len(rows), np.uint64)
        each = _mixed([items[field][places] for field in layout.names or ()], len(places))
        np.add.at(total, np.repeat(np.arange(len(rows)), lengths), each)
        sums.append(total)
    return _mixed(chain(*columns, sums), len(rows))


def _mixed(columns: Iterable[Array], size: int) -> Array:
    """Each column in turn through the finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = np.zeros(size, np.uint64)
    for column in columns:
        bits = column.view(np.uint64) if column.itemsize == 8 else column.astype(np.uint64)
        state += bits + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            state ^= state >> np.uint64(shift)
            state *= np.uint64(factor)
    return state


def _change(index: CaseIndex, feed: str, batch: int, start: int, given: Given) -> CaseChange:
    rows, ids = index.rows, len(index.ids.values)
    case, before, after = rows["case"], rows["arrival"], rows["arrival"].copy()
    index.note_arrivals(after, feed, batch, given)
    own = index.from_feeds([feed]) & (rows["kind"] != RowKind.ERASED.value)
    concerned = np.flatnonzero(own & (before != after))
    alone = (
        np.bincount(case[own & ((before > 0) | (after > 0))], minlength=ids)[case[concerned]] == 1
    )
    comes, goes = before[concerned] == 0, after[concerned] == 0
    is_whole = rows["kind"][concerned] == RowKind.REPORT.value
    is_whole &= rows["version"][concerned] != SUPPLEMENT
    plain = concerned[alone & (concerned >= start) & is_whole]
    rows["stands"][plain] = True

    unsettled = np.zeros(ids, bool)
    unsettled[case[concerned[~alone | comes | goes]]] = True
    unsettled[case[plain]] = False
    holding = np.flatnonzero(own & (after > 0) & unsettled[case])
    holding = holding[np.lexsort((after[holding], case[holding]))]
    outcomes = _Outcomes(index, start)
    outcomes.resolve(np.flatnonzero(unsettled), holding, index.standing(feed))

    changed = np.zeros(ids, bool)
    changed[case[plain]] = changed[outcomes.cases] = True
    kept = start + np.flatnonzero(after[start:])
    numbers = np.where(given.rows < start, given.rows, start + np.searchsorted(kept, given.rows))
    return CaseChange(
        [*index.blocks(kept), *outcomes.blocks],
        given._replace(rows=numbers),
        len(plain) + outcomes.new,
        len(outcomes.cases) - outcomes.new,
        int((~changed[case[given.rows]]).sum()),
    )


class _Outcomes:
    """Puts cases through `resolve`, and notes those that change and the rows to add for them."""

    def __init__(self, index: CaseIndex, start: int) -> None:
        self.index, self.start = index, start
        self.cases: list[int] = []
        self.new = 0
        self.blocks: list[Block] = []

    def resolve(self, cases: Array, holding: Array, standing: Array) -> None:
        derived = self._derived(cases, holding, standing[cases])
        while some := list(islice(derived, BLOCK_ROWS)):
            self.blocks.append(block_of(some))
            self.blocks[-1].rows["stands"] = True

    def _derived(self, cases: Array, holding: Array, standing: Array) -> Iterator[Statement]:
        """The rows to add for cases that no newly arrived report describes in full."""
        index, rows = self.index, self.index.rows
        stood = (standing != NO_ROW) & (rows["kind"][standing] != RowKind.GONE.value)
        lengths = np.bincount(np.searchsorted(cases, rows["case"][holding]), minlength=len(cases))
        stated = zip(holding.tolist(), self._read(holding), strict=True)
        earlier = self._read(standing[stood & (lengths > 0)])
        for case, length, was in zip(cases.tolist(), lengths.tolist(), stood.tolist(), strict=True):
            statements = dict(islice(stated, length))
            before = next(earlier) if was and length else None
            now = resolve(list(statements.values()))
            if (now and before and alike(now, before)) or not (now or was):
                continue
            self.cases.append(case)
            self.new += not was
            if now is None:
                yield Statement(RowKind.GONE, bare(index.ids.values[case]))
            elif (row := self._arrived_as(now, statements)) is not None:
                rows["stands"][row] = True
            else:
                yield now

    def _arrived_as(self, case: Statement, statements: dict[int, Statement]) -> int | None:
        for row, one in statements.items():
            if row >= self.start and one.kind == RowKind.REPORT and alike(one, case):
                return row
        return None

    def _read(self, rows: Array) -> Iterator[Statement]:
        return chain.from_iterable(block.statements() for block in self.index.blocks(rows))
