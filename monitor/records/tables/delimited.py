"""CSV and TSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from typing import TextIO

from monitor.errors import InputError
from monitor.records.tables.grid import CHUNK_ROWS, Chunk, Grid, Row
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
_LINE_END = re.compile(r"\r\n?|\n")
_HEADER_LINES = 20  # a header's cells may be wrapped
_REQUOTE = 'Put quotes around the whole cell, and write a quote inside it as "".'


def delimited_grid(stream: TextIO, file: str, layout: TableLayout) -> Grid:
    lines = chain.from_iterable(_blocks(stream, file))
    head = list(islice(lines, SEARCHED_ROWS))
    if not any(line.strip() for line in head):
        raise InputError("The file is empty.", "Give it a header line and rows.", file=file)
    delimiter, rows = _choose_delimiter(head, layout)
    index = find_header(rows, layout)
    first_line = index + 1 + _lines_in(rows[index])
    faults: list[SetAside] = []
    body = chain(head[first_line - 1 :], lines)
    chunks = _chunks(body, delimiter, file, first_line, faults)
    name = next((name for name, mark in DELIMITERS.items() if mark == delimiter), delimiter)
    remarks = {"container": "delimited text", "delimiter": name}
    grid = Grid(file, rows[index], index + 1, chunks, remarks, "line", delimiter, faults)
    refuse_data_above(grid, rows[:index], layout)
    return grid


def _blocks(stream: TextIO, file: str) -> Iterator[Iterable[str]]:
    """The lines, many at a time, so that checking them costs next to nothing."""
    line = 1
    while block := stream.read(2**16):
        rest = stream.readline(MAX_LINE)
        block += rest
        if "\0" in block:
            raise InputError(
                "This is not a table: it holds bytes that are not text.",
                "Save it as CSV, xlsx, JSON or Parquet.",
                file=file,
                line=line + len(_LINE_END.findall(block.partition("\0")[0])),
            )
        # Ctrl-Z ends files from DOS and some SQL tools.
        lines = io.StringIO(block.removesuffix("\x1a"), newline="").readlines()
        line += len(lines)
        if len(rest) == MAX_LINE:
            raise InputError(
                f"The line is longer than {MAX_LINE // 2**20} MiB.",
                "Save the table with one row on each line.",
                file=file,
                line=line - 1,
            )
        yield lines


def _choose_delimiter(head: list[str], layout: TableLayout) -> tuple[str, list[Row]]:
    """The delimiter that reveals the header, and the row that starts at each line up to it."""
    declared = _DECLARED.fullmatch(head[0])
    given = layout.delimiter or (declared and declared[1])
    attempts = []
    for delimiter in [given] if given else DELIMITERS.values():
        rows: list[Row] = []
        for start in range(len(head)):
            rows.append(_first_row(head[start : start + _HEADER_LINES], delimiter))
            if is_header(rows[-1], layout):
                return delimiter, rows
        attempts.append((delimiter, rows))
    return max(attempts, key=lambda attempt: max(likeness(row, layout) for row in attempt[1]))


def _first_row(lines: list[str], delimiter: str) -> Row:
    """Each line gets a fresh start, since a title may have a quote that it never closes."""
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return []


def _lines_in(row: Row) -> int:
    text = " ".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def _chunks(
    lines: Iterable[str], delimiter: str, file: str, first_line: int, faults: list[SetAside]
) -> Iterator[Chunk]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        start = first_line + reader.line_num
        rows: list[Row] = []
        failure = ""
        try:
            rows.extend(islice(reader, CHUNK_ROWS))
        except csv.Error as error:
            failure = str(error)
        end = first_line + reader.line_num
        if start == end:
            return
        starts: Sequence[int] = range(start, end + 1)
        if failure or end - start != len(rows):
            starts = list(accumulate(map(_lines_in, rows), initial=start))
        yield Chunk(starts[:-1], rows)
        if failure:
            faults.append(_fault(failure, file, starts[-1], last_line=end - 1))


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
