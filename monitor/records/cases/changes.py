"""What a batch adds to the case ledger, given the rows that the ledger has of its cases.

Nearly every report is new, known word for word, or the latest version of a simple case. Those are
dealt with by column. Only the others go through `resolve`, one id at a time.

A statement *holds* from its arrival until its set is replaced or its batch voided. Its `arrival`
orders those that hold, and is 0 for any other row.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitor.records.arrays import Array, among, run_starts
from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    Block,
    Label,
    RowKind,
    Statement,
    joined,
    with_own_labels,
)
from monitor.records.cases.likeness import content, fills_in, overwrites
from monitor.records.cases.packing import bare, block_of
from monitor.records.cases.resolution import alike, resolve
from monitor.records.cases.rows import NO_ROW, Given, Rows, last_of
from monitor.records.hashing import digest
from monitor.records.numbering import Numbering
from monitor.records.types import SUPPLEMENT


class Held(NamedTuple):
    """All the rows that one feed has of some cases."""

    rows: Rows
    arrival: Array


class CaseChange(NamedTuple):
    block: Block
    """The rows to append."""
    given: Given
    ended: Array
    """The numbers of the rows that no longer describe their case."""
    arrivals: tuple[Array, Array]
    """Rows' numbers, and the arrival that each now has."""
    new: int
    """This and the next two count cases. One that has been withdrawn is revised."""
    revised: int
    filled: int
    """Cases that only gain the fields which an earlier release did not keep."""
    unchanged: int
    """Records that revised nothing."""
    overwritten: int
    """Cases that have lost every product or event to a report of the same version."""


def arrival_at(batch: int | Array, places: Array) -> Array:
    return np.asarray((batch << 32) + places)


def arrivals_after(rows: Rows, before: Array, batches: Iterable[tuple[int, Given]]) -> Array:
    """Some rows' arrivals once these batches have given their statements."""
    after = before.copy()
    for batch, given in batches:
        after[rows.block.of_sets(given.replaces or ())] = 0
        own = np.flatnonzero(among(given.rows, rows.numbers))
        after[np.searchsorted(rows.numbers, given.rows[own])] = arrival_at(batch, own)
    return after


def change_by(
    held: Held, blocks: Sequence[Block], batch: int, first_row: int, replaces: tuple[str, ...] = ()
) -> CaseChange:
    """`held` has the cases that the blocks name, and those in the sets that they replace."""
    change = _Change(held, blocks)
    given, after = change.first_stated(), change.before.copy()
    after[change.block.of_sets(replaces)] = 0
    after[given] = arrival_at(batch, np.arange(len(given)))
    return change.to(after, Given(given, replaces), first_row)


def change_to(held: Held, sound: Iterable[tuple[int, Given]], first_row: int) -> CaseChange:
    """The change that leaves some cases as if their feed had given only these batches."""
    after = arrivals_after(held.rows, np.zeros_like(held.arrival), sound)
    return _Change(held, ()).to(after, Given(np.empty(0, np.int64), None), first_row)


def only_filling(held: Held, blocks: Sequence[Block], batch: int) -> Block:
    """Those reports that fill in a row which `batch` gave, and which nothing has overruled."""
    change = _Change(held, blocks)
    rows = change.block.rows
    reports = np.flatnonzero(rows["kind"] == RowKind.REPORT.value)
    reports = reports[np.argsort(change.before[reports], kind="stable")]  # those arriving first
    keys = digest(*(column[reports] for column in (change.case, rows["version"], rows["part"])))
    same = np.unique(keys, return_inverse=True)[1]
    latest = reports[last_of(same, np.arange(len(reports)))[same]]
    own = (reports >= change.start) & (change.before[latest] >> 32 == batch)
    new = reports[own][fills_in(change.block, latest[own], reports[own], dates=False)]
    return change.block.take(np.sort(new))


class _Change:
    """The rows held, and after them those that arrive, in one block."""

    def __init__(self, held: Held, blocks: Sequence[Block]) -> None:
        self.numbers, self.start = held.rows.numbers, len(held.arrival)
        self.labels = Numbering[Label]()
        self.block = joined([held.rows.block, *blocks], self.labels)
        self.before = np.append(held.arrival, np.zeros(len(self.block.ids) - self.start, np.int64))
        self.ids = Numbering[str]()
        self.case, self.size = self.ids.of(self.block.ids), len(self.ids.values)
        rows = self.block.rows
        stood = np.flatnonzero(rows["stands"][: self.start])
        self.standing = last_of(self.case[stood], stood, self.size)
        is_case = np.append(rows["kind"] != RowKind.GONE.value, False)  # NO_ROW picks the last
        self.was_case = is_case[self.standing]

    def first_stated(self) -> Array:
        """For each row that arrives, the first row that says the same."""
        rows, found = self.block.rows, np.arange(self.start, len(self.case))
        stated = np.flatnonzero(rows["kind"] < RowKind.MERGED.value)
        keys = digest(*(one[stated] for one in (self.case, rows["version"], rows["kind"])))
        _, same, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        stated, keys = stated[sizes[same] > 1], keys[sizes[same] > 1]
        keys = digest(keys, rows["set"][stated], content(self.block, stated))
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True)
        first = stated[firsts][same]
        repeats = (stated >= self.start) & (self.case[first] == self.case[stated])
        found[stated[repeats] - self.start] = first[repeats]
        return found

    def to(self, after: Array, given: Given, first_row: int) -> CaseChange:
        """The change to these arrivals. `given` names rows by their places here."""
        start, case = self.start, self.case
        after[self.block.rows["kind"] == RowKind.ERASED.value] = 0
        moved = np.flatnonzero(self.before != after)
        is_alone = np.bincount(case[(self.before > 0) | (after > 0)], minlength=self.size) == 1
        comes_or_goes = (self.before[moved] == 0) | (after[moved] == 0)
        unsettled = np.zeros(self.size, bool)
        unsettled[case[moved[comes_or_goes | ~is_alone[case[moved]]]]] = True

        plain = self._plain(self._holding(after, unsettled))
        self.block.rows["stands"][plain] = True
        unsettled[case[plain]] = False
        derived = self._derived(np.flatnonzero(unsettled), self._holding(after, unsettled))
        added = [block_of(some) for some in iter(lambda: list(islice(derived, BLOCK_ROWS)), [])]
        for block in added:
            block.rows["stands"] = True
        whole = joined([self.block, *added], self.labels) if added else self.block
        case = np.append(case, self.ids.of(whole.ids[len(case) :]))

        standing = start + np.flatnonzero(whole.rows["stands"][start:])
        earlier, was_case = self.standing[case[standing]], self.was_case[case[standing]]
        filled = fills_in(whole, earlier[was_case], standing[was_case])
        changed = np.zeros(self.size, bool)
        changed[case[standing]] = True
        changed[case[standing[was_case][filled]]] = False

        kept = np.append(start + np.flatnonzero(after[start:]), np.arange(len(after), len(case)))
        numbers = np.append(self.numbers, np.full(len(case) - start, NO_ROW))
        numbers[kept] = first_row + np.arange(len(kept))
        return CaseChange(
            with_own_labels(whole.take(kept)),
            given._replace(rows=numbers[given.rows]),
            np.sort(numbers[earlier[was_case]]),
            (numbers[moved], after[moved]),
            new=int((~was_case).sum()),
            revised=int((~filled).sum()),
            filled=int(filled.sum()),
            unchanged=int((~changed[case[given.rows]]).sum()),
            overwritten=int(overwrites(whole, earlier[was_case], standing[was_case]).sum()),
        )

    def _holding(self, arrival: Array, cases: Array) -> Array:
        """The statements that hold for some cases, by case and then by arrival."""
        holding = np.flatnonzero((arrival > 0) & cases[self.case])
        return holding[np.lexsort((arrival[holding], self.case[holding]))]

    def _plain(self, holding: Array) -> Array:
        """The reports that arrive, describe their case in full, and change it."""
        rows, case = self.block.rows.take(holding), self.case[holding]
        ends = np.append(run_starts(case), len(case))
        last = np.repeat(ends[1:] - 1, np.diff(ends))
        is_odd = (rows["kind"] != RowKind.REPORT.value) | (rows["version"] == SUPPLEMENT)
        is_odd |= (rows["version"] > rows["version"][last]) | (rows["part"] != rows["part"][last])
        is_odd |= (rows["received"] < rows["received"][last]) | (rows["set"] != rows["set"][last])
        is_plain = np.bincount(case[is_odd], minlength=self.size) == 0
        plain = holding[ends[1:] - 1]
        plain = plain[(plain >= self.start) & is_plain[self.case[plain]]]

        earlier, versions = self.standing[self.case[plain]], self.block.rows["version"]
        tied = np.flatnonzero((earlier != NO_ROW) & (versions[earlier] == versions[plain]))
        same = content(self.block, earlier[tied]) == content(self.block, plain[tied])
        return np.delete(plain, tied[same])

    def _derived(self, cases: Array, holding: Array) -> Iterator[Statement]:
        """The rows to add for cases that no newly arrived report describes in full."""
        stood = self.was_case[cases]
        lengths = np.bincount(np.searchsorted(cases, self.case[holding]), minlength=len(cases))
        stated = zip(holding.tolist(), self.block.take(holding).statements(), strict=True)
        earlier = self.block.take(self.standing[cases[stood & (lengths > 0)]]).statements()
        for case, length, was in zip(cases.tolist(), lengths.tolist(), stood.tolist(), strict=True):
            statements = dict(islice(stated, length))
            before = next(earlier) if was and length else None
            now = resolve(list(statements.values()))
            if (now and before and alike(now, before)) or not (now or was):
                continue
            if now is None:
                yield Statement(RowKind.GONE, bare(self.ids.values[case]))
            elif (row := self._arrived_as(now, statements)) is not None:
                self.block.rows["stands"][row] = True
            else:
                yield now

    def _arrived_as(self, case: Statement, statements: dict[int, Statement]) -> int | None:
        for row, one in statements.items():
            if row >= self.start and one.kind == RowKind.REPORT and alike(one, case):
                return row
        return None
