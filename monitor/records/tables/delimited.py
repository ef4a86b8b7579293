"""CSV and TSV."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from statistics import mode
from typing import TextIO

from monitor.errors import InputError
from monitor.records.tables.bounds import MAX_COLUMNS, check_width
from monitor.records.tables.grid import CellGrid, Cells, Chunk, ColumnChunk, in_chunks
from monitor.records.tables.header import (
    SEARCHED_ROWS,
    find_header,
    is_header,
    likeness,
    refuse_data_above,
)
from monitor.records.tables.layout import DELIMITERS, TableLayout
from monitor.records.types import SetAside

MAX_LINE = 2**20

_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*\s*', re.IGNORECASE)
_FIRST_BLOCK = 2**17  # a file within twice this is read sooner than pyarrow is imported
_BLOCK = 2**21
_MAX_ROW = 2**22  # characters in one row, over all its lines
_HEADER_LINES = 20  # a header's cells may be wrapped
_REQUOTE = 'Put quotes around the whole cell, and write a quote inside it as "".'


def delimited_grid(stream: TextIO, file: str, layout: TableLayout) -> CellGrid:
    lines = _Lines(stream, file)
    head = lines.peek(SEARCHED_ROWS)
    if not any(line.strip() for line in head):
        raise InputError("The file is empty.", "Give it a header line and rows.", file=file)
    if not layout.header:
        return _numbered_grid(lines, head, layout)
    delimiter, rows = _choose_delimiter(head, layout)
    index = find_header(rows, layout)
    check_width(len(rows[index]), file, index + 1)
    lines.skip(index + _lines_in(rows[index]))
    faults: list[SetAside] = []
    chunks = _chunks(lines, delimiter, len(rows[index]), faults)
    remarks = _remarks(delimiter)
    grid = CellGrid(file, rows[index], index + 1, chunks, remarks, "line", delimiter, faults)
    refuse_data_above(grid, rows[:index], layout)
    return grid


def _remarks(delimiter: str) -> dict[str, str]:
    name = next((name for name, mark in DELIMITERS.items() if mark == delimiter), delimiter)
    return {"container": "delimited text", "delimiter": name}


def _numbered_grid(lines: "_Lines", head: list[str], layout: TableLayout) -> CellGrid:
    """A file with no header. Its width is the commonest among its first rows."""

    def width_by(delimiter: str) -> int:
        starts = (start for start, line in enumerate(head) if line.strip())
        return mode(len(_first_row(head[n : n + _HEADER_LINES], delimiter)) for n in starts)

    delimiter = layout.delimiter or max(DELIMITERS.values(), key=width_by)
    check_width(width := width_by(delimiter), lines.file, 1)
    faults: list[SetAside] = []
    header, chunks = [str(n + 1) for n in range(width)], _chunks(lines, delimiter, width, faults)
    return CellGrid(lines.file, header, 0, chunks, _remarks(delimiter), "line", delimiter, faults)


class _Lines:
    """The text still to be read, a line or a block of whole lines at a time."""

    def __init__(self, stream: TextIO, file: str) -> None:
        self.file = file
        self.number = 1  # of the next line
        self.row_start = 1  # the line on which the row that is being read starts
        self.waiting: deque[str] = deque()
        self._stream = stream

    def __iter__(self) -> Iterator[str]:
        size = 0
        while self.waiting or self.put_back(self.read_block(_FIRST_BLOCK)):
            line = self.waiting.popleft()
            size = len(line) + (size if self.number > self.row_start else 0)
            if size > _MAX_ROW:
                cause = f"The row goes on for more than {_MAX_ROW // 2**20} MiB."
                raise InputError(cause, _REQUOTE, file=self.file, line=self.row_start)
            self.number += 1
            yield line

    def peek(self, count: int) -> list[str]:
        while len(self.waiting) < count and self.put_back(self.read_block(_FIRST_BLOCK)):
            pass
        return list(islice(self.waiting, count))

    def skip(self, count: int) -> None:
        for _ in islice(self, count):
            self.row_start = self.number

    def put_back(self, block: str) -> bool:
        self.waiting.extend(io.StringIO(block, newline=""))
        return bool(block)

    def read_block(self, size: int) -> str:
        block = self._stream.read(size)
        rest = self._stream.readline(MAX_LINE)
        block += rest
        if "\0" in block:
            cause = "This is not a table: it holds bytes that are not text."
            raise self._error(block.partition("\0")[0], cause)
        if len(rest) == MAX_LINE:
            raise self._error(block.rstrip(), f"The line is longer than {MAX_LINE // 2**20} MiB.")
        return block.removesuffix("\x1a")  # Ctrl-Z ends files from DOS and some SQL tools

    def _error(self, before: str, cause: str) -> InputError:
        line = self.number + len(self.waiting) + _lines_in([before]) - 1
        return InputError(
            cause, "Save it as CSV, xlsx, JSON or Parquet.", file=self.file, line=line
        )


def _choose_delimiter(head: list[str], layout: TableLayout) -> tuple[str, list[Cells]]:
    """The delimiter that reveals the header, and the row that starts at each line up to it."""
    declared = _DECLARED.fullmatch(head[0])
    given = layout.delimiter or (declared and declared[1])
    attempts = []
    for delimiter in [given] if given else DELIMITERS.values():
        rows: list[Cells] = []
        for start in range(len(head)):
            rows.append(_first_row(head[start : start + _HEADER_LINES], delimiter))
            if is_header(rows[-1], layout):
                return delimiter, rows
        attempts.append((delimiter, rows))
    return max(attempts, key=lambda attempt: max(likeness(row, layout) for row in attempt[1]))


def _first_row(lines: list[str], delimiter: str) -> Cells:
    """Parse one row with a reader of its own, since a title above may leave a quote open."""
    try:
        row = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return []
    return row[: MAX_COLUMNS + 1]  # enough to tell that it is too wide


def _lines_in(row: Cells) -> int:
    text = " ".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def _chunks(
    lines: _Lines, delimiter: str, width: int, faults: list[SetAside]
) -> Iterator[Chunk | ColumnChunk]:
    while True:
        yield from in_chunks(_waiting_rows(lines, delimiter, faults))
        block = lines.read_block(_BLOCK)
        if len(block) >= _FIRST_BLOCK:
            from monitor.records.tables.arrow import plain_rows

            if chunk := plain_rows(block, lines.number, delimiter, width):
                lines.number = chunk.lines.stop
                yield chunk
                continue
        if not lines.put_back(block):
            return


def _waiting_rows(
    lines: _Lines, delimiter: str, faults: list[SetAside]
) -> Iterator[tuple[int, Cells]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    while lines.waiting:
        line = lines.row_start = lines.number
        try:
            row = next(reader)
        except csv.Error as error:
            faults.append(_fault(str(error), lines.file, line, last_line=lines.number - 1))
        else:
            check_width(len(row), lines.file, line)
            yield line, row


def _fault(failure: str, file: str, line: int, last_line: int) -> SetAside:
    """A badly quoted row, if it is clear where the next one starts."""
    if last_line > line or "end of data" in failure:
        raise InputError("A quote opens here and is not closed.", _REQUOTE, file=file, line=line)
    if "field limit" in failure:
        raise InputError(
            f"A cell is longer than {csv.field_size_limit():,} characters.",
            "Export the table without its long text.",
            file=file,
            line=line,
        )
    return SetAside(file, line, None, f"Text follows a closing quote. {_REQUOTE}")
