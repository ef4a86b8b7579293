"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import BinaryIO

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from monitor.errors import InputError, nearest, quoted
from monitor.records.archives import open_seekable
from monitor.records.cells import as_cell
from monitor.records.documents import Document
from monitor.records.names import name_key
from monitor.records.tables.grid import Grid, Row, in_chunks
from monitor.records.tables.header import SEARCHED_ROWS, find_header, likeness, refuse_data_above
from monitor.records.tables.layout import TableLayout

MAX_BYTES = 2**30
MAX_CELLS = 20_000_000

_CELL_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


def workbook_grid(document: Document, layout: TableLayout) -> Grid:
    with open_seekable(document) as stream, _damage_reported(document.name):
        _check_size(stream, document.name)
        stream.seek(0)
        with CalamineWorkbook.from_filelike(stream) as workbook:
            names = _sheet_names(workbook, document.name, layout)
            sheets = (workbook.get_sheet_by_name(name) for name in names)
            sheet = _choose_sheet(sheets, document.name, layout)
    rows = _rows(sheet, document.name)
    head = list(islice(rows, SEARCHED_ROWS))
    index = find_header(head, layout)
    chunks = in_chunks(enumerate(chain(head[index + 1 :], rows), index + 2))
    remarks = {"container": "workbook", "sheet": sheet.name}
    grid = Grid(document.name, head[index], index + 1, chunks, remarks)
    refuse_data_above(grid, head[:index], layout)
    return grid


@contextmanager
def _damage_reported(file: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "This is not a workbook, or it is damaged or has a password.",
            "Save it again as xlsx or CSV, without a password.",
            file=file,
        ) from error


def _check_size(stream: BinaryIO, file: str) -> None:
    """Calamine makes room for a sheet's whole rectangle, so one far cell could end the process."""
    too_large = InputError(
        "The workbook is larger than 1 GiB unpacked.", "Save it as CSV.", file=file
    )
    if stream.seek(0, io.SEEK_END) > MAX_BYTES:
        raise too_large
    if not zipfile.is_zipfile(stream):
        return
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large
        for name in archive.namelist():
            if name.lower().endswith(".xml") and _area(archive, name) > MAX_CELLS:
                raise InputError(
                    f"A sheet spans more than {MAX_CELLS:,} cells.",
                    "Delete any stray cell far from the table, or save the table as CSV.",
                    file=file,
                )


def _area(archive: zipfile.ZipFile, name: str) -> int:
    width = height = 0
    text = b""
    with archive.open(name) as member:
        while chunk := member.read(2**20):
            text = text[-500:] + chunk
            if cells := _CELL_REFERENCE.findall(text):
                columns, rows = zip(*cells, strict=True)
                width = max(width, *map(_column_number, set(columns)))
                height = max(height, *map(int, set(rows)))
    return width * height


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _sheet_names(workbook: CalamineWorkbook, file: str, layout: TableLayout) -> list[str]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if layout.sheet is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets]
    if named := [name for name in names if name_key(name) == name_key(layout.sheet)]:
        return named[:1]
    raise InputError(
        f"There is no sheet {quoted(layout.sheet)}. "
        f"The nearest is {quoted(nearest(layout.sheet, names))}.",
        "Correct the feed's `sheet`.",
        file=file,
    )


def _choose_sheet(sheets: Iterator[CalamineSheet], file: str, layout: TableLayout) -> CalamineSheet:
    """The one sheet with the required columns, or else the nearest miss."""
    best, best_likeness = None, (-1, 0)
    for sheet in sheets:
        head = islice(_rows(sheet, file), SEARCHED_ROWS)
        found = max((likeness(row, layout) for row in head), default=(-1, 0))
        if best and found[0] == best_likeness[0] == len(layout.required):
            raise InputError(
                f"The sheets {quoted(best.name)} and {quoted(sheet.name)} both have the columns.",
                "Name the one to read as the feed's `sheet`.",
                file=file,
            )
        if found > best_likeness:
            best, best_likeness = sheet, found
    if best is None:
        raise InputError("The workbook is empty.", "Give it a header and rows.", file=file)
    return best


def _values(sheet: CalamineSheet, file: str) -> Iterator[Sequence[object]]:
    with _damage_reported(file):
        yield from sheet.iter_rows()


def _rows(sheet: CalamineSheet, file: str) -> Iterator[Row]:
    """The rows from row 1. A label or date merged over several rows is given to each."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        merged.setdefault(top, []).append((column - left, bottom))
    running: dict[int, tuple[str, int]] = {}
    for number, values in enumerate(_values(sheet, file)):
        row = list(map(as_cell, values))
        for column, (label, bottom) in running.items():
            if number <= bottom:
                row[column] = label
        for column, bottom in merged.get(number, ()):
            # Not numbers: a count that is merged over two rows must not be counted twice.
            if 0 <= column < len(row) and not isinstance(values[column], int | float):
                running[column] = row[column], bottom
        yield row
