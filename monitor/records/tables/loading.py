"""From a grid to a table: gathering the wanted columns, and noting rows of the wrong shape."""

import re
from array import array
from collections.abc import Collection, Iterable, Sequence
from operator import itemgetter

import numpy as np

from monitor.records.cells import trimmed
from monitor.records.numbering import Numbering
from monitor.records.tables.bounds import Allowance, check_height
from monitor.records.tables.columns import Column, Mask, Table
from monitor.records.tables.grid import CellGrid, Cells, Chunk, ColumnChunk
from monitor.records.types import SetAside

_NOTE = re.compile(
    r"[#*†]|-{3}|(?:foot)?notes?\b|sources?\b|generated\b|\(\d+ rows?\b", re.IGNORECASE
)


def load(grid: CellGrid, places: Collection[int], anchor: int, allowance: Allowance) -> Table:
    """The columns at these places, keyed by place. `anchor` is one that every good row fills."""
    gatherer = _Gatherer(grid, places, anchor)
    rows = 0
    for chunk in grid.chunks:
        known = [(one.values, len(one.values)) for one in gatherer.distinct.values()]
        if isinstance(chunk, ColumnChunk):
            gatherer.add_columns(chunk)
        else:
            gatherer.add_rows(chunk)
        earlier, rows = rows, len(gatherer.lines) + len(grid.faults)
        check_height(rows, grid.file)
        allowance.spend(rows - earlier, sum(sum(map(len, cells[n:])) for cells, n in known))
    return gatherer.table()


class _Gatherer:
    def __init__(self, grid: CellGrid, places: Collection[int], anchor: int) -> None:
        self.grid, self.anchor = grid, anchor
        self.width = len(grid.header)
        self.named_width = max((i + 1 for i, h in enumerate(grid.header) if h.strip()), default=0)
        self.lines = array("q")
        self.widths = array("i")
        self.distinct = {place: Numbering[str]() for place in places}
        self.codes = {place: array("i") for place in places}
        self.notes: set[int] = set()
        """The lines since the last full row, from the first whose lone cell reads as a note."""
        self.after_blank = False

    def add_columns(self, chunk: ColumnChunk) -> None:
        columns = {place: chunk.column(place) for place in self.distinct}
        if not self._all_filled(columns[self.anchor][0]):
            self.add_rows(chunk.by_row(self.width))
            return
        self._note_full_rows(len(chunk.lines))
        self.lines.frombytes(np.arange(chunk.lines.start, chunk.lines.stop, dtype="q").tobytes())
        for place, (cells, indices) in columns.items():
            self.codes[place].frombytes(self.distinct[place].of(cells)[indices].tobytes())

    def _all_filled(self, anchors: Iterable[str]) -> bool:
        """Whether rows are sure to be neither empty nor notes, which sit in the first column."""
        return self.anchor > 0 and all(map(str.strip, anchors))

    def _note_full_rows(self, rows: int) -> None:
        self.notes, self.after_blank = set(), False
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
            self.codes[place].frombytes(distinct.of(cells[place]).tobytes())

    def _sift(self, chunk: Chunk) -> tuple[Sequence[int], Sequence[Cells]]:
        """The rows that are neither empty nor of a length that cannot fit the header."""
        lines, rows = [], []
        for line, row in zip(*chunk, strict=True):
            filled = list(filter(str.strip, row))
            if not filled:
                self.after_blank = True
                continue
            if len(filled) > 1 or self.grid.header_line is None or self.named_width == 1:
                self.notes.clear()
            else:
                text = filled[0].strip()
                prose = self.after_blank and " " in text and not text[0].isdigit()
                if self.notes or prose or _NOTE.match(text):
                    self.notes.add(line)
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
        is_headers = expected == self.width and self.grid.header_line != 0
        others = "the header has" if is_headers else "other rows have"
        reason = f"The row has {cells} cell{'s' * (cells != 1)} but {others} {expected}. {remedy}"
        return SetAside(self.grid.file, line, None, reason)

    def _shifted(self, rows: Mask) -> tuple[Mask, list[SetAside]]:
        """Find the rows that are wider than usual: a spare delimiter may have shifted cells."""
        widths = np.asarray(self.widths)
        counts = np.bincount(widths[rows], minlength=self.width + 1)
        usual = self.width if counts[self.width] else int(counts.argmax())
        shifted = rows & (widths > usual)
        found = np.flatnonzero(shifted).tolist()
        return shifted, [self._ragged(self.lines[i], self.widths[i], usual) for i in found]

    def table(self) -> Table:
        grid, lines, notes = self.grid, np.asarray(self.lines), self.notes
        kept = ~np.isin(lines, list(notes))
        shifted, faults = self._shifted(kept)
        kept &= ~shifted
        faults += [fault for fault in grid.faults if fault.line not in notes]
        faults.sort(key=lambda fault: fault.line or 0)
        columns = {}
        for place, cells in self.distinct.items():
            codes = np.asarray(self.codes[place])
            column = Column(trimmed(grid.header[place]), cells.values, codes)
            cells.numbers.clear()  # a million ids need not be held twice
            columns[str(place)] = column if kept.all() else column.keeping(kept)
        remarks = dict(grid.remarks)
        if grid.header_line:
            remarks["header"] = f"{grid.unit} {grid.header_line}"
        if notes:
            remarks["notes below the table"] = f"left out, from {grid.unit} {min(notes)}"
        return Table(
            grid.file, grid.unit, grid.delimiter, lines[kept], columns, faults, len(notes), remarks
        )
