"""From parsed columns straight to the ledger's blocks, with no object for each report."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    EVENT,
    NO_DAY,
    NO_DOSE,
    PRODUCT,
    ROLES,
    ROW,
    SERIOUSNESS,
    SEXES,
    Array,
    Block,
    Label,
    with_own_labels,
)
from monitor.records.tables.case_reports import (
    Cases,
    Field,
    case_fields,
    distinct_items,
    strata_of_each,
)
from monitor.records.tables.columns import Listed, Parsed, Table, factorised
from monitor.records.tables.layout import TableLayout


def _day(day: Any) -> int:
    return int(day.toordinal()) if day else NO_DAY


# A refused cell's value is None, and no row that is used has it.
_AS_STORED: dict[str, Callable[[Any], float]] = {
    "version": int,
    "received": _day,
    "age": lambda age: np.nan if age is None else age,
    "sex": lambda sex: SEXES.index(sex or "unknown"),
    "serious": SERIOUSNESS.index,
    "role": lambda role: ROLES.index(role or "unknown"),
    "given": _day,
    "dose": lambda dose: dose or NO_DOSE,
    "onset": _day,
}


def blocks(
    cases: Cases,
    columns: dict[str, Parsed],
    listed: dict[str, Listed],
    layout: TableLayout,
    table: Table,
) -> Iterator[Block]:
    """The same cases as `case_reports.reports` gives."""
    if not len(cases.rows):
        return iter(())
    fields = case_fields(cases, columns, layout, table)
    labels: list[Label] = [()]
    rows = np.zeros(len(cases.starts), ROW)
    rows["part"] = 1
    for name in "version", "received", "age", "sex", "serious":
        rows[name] = _stored(name, fields[name])
    if layout.strata:
        strata, codes = factorised(strata_of_each(layout.strata, fields, len(rows)))
        rows["strata"] = len(labels) + codes
        labels += (tuple(chain.from_iterable(pairs)) for pairs in strata)
    rows["products"], products = _items("product", PRODUCT, cases, listed, labels)
    rows["events"], events = _items("event", EVENT, cases, listed, labels)
    return _cut(fields["id"], Block([], labels, rows, products, events))


def _items(
    name: str, layout: np.dtype[Any], cases: Cases, listed: dict[str, Listed], labels: list[Label]
) -> tuple[Array, Array]:
    """How many each case has, and the items. Their names are added to `labels`."""
    details = (layout.names or ())[1:]
    (names, *fields), counts = distinct_items(cases, [listed[one] for one in (name, *details)])
    items = np.zeros(len(names.codes), layout)
    items["label"] = len(labels) + names.codes
    labels += (value or () for value in names.values)
    for detail, field in zip(details, fields, strict=True):
        items[detail] = _stored(detail, field)
    return counts, items


def _stored(name: str, field: Field) -> Array:
    values: Array = np.array(list(map(_AS_STORED[name], field.values)))[field.codes]
    return values


def _cut(ids: Field, whole: Block) -> Iterator[Block]:
    products = events = 0
    for start in range(0, len(whole.rows), BLOCK_ROWS):
        own = slice(start, start + BLOCK_ROWS)
        rows = whole.rows[own]
        ends = products + int(rows["products"].sum()), events + int(rows["events"].sum())
        items = whole.products[products : ends[0]], whole.events[events : ends[1]]
        yield with_own_labels(
            Block(ids.values[ids.codes[own]].tolist(), whole.labels, rows, *items)
        )
        products, events = ends
