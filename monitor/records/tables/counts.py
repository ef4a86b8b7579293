"""Count rows and exposure rows. One bad row rejects them all."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from monitor.errors import InputError, quoted
from monitor.records.cells import CellError, parse_text, trimmed
from monitor.records.dates import parse_period
from monitor.records.names import name_key
from monitor.records.numbers import DecimalMark, parse_amount, parse_count
from monitor.records.tables.columns import Parsed, Table
from monitor.records.tables.layout import TableLayout
from monitor.records.tables.selection import is_total
from monitor.records.types import CountRow, ExposureRow, Place

_Parser = Callable[[str], Any]

_COUNTS = ("cases", "controls", "patients")
_AMOUNTS = ("expected", "person_time", "ratio")
_RECENT_SERIALS = range(32_874, 54_789)  # 1990 to 2049
_ALL_STRATA = {"all", "overall", "all ages", "all sites", "all strata"}
_EXCLUDE_IT = "Remove the row, or leave it out with the feed's `exclude`."


def count_rows(table: Table, layout: TableLayout) -> Iterator[CountRow | ExposureRow]:
    """Check the whole table, and return its rows."""
    columns = _parse_columns(table, layout) if len(table.lines) else {}
    _refuse_first_bad_row(table, columns)
    if not columns:
        return iter(())
    _refuse_mixed_periods(table, columns["period"])
    if layout.serial_dates is None:
        _refuse_likely_serials(table, columns["period"])
    _refuse_totals(table, columns)
    unread = [table.remarks.get("ignored columns")]
    if layout.records == "counts" and "doses" in columns and None in columns["doses"].values:
        unread.append(table.columns["doses"].header)
    if any(unread):
        _refuse_twins(table, columns, ", ".join(filter(None, unread)))
    record = CountRow if layout.records == "counts" else ExposureRow
    if record is ExposureRow:
        _refuse_rows_without_exposure(table, columns)
    fields: dict[str, Any] = {name: column.at() for name, column in columns.items()}
    fields.setdefault("stratum", repeat(""))
    fields["place"] = (Place(table.file, line, table.unit) for line in table.lines.tolist())
    return map(record, *(fields.get(name, repeat(None)) for name in record._fields))


def _parse_columns(table: Table, layout: TableLayout) -> dict[str, Parsed]:
    exposure = layout.records == "exposure"
    mark = table.decimal_mark(layout.decimal, ["doses"] if exposure else _COUNTS, _AMOUNTS)
    amount = _optional(partial(parse_amount, signed=exposure), mark)
    doses = amount if exposure else _doses_beside_counts(table, layout, mark)
    order = table.date_order(layout.date_order, table.cells("period"), "period")
    parsers: dict[str, _Parser] = {
        "period": partial(parse_period, order=order, serials=bool(layout.serial_dates)),
        "product": _name,
        "event": _name,
        "stratum": parse_text,
        "cases": partial(parse_count, mark=mark),
        "ratio": _optional(_ratio, mark),
        "controls": _optional(parse_count, mark),
        "patients": _optional(parse_count, mark),
        "expected": amount,
        "person_time": amount,
        "doses": doses,
    }
    return {name: column.parsed(parsers[name]) for name, column in table.columns.items()}


def _name(cell: str) -> str:
    if name := parse_text(cell):
        return name
    raise CellError("is empty", "Give the name in every row, and remove any row of totals.")


def _ratio(cell: str, mark: DecimalMark) -> float:
    if ratio := parse_amount(cell, mark):
        return ratio
    raise CellError("is not above zero", "Give the controls expected for each case.")


def _doses_beside_counts(table: Table, layout: TableLayout, mark: DecimalMark) -> _Parser:
    """How to read the doses in count rows, which few watches use.

    That column must never decide how the others are read, nor refuse a file. A cell of it that
    cannot be read, or can be in two ways, is None, which a watch that needs it will refuse.
    """
    marks: list[DecimalMark] = [mark]
    if not any("." in cell or "," in cell for cell in table.cells(*_COUNTS, *_AMOUNTS)):
        try:
            marks = [table.decimal_mark(layout.decimal, ["doses"], ())]
        except InputError:
            marks = ["point", "comma"]

    def doses(cell: str) -> float | None:
        try:
            readings = {parse_amount(cell, one, signed=True) for one in marks}
        except CellError:
            return None
        return readings.pop() if len(readings) == 1 else None

    return doses


def _optional(parse: Callable[[str, DecimalMark], Any], mark: DecimalMark) -> _Parser:
    return lambda cell: parse(cell, mark) if trimmed(cell) else None


def _refuse_first_bad_row(table: Table, columns: dict[str, Parsed]) -> None:
    errors = [
        InputError(fault.reason, file=fault.file, line=fault.line, unit=table.unit)
        for fault in table.faults[:1]
    ]
    bad = np.zeros(len(table.lines), bool)
    for name, column in columns.items():
        if column.errors:
            refused = column.refused()
            row = int(refused.argmax())
            errors.append(table.error(name, row, column.errors[int(column.codes[row])]))
            bad |= refused
    if errors:
        first = min(errors, key=lambda error: error.line or 0)
        if (total := int(bad.sum()) + len(table.faults)) > 1:
            first.remedy = f"{first.remedy} This is the first of {total:,} bad rows.".strip()
        raise first


def _refuse_mixed_periods(table: Table, periods: Parsed) -> None:
    first = periods.values[periods.codes[0]]
    others = periods.where(lambda period: period.unit != first.unit)
    if others.any():
        row = int(others.argmax())
        unit = periods.values[periods.codes[row]].unit
        remedy = "Use one kind of period throughout."
        if {unit, first.unit} == {"day", "number"}:
            remedy += " If the numbers are a spreadsheet's dates, set `serial_dates: true`."
        problem = f"is a {unit}, but the first period, {quoted(first)}, is a {first.unit}"
        raise table.error("period", row, CellError(problem, remedy))
    table.remarks["periods"] = first.unit


def _refuse_likely_serials(table: Table, periods: Parsed) -> None:
    """Refuse periods such as 44200, 44207 and 44214, which are likely a spreadsheet's dates."""
    numbers = sorted({period.ordinal for period in periods.values if period.unit == "number"})
    if not numbers or numbers[0] not in _RECENT_SERIALS or numbers[-1] not in _RECENT_SERIALS:
        return
    if len(numbers) > 1 and np.diff(numbers).min() >= 7:
        remedy = "Set the feed's `serial_dates` to true if it is a date, or to false."
        raise table.error("period", 0, CellError("may be a spreadsheet's date", remedy))
    table.remarks["periods"] = "number; if they are a spreadsheet's dates, set serial_dates: true"


def _refuse_totals(table: Table, columns: dict[str, Parsed]) -> None:
    """A row that sums up others would count their cases twice."""
    error = CellError("looks like a total of other rows", _EXCLUDE_IT)
    labels = [name for name in ("product", "event") if name in columns]
    for name in labels:
        totals = columns[name].where(is_total)
        if totals.any() and not totals.all():
            raise table.error(name, int(totals.argmax()), error)
    if "stratum" not in columns:
        return
    totals = columns["stratum"].where(lambda stratum: any(map(_is_all, stratum.split(" / "))))
    if not totals.any():
        return
    names = (map(name_key, columns[name].at()) for name in labels)
    keys = list(zip(columns["period"].at(), *names, strict=True))
    split = {key for key, total in zip(keys, totals, strict=True) if not total}
    for row in np.flatnonzero(totals).tolist():
        if keys[row] in split:
            raise table.error("stratum", row, error)


def _is_all(stratum: str) -> bool:
    return is_total(stratum) or name_key(stratum) in _ALL_STRATA


def _refuse_twins(table: Table, columns: dict[str, Parsed], unread: str) -> None:
    """Refuse rows alike in every column that is read: an ignored one may name two sites."""
    codes = np.column_stack(
        [
            np.where(one.where(lambda value: value is None), -1, one.codes)
            for one in columns.values()
        ]
    )
    _, firsts, own = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    for row in np.flatnonzero(firsts[own] != np.arange(len(codes)))[:1]:
        raise InputError(
            f"This row is the same as {table.unit} {table.lines[firsts[own[row]]]} in every column "
            f"that is read. These are not read: {quoted(unread)}.",
            "If one of them tells the rows apart, set `columns: {stratum: ITS NAME}` on the feed. "
            "Otherwise remove the repeat.",
            file=table.file,
            line=int(table.lines[row]),
            unit=table.unit,
        )


def _refuse_rows_without_exposure(table: Table, columns: dict[str, Parsed]) -> None:
    names = [name for name in ("doses", "person_time") if name in columns]
    empty = np.all([columns[name].where(lambda value: value is None) for name in names], axis=0)
    if empty.any():
        remedy = "Give the row's doses or person-time: an empty cell is never read as zero."
        raise table.error(names[0], int(empty.argmax()), CellError("is empty", remedy))
