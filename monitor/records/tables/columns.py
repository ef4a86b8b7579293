"""A table held by column, each distinct cell once: small in memory, and parsed only once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError, quoted
from monitor.records.cells import ITEM_BREAK, AmbiguousError, CellError
from monitor.records.dates import DateOrder, find_date_order
from monitor.records.numbering import Numbering
from monitor.records.numbers import DecimalMark, find_decimal_mark
from monitor.records.types import SetAside

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Objects = NDArray[np.object_]


def objects(values: Iterable[Any]) -> Objects:
    """An array of any values, tuples included, to be indexed by codes."""
    return np.fromiter(values, dtype=object)


class Parsed(NamedTuple):
    """A column's distinct values, each row's index into them, and those that were refused."""

    values: Objects  # None where refused
    codes: Indices
    errors: Mapping[int, CellError] = {}

    def at(self, rows: Indices | Mask | slice = slice(None)) -> Objects:
        """The values of these rows, or of all."""
        return self.values[self.codes[rows]]

    def refused(self) -> Mask:
        return np.isin(self.codes, list(self.errors))

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.fromiter(map(test, self.values), bool)[self.codes]


class Listed(NamedTuple):
    """A column whose cells hold one item or several."""

    items: Parsed  # those of all its distinct cells, one cell after another
    counts: Indices  # the number of items in each distinct cell
    codes: Indices  # each row's cell

    def _cell_of_item(self) -> Indices:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def where_any(self, test: Callable[[Any], object]) -> Mask:
        cells = np.zeros(len(self.counts), bool)
        cells[self._cell_of_item()[self.items.where(test)]] = True
        return cells[self.codes]

    def unknown_in(self, rows: Mask) -> "Listed":
        """The column with one unknown item in place of these rows' cells."""
        values, codes, errors = self.items
        items = Parsed(objects([*values, None]), np.append(codes, len(values)), errors)
        cells = np.where(rows, len(self.counts), self.codes.astype(np.int64))
        return Listed(items, np.append(self.counts, 1), cells)

    def by_cell(self) -> Parsed:
        """The items' errors, as errors of their cells."""
        refused = self.items.refused()
        cells, codes = self._cell_of_item()[refused].tolist(), self.items.codes[refused].tolist()
        errors = {cell: self.items.errors[code] for cell, code in zip(cells, codes, strict=True)}
        return Parsed(np.empty(len(self.counts), object), self.codes, errors)


class Column(NamedTuple):
    """A column as the file has it."""

    header: str
    cells: list[str]  # distinct
    codes: Indices  # for each row, an index into `cells`

    @classmethod
    def of(cls, header: str, cells: Iterable[str]) -> "Column":
        distinct: Numbering[str] = Numbering()
        return cls(header, distinct.values, distinct.of(cells))

    @classmethod
    def constant(cls, header: str, cell: str, rows: int) -> "Column":
        return cls(header, [cell] if rows else [], np.zeros(rows, np.int8))

    def where(self, test: Callable[[str], object]) -> Mask:
        return np.fromiter(map(test, self.cells), bool)[self.codes]

    def at(self, row: int) -> str:
        return self.cells[int(self.codes[row])]

    def keeping(self, rows: Mask) -> "Column":
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.cells)) > 0
        renumbered = np.cumsum(present, dtype=np.int32) - 1
        return Column(self.header, objects(self.cells)[present].tolist(), renumbered[codes])

    def recoded(self, cells: list[str]) -> "Column":
        """The column with `cells` in place of its distinct cells. Equal ones are merged."""
        column = Column.of(self.header, cells)
        return column._replace(codes=column.codes[self.codes])

    def split(self, separators: Iterable[str]) -> tuple["Column", Indices]:
        """The items in its distinct cells, as a column, and the number that each cell has."""
        cells = self.cells
        for separator in separators:
            cells = list(map(str.replace, cells, repeat(separator), repeat(ITEM_BREAK)))
        counts = np.fromiter(map(str.count, cells, repeat(ITEM_BREAK)), np.int32) + 1
        return Column.of(self.header, ITEM_BREAK.join(cells).split(ITEM_BREAK)), counts

    def parsed(self, parse: Callable[[str], Any]) -> Parsed:
        values = np.empty(len(self.cells), object)
        errors = {}
        for code, cell in enumerate(self.cells):
            try:
                values[code] = parse(cell)
            except CellError as error:
                errors[code] = error.with_traceback(None)
        return Parsed(values, self.codes, errors)


@dataclass(frozen=True)
class Table:
    """Every row that was read is in the columns, among the faults, or left out."""

    file: str
    unit: str
    delimiter: str | None
    lines: Indices
    columns: Mapping[str, Column]  # by our names
    faults: list[SetAside]
    left_out: int
    remarks: dict[str, str]

    @property
    def read(self) -> int:
        return len(self.lines) + len(self.faults) + self.left_out

    def leaving_out(self, rows: Mask) -> "Table":
        if not rows.any():
            return self
        columns = {name: column.keeping(~rows) for name, column in self.columns.items()}
        left_out = self.left_out + int(rows.sum())
        return replace(self, lines=self.lines[~rows], columns=columns, left_out=left_out)

    def cells(self, *names: str) -> list[str]:
        """The distinct cells of those of these columns that the table has."""
        return [cell for name in names if name in self.columns for cell in self.columns[name].cells]

    def error(self, name: str, row: int, error: CellError, private: bool = False) -> InputError:
        """What is wrong with one cell, which is quoted unless it is `private`."""
        column = self.columns[name]
        cell = column.at(row).strip()
        return InputError(
            f"{quoted(cell) if cell and not private else 'The cell'} {error.problem}.",
            error.remedy,
            file=self.file,
            line=int(self.lines[row]),
            column=column.header,
            unit=self.unit,
        )

    def decimal_mark(
        self, given: DecimalMark | None, counts: Sequence[str], amounts: Sequence[str]
    ) -> DecimalMark:
        """The mark that the feed gives, or else the one that these columns show."""
        try:
            mark = given or find_decimal_mark(
                self.cells(*counts), self.cells(*amounts), self.delimiter
            )
        except AmbiguousError as error:
            raise self._ambiguity(error, *counts, *amounts) from None
        self.remarks["decimal mark"] = mark
        return mark

    def date_order(
        self, given: DateOrder | None, dates: Iterable[str], *names: str
    ) -> DateOrder | None:
        """The order that the feed gives, or else the one that the dates of these columns show."""
        try:
            order = given or find_date_order(dates, self.delimiter)
        except AmbiguousError as error:
            raise self._ambiguity(error, *names) from None
        self.remarks["date order"] = order or "not needed"
        return order

    def _ambiguity(self, error: AmbiguousError, *names: str) -> InputError:
        """The error at the first row of these columns that has the ambiguous cell."""
        columns = {name: self.columns[name] for name in names if name in self.columns}
        rows = {name: column.where(error.cell.__eq__) for name, column in columns.items()}
        if not any(found.any() for found in rows.values()):  # it is one of several in its cell
            rows = {n: c.where(lambda cell: error.cell in cell) for n, c in columns.items()}
        name = next(name for name, found in rows.items() if found.any())
        private = name in ("given", "onset", "age")
        return self.error(name, int(rows[name].argmax()), error, private)
