"""The rows and columns of a file that the feed asks for, under our names."""

from dataclasses import replace

import numpy as np

from monitor.records.cells import ITEM_BREAK, trimmed
from monitor.records.dates import names_a_period
from monitor.records.documents import Document
from monitor.records.names import name_key
from monitor.records.tables.bounds import Allowance
from monitor.records.tables.columns import Column, Mask, Table, objects
from monitor.records.tables.containers import open_grid
from monitor.records.tables.grid import CellGrid
from monitor.records.tables.header import locate, locate_columns
from monitor.records.tables.layout import REQUIRED, TableLayout, header_key, named_columns
from monitor.records.tables.loading import load

TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "totalt", "totaal", "totale"}
TOTALS |= {"gesamt", "summe", "insgesamt"}


def is_total(cell: str) -> bool:
    return name_key(cell).strip(":* ") in TOTALS


def select(document: Document, layout: TableLayout, allowance: Allowance) -> Table:
    with open_grid(document, layout) as grid:
        if not grid.header and grid.header_line is None:  # an empty JSON list names no columns
            return Table(grid.file, grid.unit, None, np.zeros(0, int), {}, [], 0, grid.remarks)
        places = locate_columns(grid, layout)
        filters = {
            key: places[key] if key in places else locate(grid, layout, key)
            for key, _ in (*layout.where, *layout.exclude, *layout.recode)
        }
        anchor = next((places[name] for name in layout.required if places[name]), 0)
        table = load(grid, {*places.values(), *filters.values()}, anchor, allowance)
    table.remarks.update(_column_remarks(grid, layout, places, filters))
    table = _filtered(table, layout, {key: str(place) for key, place in filters.items()})
    columns = {name: table.columns[str(place)] for name, place in places.items()}
    table = replace(table, columns=columns)
    if dated := columns.get(REQUIRED[layout.records][0]):
        table = table.leaving_out(_repeated_headers(table, dated))
        table = table.leaving_out(_totals_at_foot(table, REQUIRED[layout.records][0]))
    table = _combined(table, layout)
    constants = {
        name: Column.constant(f"constants: {name}", cell, len(table.lines))
        for name, cell in layout.constants
    }
    return replace(table, columns={**table.columns, **constants})


def _combined(table: Table, layout: TableLayout) -> Table:
    """Make one column of those that `columns` lists together."""
    columns = dict(table.columns)
    for name, headers in layout.columns:
        if isinstance(headers, tuple):
            parts = [columns.pop(key) for key in named_columns([(name, headers)])]
            cells = (objects(map(trimmed, one.cells))[one.codes] for one in parts)
            mark = " / " if name == "stratum" else ITEM_BREAK
            header = " / ".join(one.header for one in parts)
            columns[name] = Column.of(header, map(mark.join, zip(*cells, strict=True)))
    return replace(table, columns=columns)


def _column_remarks(
    grid: CellGrid, layout: TableLayout, places: dict[str, int], filters: dict[str, int]
) -> dict[str, str]:
    headers = [" ".join(header.split()) for header in grid.header]
    used = {*places.values(), *filters.values()}
    remarks = {
        "columns": ", ".join(
            name if name == headers[place] else f"{name} = {headers[place]}"
            for name, place in places.items()
        ),
        "constants": ", ".join(f"{name} = {cell}" for name, cell in layout.constants),
        "ignored columns": ", ".join(h for i, h in enumerate(headers) if h and i not in used),
    }
    return {topic: value for topic, value in remarks.items() if value}


def _key(cell: str) -> str:
    return name_key(trimmed(cell))


def _has(column: Column, cells: tuple[str, ...]) -> Mask:
    keys = set(map(_key, cells))
    return column.where(lambda cell: _key(cell) in keys)


def _filtered(table: Table, layout: TableLayout, places: dict[str, str]) -> Table:
    """`where` and `exclude` see the cells as the file has them; `recode` comes after."""
    unwanted = np.zeros(len(table.lines), bool)
    for key, cells in layout.where:
        unwanted |= ~_has(table.columns[places[key]], cells)
    for key, cells in layout.exclude:
        unwanted |= _has(table.columns[places[key]], cells)
    if unwanted.any():
        table.remarks["left out by where or exclude"] = f"{unwanted.sum():,} of {table.read:,} rows"
    table = table.leaving_out(unwanted)
    columns = dict(table.columns)
    for key, pairs in layout.recode:
        column, new = columns[places[key]], {_key(old): cell for old, cell in pairs}
        table.remarks[f"recoded {key}"] = f"{_has(column, tuple(new)).sum():,} rows"
        columns[places[key]] = column.recoded([new.get(_key(c), c) for c in column.cells])
    return replace(table, columns=columns)


def _repeated_headers(table: Table, dated: Column) -> Mask:
    """Files that were joined end to end have their headers among the rows."""
    key = header_key(dated.header)
    rows = dated.where(lambda cell: not cell[-1:].isdigit() and header_key(cell) == key)
    for row in np.flatnonzero(rows).tolist():
        rows[row] = all(
            header_key(column.at(row)) == header_key(column.header)
            for column in table.columns.values()
        )
    if rows.any():
        table.remarks["repeated headers"] = f"{rows.sum():,} left out"
    return rows


def _totals_at_foot(table: Table, dated: str) -> Mask:
    """The last rows, if they have no date and call themselves totals."""
    rows = np.zeros(len(table.lines), bool)
    for row in reversed(range(len(rows))):
        labelled = any(is_total(column.at(row)) for column in table.columns.values())
        if not labelled or names_a_period(table.columns[dated].at(row)):
            break
        rows[row] = True
        table.remarks["totals row"] = f"left out, from {table.unit} {table.lines[row]}"
    return rows
