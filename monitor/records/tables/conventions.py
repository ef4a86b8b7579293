"""How one file writes its numbers and dates: as the feed says, or as its cells show."""

from collections.abc import Iterable, Sequence

from monitor.records.cells import AmbiguousError
from monitor.records.dates import DateOrder, find_date_order
from monitor.records.numbers import DecimalMark, find_decimal_mark
from monitor.records.tables.columns import Table
from monitor.records.tables.layout import TableLayout


def decimal_mark(
    table: Table, layout: TableLayout, counts: Sequence[str], amounts: Sequence[str]
) -> DecimalMark:
    try:
        mark = layout.decimal or find_decimal_mark(
            table.cells(*counts), table.cells(*amounts), table.delimiter
        )
    except AmbiguousError as error:
        raise table.ambiguity(error, *counts, *amounts) from None
    table.remarks["decimal mark"] = mark
    return mark


def date_order(
    table: Table, layout: TableLayout, names: Sequence[str], dates: Iterable[str]
) -> DateOrder | None:
    try:
        order = layout.date_order or find_date_order(dates, table.delimiter)
    except AmbiguousError as error:
        raise table.ambiguity(error, *names) from None
    table.remarks["date order"] = order or "not needed"
    return order
