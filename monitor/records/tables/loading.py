"""From a grid to a table: gathering the wanted columns, and noting rows of the wrong shape."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count, dropwhile, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from monitor.records.cells import trimmed
from monitor.records.tables.bounds import Allowance, check_height
from monitor.records.tables.columns import Column, Mask, Table
from monitor.records.tables.grid import CellGrid, Cells, Chunk, ColumnChunk
from monitor.records.types import SetAside

_NOTE = re.compile(r"[#*†]|(?:foot)?notes?\b|sources?\b|generated\b|\(\d+ rows?\b", re.IGNORECASE)


class _LoneCell(NamedTuple):
    line: int
    is_note: bool


def load(grid: CellGrid, places: Collection[int], anchor: int, allowance: Allowance) -> Table:
    """The columns at these places, keyed by place. `anchor` is one that every good row fills."""
    gatherer = _Gatherer(grid, places, anchor)
    rows = 0
    for chunk in grid.chunks:
        known = [len(cells) for cells in gatherer.distinct.values()]
        if isinstance(chunk, ColumnChunk):
            gatherer.add_columns(chunk)
        else:
            gatherer.add_rows(chunk)
        earlier, rows = rows, len(gatherer.lines) + len(grid.faults)
        check_height(rows, grid.file)
        allowance.spend(rows - earlier, sum(map(_text_added, gatherer.distinct.values(), known)))
    return gatherer.table()


def _text_added(cells: dict[str, int], known: int) -> int:
    return sum(map(len, islice(reversed(cells), len(cells) - known)))


class _Gatherer:
    def __init__(self, grid: CellGrid, places: Collection[int], anchor: int) -> None:
        self.grid, self.anchor = grid, anchor
        self.width = len(grid.header)
        self.named_width = max((i + 1 for i, h in enumerate(grid.header) if h.strip()), default=0)
        self.lines = array("q")
        self.widths = array("i")
        self.distinct: dict[int, dict[str, int]] = {
            place: defaultdict(count().__next__) for place in places
        }
        self.codes = {place: array("i") for place in places}
        self.lone: list[_LoneCell] = []  # those since the last full row
        self.after_blank = False

    def add_columns(self, chunk: ColumnChunk) -> None:
        columns = {place: chunk.column(place) for place in self.distinct}
        if not self._all_filled(columns[self.anchor][0]):
            self.add_rows(chunk.by_row(self.width))
            return
        self._note_full_rows(len(chunk.lines))
        self.lines.frombytes(np.arange(chunk.lines.start, chunk.lines.stop, dtype="q").tobytes())
        for place, (cells, indices) in columns.items():
            codes = np.fromiter(map(self.distinct[place].__getitem__, cells), "i", len(cells))
            self.codes[place].frombytes(codes[indices].tobytes())

    def _all_filled(self, anchors: Iterable[str]) -> bool:
        """Whether rows are sure to be neither empty nor notes, which sit in the first column."""
        return self.anchor > 0 and all(map(str.strip, anchors))

    def _note_full_rows(self, rows: int) -> None:
        self.lone, self.after_blank = [], False
        self.widths.extend(array("i", [self.width]) * rows)

    def add_rows(self, chunk: Chunk) -> None:
        lines, rows = chunk
        regular = set(map(len, rows)) == {self.width}
        if regular and self._all_filled(map(itemgetter(self.anchor), rows)):
            self._note_full_rows(len(rows))
        else:
            lines, rows = self._sift(chunk)
        if not rows:
            return
        self.lines.fromlist(list(lines))
        cells = list(zip(*rows, strict=False))
        for place, distinct in self.distinct.items():
            self.codes[place].fromlist(list(map(distinct.__getitem__, cells[place])))

    def _sift(self, chunk: Chunk) -> tuple[Sequence[int], Sequence[Cells]]:
        """The rows that are neither empty nor of a length that cannot fit the header."""
        lines, rows = [], []
        for line, row in zip(*chunk, strict=True):
            filled = list(filter(str.strip, row))
            if not filled:
                self.after_blank = True
                continue
            if len(filled) > 1 or self.grid.header_line is None or self.named_width == 1:
                self.lone = []
            else:
                text = filled[0].strip()
                prose = self.after_blank and " " in text and not text[0].isdigit()
                self.lone.append(_LoneCell(line, prose or bool(_NOTE.match(text))))
            self.after_blank = False
            if len(row) < self.named_width or "".join(row[self.width :]).strip():
                self.grid.faults.append(self._ragged(line, len(row), self.width))
            else:
                lines.append(line)
                rows.append(row)
                self.widths.append(len(row))
        return lines, rows

    def _ragged(self, line: int, cells: int, expected: int) -> SetAside:
        remedy = "Put quotes around any cell that holds the delimiter."
        if cells < expected:
            remedy = "Complete the row, or remove it."
        others = "the header has" if expected == self.width else "other rows have"
        reason = f"The row has {cells} cell{'s' * (cells != 1)} but {others} {expected}. {remedy}"
        return SetAside(self.grid.file, line, None, reason)

    def _notes(self) -> set[int]:
        """The lines below the table: lone cells to the end, from one that reads as a note."""
        return {lone.line for lone in dropwhile(lambda lone: not lone.is_note, self.lone)}

    def _shifted(self, rows: Mask) -> tuple[Mask, list[SetAside]]:
        """Spare delimiters are harmless on every row. On a few, they may have shifted cells."""
        widths = np.asarray(self.widths)
        counts = np.bincount(widths[rows], minlength=self.width + 1)
        usual = self.width if counts[self.width] else int(counts.argmax())
        shifted = rows & (widths > usual)
        found = np.flatnonzero(shifted).tolist()
        return shifted, [self._ragged(self.lines[i], self.widths[i], usual) for i in found]

    def table(self) -> Table:
        grid, lines, notes = self.grid, np.asarray(self.lines), self._notes()
        kept = ~np.isin(lines, list(notes))
        shifted, faults = self._shifted(kept)
        kept &= ~shifted
        faults += [fault for fault in grid.faults if fault.line not in notes]
        faults.sort(key=lambda fault: fault.line or 0)
        columns = {}
        for place, cells in self.distinct.items():
            column = Column(trimmed(grid.header[place]), list(cells), np.asarray(self.codes[place]))
            cells.clear()  # a million ids need not be held twice
            columns[str(place)] = column if kept.all() else column.keeping(kept)
        remarks = dict(grid.remarks)
        if grid.header_line:
            remarks["header"] = f"{grid.unit} {grid.header_line}"
        if notes:
            remarks["notes below the table"] = f"left out, from {grid.unit} {min(notes)}"
        return Table(
            grid.file, grid.unit, grid.delimiter, lines[kept], columns, faults, len(notes), remarks
        )
