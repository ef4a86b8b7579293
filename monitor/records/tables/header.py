"""Finding a table's header below any title, and our columns in it."""

from collections.abc import Sequence

from monitor.errors import InputError, nearest, quoted
from monitor.records.cells import trimmed
from monitor.records.dates import names_a_period
from monitor.records.tables.grid import CellGrid, Cells
from monitor.records.tables.layout import REQUIRED, TableLayout, header_key

SEARCHED_ROWS = 100


def likeness(row: Cells, layout: TableLayout) -> tuple[int, int]:
    """How much a row looks like the header: the required columns in it, and failing that, size."""
    keys = {header_key(trimmed(cell)) for cell in row} - {""}
    found = sum(header_key(header) in keys for header in layout.required.values())
    return found, 0 if found == len(layout.required) else len(keys)


def is_header(row: Cells, layout: TableLayout) -> bool:
    return likeness(row, layout)[0] == len(layout.required)


def find_header(rows: Sequence[Cells], layout: TableLayout) -> int:
    """The index of the first row with all required columns, or else of the nearest miss."""
    return max(range(len(rows)), key=lambda index: likeness(rows[index], layout))


def refuse_data_above(grid: CellGrid, above: Sequence[Cells], layout: TableLayout) -> None:
    """A title may be skipped, but not the rows that sorting a sheet has put above its header."""
    if not is_header(grid.header, layout):
        return
    keys = [header_key(trimmed(cell)) for cell in grid.header]
    places = {name: keys.index(header_key(header)) for name, header in layout.required.items()}
    dated = places.get(REQUIRED[layout.records][0])
    for line, row in enumerate(above, 1):
        filled = all(place < len(row) and row[place].strip() for place in places.values())
        if filled and dated is not None and names_a_period(row[dated]):
            raise InputError(
                f"This looks like data, but the header comes later, in {grid.unit} "
                f"{grid.header_line}.",
                "Move the header above the data.",
                file=grid.file,
                line=line,
                unit=grid.unit,
            )


def locate_columns(grid: CellGrid, layout: TableLayout) -> dict[str, int]:
    """The position of each of our columns that the file has."""
    required = layout.required
    places = {name: locate(grid, layout, header, name) for name, header in required.items()}
    free = {header_key(trimmed(h)) for i, h in enumerate(grid.header) if i not in places.values()}
    for name in layout.names:
        if name not in required and name not in dict(layout.constants) and header_key(name) in free:
            places[name] = locate(grid, layout, name, name)
    given = {*places, *dict(layout.constants)}
    if layout.records == "exposure" and not given & {"doses", "person_time"}:
        raise _missing(grid, layout, "doses", "doses", besides=' or "person_time"')
    return places


def locate(grid: CellGrid, layout: TableLayout, header: str, name: str | None = None) -> int:
    """The position of the one column with this header, for our column `name` or for a filter."""
    key = header_key(header)
    places = [i for i, cell in enumerate(grid.header) if header_key(trimmed(cell)) == key]
    if not places:
        raise _missing(grid, layout, header, name)
    if len(places) > 1:
        raise InputError(
            f"The header occurs twice, as columns {places[0] + 1} and {places[1] + 1}.",
            "Rename or remove one of them.",
            file=grid.file,
            line=grid.header_line,
            column=header,
            unit=grid.unit,
        )
    return places[0]


def _missing(
    grid: CellGrid, layout: TableLayout, header: str, name: str | None, besides: str = ""
) -> InputError:
    if grid.header_line == 0:
        cause = f"There is no column {quoted(header)}: the rows have {len(grid.header)}."
        remedy = "With `header: false`, give each column's number, and check `delimiter`."
        return InputError(cause, remedy, file=grid.file, line=1)
    taken = {header_key(h) for h in (*layout.required.values(), *layout.names)}
    headers = [h for h in map(trimmed, grid.header) if h]
    others = [h for h in headers if header_key(h) not in taken]
    # A first row with none of our columns may be no header at all, but a patient's report.
    private = layout.records == "cases" and grid.header_line and others == headers
    cause = f"There is no column {quoted(header)}{besides}."
    if not private and (closest := nearest(header, others or headers)):
        cause += f" The nearest header is {quoted(closest)}."
    remedy = "Correct the name in the feed's `where`, `exclude` or `recode`."
    if name:
        remedy = f"Add the column, or give its header in the feed's `columns: {{{name}: ...}}`."
    if layout.delimiter is None and grid.header_line and grid.delimiter and len(headers) == 1:
        remedy += " If the line has several columns, set the feed's `delimiter`."
    return InputError(cause, remedy, file=grid.file, line=grid.header_line or 1, unit=grid.unit)
