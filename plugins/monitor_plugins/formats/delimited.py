"""The tables of VAERS and FAERS, row by row, with their columns found by name."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import TextIO

from monitor.plugin import Document, IncompleteError, InputError, open_text
from monitor_plugins.formats.tally import Tally

_LINES_ABOVE_HEADER = 20
_LONGEST_HEADER = 10_000
LONGEST_ROW = 2**22
_BLOCK = 2**16


@dataclass(frozen=True)
class FileLayout:
    """The columns to read. "a|b" is a column with two names; the first one joins the tables."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    delimiters: str = ",;\t|"
    quoted: bool = True
    shortest: str | None = None
    """A row may end after this column, as some spreadsheets drop a row's last empty cells."""
    terminated: str | None = None
    """Where the header has this column, a delimiter may end each row, as in legacy AERS."""


class DelimitedFile:
    """One file. Iterating gives each row's cells: those of `places`, in that order."""

    def __init__(self, document: Document, layout: FileLayout) -> None:
        self.document = document
        self.layout = layout
        self.tally = Tally(document.name)
        self.misshapen: list[str] = []
        """The joining cell of each row that was set aside for its number of fields."""
        with open_text(document) as text:
            self.delimiter, self._header, self.header_line = self._find_header(text)
            self.codec = text.encoding, text.errors  # finding it took a pass over the file
        self.tally.remark("encoding", self.codec[0])
        self.width = len(self._header)
        self.places = {
            name: self._position(name)
            for name in layout.required + layout.optional
            if self.has(name)
        }
        for name in layout.required:
            if not self.has(name):
                raise self.error(f"There is no column {name.replace('|', ' or ')}.")
        if absent := [name for name in layout.optional if not self.has(name)]:
            self.tally.remark("absent columns", ", ".join(absent))

    def has(self, column: str) -> bool:
        return self._position(column) >= 0

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        tally, width = self.tally, len(self._header)
        pick, key = itemgetter(*self.places.values()), self.places[self.layout.required[0]]
        with io.TextIOWrapper(self.document.open(), *self.codec, newline="") as text:
            lines = islice(bounded_lines(text, tally), self.header_line, None)
            reader = csv.reader(
                lines,
                delimiter=self.delimiter,
                quoting=csv.QUOTE_MINIMAL if self.layout.quoted else csv.QUOTE_NONE,
                skipinitialspace=True,
            )
            line = first_line = self.header_line + 1
            try:
                for row in reader:
                    tally.line, line = line, first_line + reader.line_num
                    if len(row) == width and row[key]:
                        tally.read += 1
                        yield pick(row)
                    else:
                        yield from map(pick, self._mend(row))
            except csv.Error:
                raise self.error(
                    "A field is too long, or its quotation mark is never closed.", line
                ) from None

    def _mend(self, row: list[str]) -> list[list[str]]:
        """The rows that an unusual line holds, padded. It is set aside if they are not certain."""
        if not "".join(row).strip():
            return []
        width = len(self._header)
        rows = self._split(row) if len(row) > width else [row]
        if self._shortest() <= len(rows[0]) <= width:
            self.tally.read += len(rows)
            return [cells + [""] * (width - len(cells)) for cells in rows]
        self.tally.read += 1
        self.tally.set_aside(None, f"The row has {len(row)} fields, and the header has {width}.")
        key = self.places[self.layout.required[0]]
        self.misshapen.append(row[key] if key < len(row) else "")
        return []

    def _split(self, row: list[str]) -> list[list[str]]:
        """Drop the delimiter that ends a legacy row, and part rows that lost their line end."""
        if not self.has(self.layout.terminated or "") or row[-1].strip():
            return [row]
        width = len(self._header)
        rows = [row[start : start + width] for start in range(0, len(row) - 1, width)]
        whole = (len(row) - 1) % width == 0 and all(cells[0].isdigit() for cells in rows[1:])
        return rows if whole else [row]

    def _shortest(self) -> int:
        if self.layout.shortest and self.has(self.layout.shortest):
            return self._position(self.layout.shortest) + 1
        return len(self._header) - (not self._header[-1])

    def _position(self, column: str) -> int:
        for name in map(_column_key, filter(None, column.split("|"))):
            if self._header.count(name) > 1:
                raise self.error(f"The column {column} is there twice.")
            if name in self._header:
                return self._header.index(name)
        return -1

    def _find_header(self, text: TextIO) -> tuple[str, list[str], int]:
        joining = self.layout.required[0]
        wanted = set(map(_column_key, joining.split("|")))
        for number in range(1, _LINES_ABOVE_HEADER + 2):
            line = text.readline(_LONGEST_HEADER)
            if not line and number == 1:
                raise IncompleteError(
                    "The file is empty.", "Copy it in again.", file=self.document.name
                )
            for delimiter in self.layout.delimiters:
                header = [_column_key(name) for name in line.split(delimiter)]
                if len(header) > 1 and wanted.intersection(header):
                    return delimiter, header, number
        self.header_line = 1
        raise self.error(f"There is no header with the column {joining.replace('|', ' or ')}.")

    def error(self, cause: str, line: int | None = None) -> InputError:
        return self.document.error(
            cause, "Use the file as its publisher wrote it.", line=line or self.header_line
        )


def bounded_lines(text: TextIO, tally: Tally) -> Iterator[str]:
    """The lines, unless one is endless, or one row is: `tally.line` must move on with each row."""

    def blocks() -> Iterator[io.StringIO]:
        row, held, line = tally.line, 0, 1
        while block := text.read(_BLOCK):
            if tally.line != row:
                row, held = tally.line, 0
            rest = text.readline(LONGEST_ROW)
            held += len(block) + len(rest)
            line += block.count("\n")
            if held >= LONGEST_ROW:
                raise InputError(
                    f"A row is longer than {LONGEST_ROW // 2**20} MiB.",
                    "Use the file as its publisher wrote it.",
                    file=tally.file,
                    line=line,
                )
            line += 1
            yield io.StringIO(block + rest, newline="")

    return chain.from_iterable(blocks())


def _column_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def one_of(documents: Sequence[Document], table: str) -> Document:
    """The only file that holds a table."""
    if len(documents) > 1:
        raise documents[0].error(
            f"This file and {documents[1].name} both hold {table}.",
            "Keep one of them, or give each download its own folder.",
        )
    return documents[0]
