"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

from monitor.errors import nearest, quoted
from monitor.records.archives import open_seekable
from monitor.records.documents import Document
from monitor.records.names import name_key
from monitor.records.tables.bounds import check_width
from monitor.records.tables.confinement import Ask, confined
from monitor.records.tables.grid import CellGrid, in_chunks
from monitor.records.tables.header import SEARCHED_ROWS, find_header, likeness, refuse_data_above
from monitor.records.tables.layout import TableLayout

MAX_BYTES = 2**30
MAX_CELLS = 20_000_000

_READER = "monitor.records.tables.workbook_reader:WorkbookReader"
_TRIM_IT = "Delete any stray cell far from the table, or save the table as CSV."


@contextmanager
def workbook_grid(document: Document, layout: TableLayout) -> Iterator[CellGrid]:
    too_large = document.error(
        f"A sheet spans more than {MAX_CELLS:,} cells, or holds far more than the file's size "
        "suggests.",
        _TRIM_IT,
    )
    damaged = document.error(
        "This is not a workbook, or it is damaged or has a password.",
        "Save it again as xlsx or CSV, without a password.",
    )
    with open_seekable(document) as stream:
        try:
            _check_size(stream, document)
        except zipfile.BadZipFile:
            raise damaged from None
        stream.seek(0)
        with confined(_READER, stream, too_large, damaged) as ask:
            sheet = _choose_sheet(ask, document, layout)
            rows = chain.from_iterable(iter(partial(ask, "more_rows"), []))
            head = list(islice(rows, SEARCHED_ROWS))
            index = find_header(head, layout)
            chunks = in_chunks(enumerate(chain(head[index + 1 :], rows), index + 2))
            remarks = {"container": "workbook", "sheet": sheet}
            grid = CellGrid(document.name, head[index], index + 1, chunks, remarks)
            refuse_data_above(grid, head[:index], layout)
            yield grid


def _check_size(stream: BinaryIO, document: Document) -> None:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if size <= MAX_BYTES and stream.read(2) == b"PK":
        with zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise document.error("The workbook is larger than 1 GiB unpacked.", "Save it as CSV.")


def _sheet_names(sheets: dict[str, bool], document: Document, layout: TableLayout) -> list[str]:
    if layout.sheet is None:
        return [name for name, visible in sheets.items() if visible]
    if named := [name for name in sheets if name_key(name) == name_key(layout.sheet)]:
        return named[:1]
    raise document.error(
        f"There is no sheet {quoted(layout.sheet)}. "
        f"The nearest is {quoted(nearest(layout.sheet, sheets))}.",
        "Correct the feed's `sheet`.",
    )


def _choose_sheet(ask: Ask, document: Document, layout: TableLayout) -> str:
    """The one sheet with the required columns, or else the nearest miss."""
    best, best_likeness = None, (-1, 0)
    for name in _sheet_names(ask("sheets"), document, layout):
        height, width = ask("load", name)
        if height * width > MAX_CELLS:
            raise document.error(f"A sheet spans more than {MAX_CELLS:,} cells.", _TRIM_IT)
        check_width(width, document.name)
        found = max((likeness(row, layout) for row in ask("head", SEARCHED_ROWS)), default=(-1, 0))
        if best is not None and found[0] == best_likeness[0] == len(layout.required):
            raise document.error(
                f"The sheets {quoted(best)} and {quoted(name)} both have the columns.",
                "Name the one to read as the feed's `sheet`.",
            )
        if found > best_likeness:
            best, best_likeness = name, found
            ask("choose")
    if best is None:
        raise document.error("The workbook is empty.", "Give it a header and rows.")
    return best
