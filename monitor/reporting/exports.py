"""Looks, signals, decisions, watches and cases as CSV or xlsx. No cell is ever a formula."""

import csv
import io
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, Literal

from sqlalchemy import Connection

from monitor.errors import InputError
from monitor.service.review import reviewing
from monitor.service.runtime import Runtime
from monitor.service.series.listing import CaseLine
from monitor.store import looks, overview
from monitor.store.analyses import StoredAnalysis
from monitor.store.encoding import chunks

ExportName = Literal["looks", "signals", "decisions", "watches"]
Form = Literal["csv", "xlsx"]
Row = dict[str, Any]
Analyses = Sequence[StoredAnalysis]

SHEET_ROWS = 1_048_576

_PAIRS = ("rr_interval", "hpd", "region")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def export(runtime: Runtime, table: ExportName, rows: Analyses, form: Form, file: IO[bytes]) -> int:
    """Write one table about these analyses, and return its number of rows."""
    source, first = _TABLES[table]
    with runtime.database.read() as connection:
        return write_rows(source(connection, rows), table, first, form, file)


def export_cases(lines: Iterable[CaseLine], form: Form, file: IO[bytes]) -> int:
    def row(line: CaseLine) -> Row:
        own = line.as_json()
        strata = {name: value for name, value in own.pop("strata").items() if name not in own}
        own["outcomes"] = own["outcomes"] or (None if own["outcomes"] is None else "none")
        lists = {key: "; ".join(value) for key, value in own.items() if isinstance(value, list)}
        return own | lists | strata

    return write_rows(map(row, lines), "cases", ("id", "feed", "received"), form, file)


def write_rows(
    rows: Iterable[Row], table: str, first: Sequence[str], form: Form, file: IO[bytes]
) -> int:
    columns, count = dict.fromkeys(first), 0
    # Methods and designs add fields of their own, so the columns are known only at the end.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
        for row in map(_flat, rows):
            columns |= dict.fromkeys(row)
            count += 1
            print(json.dumps(row), file=spool)
        if form == "xlsx" and count >= SHEET_ROWS:
            raise InputError(f"{count:,} rows do not fit in a sheet.", "Export as CSV instead.")
        spool.seek(0)
        cells = ([row.get(column) for column in columns] for row in map(json.loads, spool))
        if form == "csv":
            _write_csv(file, list(columns), cells)
        else:
            _write_xlsx(file, table, list(columns), cells)
    return count


def _looks(connection: Connection, rows: Analyses) -> Iterator[Row]:
    for some in chunks(rows, 200):
        by_id = {row.id: row for row in some}
        for look, _ in looks.of_analyses(connection, by_id):
            row = by_id[look.analysis]
            about = {"product": row.product, "event": row.event, "version": row.version}
            yield about | {"analysis": row.id, "batch": look.batch} | json.loads(look.body)


def _signals(connection: Connection, rows: Analyses) -> Iterator[Row]:
    for signal in reviewing.of_analyses(connection, rows):
        last = (signal.pop("decisions") or [{}])[-1]
        yield signal | {key: last.get(key) for key in ("by", "at", "why")}


def _decisions(connection: Connection, rows: Analyses) -> Iterator[Row]:
    for signal in reviewing.of_analyses(connection, rows):
        about = {key: signal[key] for key in ("signal", "watch", "product", "event")}
        yield from (about | decision for decision in signal["decisions"])


def _watches(connection: Connection, rows: Analyses) -> list[Row]:
    return overview.of_analyses(connection, [row.id for row in rows])


_NAMES = ("watch", "product", "event")
_TABLES: dict[ExportName, tuple[Callable[[Connection, Analyses], Iterable[Row]], Sequence[str]]] = {
    "looks": (_looks, (*_NAMES, "version", "analysis", "method", "look", "period")),
    "signals": (_signals, ("signal", *_NAMES, "raised_at", "status", "by", "at", "why")),
    "decisions": (_decisions, ("signal", *_NAMES, "status", "by", "at", "why")),
    "watches": (_watches, (*_NAMES, "version", "analysis", "standing")),
}


def _flat(row: Row) -> Row:
    flat: Row = {}
    for key, value in row.items():
        if key in _PAIRS or key.endswith("_interval"):
            flat[f"{key}_low"], flat[f"{key}_high"] = value or (None, None)
        elif key == "caveats":
            flat[key] = " ".join(value)
        else:
            flat[key] = json.dumps(value) if isinstance(value, list | dict) else value
    return flat


def _write_csv(file: IO[bytes], columns: list[str], rows: Iterable[list[Any]]) -> None:
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")  # Excel needs the byte-order mark
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_inert, row) for row in rows)
    text.detach()


def _inert(value: Any) -> Any:
    """CSV has no types, so text that a spreadsheet would run gets an apostrophe in front."""
    runs = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if runs else value


def _write_xlsx(file: IO[bytes], name: str, columns: list[str], rows: Iterable[list[Any]]) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for place, column in enumerate(columns):
            wide = column in (*_NAMES, "raised_at", "at", "why", "rule", "products", "events")
            sheet.set_column(place, place, 28 if wide else max(len(column) + 2, 11))
        sheet.write_row(0, 0, columns, book.add_format({"bold": True}))
        for line, row in enumerate(rows, 1):
            for place, value in enumerate(row):
                # `write` would take "=1+1" or "{=1+1}" for a formula, and a URL for a link.
                (sheet.write_string if isinstance(value, str) else sheet.write)(line, place, value)
