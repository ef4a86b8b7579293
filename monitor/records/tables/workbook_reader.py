"""The calls to calamine. They run in a confined process, which imports as little as it can."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import IO

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from monitor.records.cells import as_cell

_CELLS_AT_ONCE = 2**16


class WorkbookReader:
    def open(self, stream: IO[bytes]) -> None:
        try:
            self._workbook = CalamineWorkbook.from_filelike(stream)
        except CalamineError:
            _raise_if_too_large(stream)
            raise

    def sheets(self) -> dict[str, bool]:
        """The worksheets' names, and whether each is visible."""
        return {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def load(self, name: str) -> tuple[int, int]:
        """Makes this the current sheet, and gives its rows and columns, counted from A1."""
        vars(self).pop("_current", None)  # to free its memory first
        with _own_limit_told():
            self._current = self._workbook.get_sheet_by_name(name)
        bottom, right = self._current.end or (-1, -1)
        return bottom + 1, right + 1

    def head(self, count: int) -> list[list[str]]:
        return list(islice(_rows(self._current), count))

    def choose(self) -> None:
        """Makes the current sheet the one that `more_rows` reads."""
        self._rows = _rows(self._current)
        self._at_once = _CELLS_AT_ONCE // (self._current.width + 1) + 1

    def more_rows(self) -> list[list[str]]:
        return list(islice(self._rows, self._at_once))


@contextmanager
def _own_limit_told() -> Iterator[None]:
    """Raise MemoryError where calamine refuses a sheet as too large, as its newer versions do."""
    try:
        yield
    except CalamineError as error:
        if "limit exceeded" in str(error).lower():
            raise MemoryError from None
        raise


def _raise_if_too_large(stream: IO[bytes]) -> None:
    """Reopen an xls or ods by path, since only then does calamine say that it is too large."""
    stream.seek(0)
    suffix = ".ods" if stream.read(2) == b"PK" else ".xls"
    stream.seek(0)
    with tempfile.NamedTemporaryFile(suffix=suffix) as copy, _own_limit_told():
        shutil.copyfileobj(stream, copy)
        copy.flush()
        CalamineWorkbook.from_path(copy.name)


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    """The rows from row 1. A label or date merged over several rows is given to each."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        merged.setdefault(top, []).append((column - left, bottom))
    running: dict[int, tuple[str, int]] = {}
    values: Sequence[object]
    for number, values in enumerate(sheet.iter_rows()):
        row = list(map(as_cell, values))
        for column, (label, bottom) in running.items():
            if number <= bottom:
                row[column] = label
        for column, bottom in merged.get(number, ()):
            # Not numbers: a count that is merged over two rows must not be counted twice.
            if 0 <= column < len(row) and not isinstance(values[column], int | float):
                running[column] = row[column], bottom
        yield row
