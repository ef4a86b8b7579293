"""Making a block, from reports or from their columns."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import (
    BETWEEN_NUMBERS,
    EVENT,
    PRODUCT,
    ROW,
    Block,
    Label,
    Statement,
    stored,
)
from monitor.records.numbering import Numbering
from monitor.records.types import CaseReport, Event, Product

_AS_LABEL: dict[str, Callable[[Any], Label]] = {
    "names": lambda names: names or (),
    "lot": lambda lot: (lot,) if lot else (),
    "strata": lambda pairs: tuple(chain(*pairs or ())),
}
_OF_A_ROW = "version", "part", "received", "age", "sex", "serious", "strata", "outcomes"


class Coded(NamedTuple):
    """A column with few distinct values: those values, and each row's place among them."""

    values: Sequence[Any]
    codes: Array

    def take(self, rows: Array) -> "Coded":
        """The rows at these places, or those of a mask."""
        return Coded(self.values, self.codes[rows])

    def where(self, test: Callable[[Any], object]) -> Array:
        """Whether each row's value passes a test."""
        return np.array([bool(test(value)) for value in self.values], bool)[self.codes]


Columns = Mapping[str, Coded | Sequence[Any] | Array]


def block_of_columns(reports: Columns, products: Columns, events: Columns) -> Block:
    """Many case reports at once, for `Format.read_blocks`.

    The keys are the fields of `CaseReport`, `Product` and `Event`, and those with a default may be
    left out. `products` and `events` also have `report`: the place of each one's report. A column
    is `Coded` or a list of values, but `id` and `numbers` are lists.

    >>> block = block_of_columns(
    ...     {"id": ["a"], "version": [1], "received": [date(2021, 1, 4)]},
    ...     {"report": [0], "names": [("vax",)]},
    ...     {"report": [0, 0], "names": Coded([("rash",), ("fever",)], np.array([1, 0]))},
    ... )
    >>> [event.names for event in next(block.reports()).events]
    [('fever',), ('rash',)]
    """
    ids: list[Any] = list(reports["id"])
    labels = Numbering[Label]([()])
    rows = np.zeros(len(ids), ROW)
    for name in _OF_A_ROW:
        rows[name] = _as_stored(CaseReport, name, reports, labels)
    items = []
    for record, layout, columns in (Product, PRODUCT, products), (Event, EVENT, events):
        owners = np.asarray(columns["report"], np.int64)
        items.append(np.zeros(len(owners), layout))
        for name, field in zip(layout.names or (), record._fields, strict=True):
            items[-1][name] = _as_stored(record, field, columns, labels)
        if (np.diff(owners) < 0).any():
            items[-1] = items[-1].take(np.argsort(owners, kind="stable"))
        rows[f"{record.__name__.lower()}s"] = np.bincount(owners, minlength=len(ids))
    numbers = reports.get("numbers", [()] * len(ids))
    return Block(ids, list(map(BETWEEN_NUMBERS.join, numbers)), labels.values, rows, *items)


def _as_stored(record: type[Any], name: str, columns: Columns, labels: Numbering[Label]) -> Array:
    column = columns[name] if name in columns else [record._field_defaults[name]]
    if isinstance(column, Coded):
        return np.asarray(_as_stored(record, name, {name: column.values}, labels)[column.codes])
    if name not in _AS_LABEL:
        return stored(name, column)
    distinct = Numbering[Any]()
    codes = distinct.of(column)
    return labels.of(list(map(_AS_LABEL[name], distinct.values)))[codes]


def block_of_reports(reports: Sequence[CaseReport]) -> Block:
    """For speed, Python code runs for each column, and not for each report."""
    fields = _by_column(CaseReport, reports)
    items = [
        _by_column(record, list(chain.from_iterable(own)))
        | {"report": np.repeat(np.arange(len(reports)), list(map(len, own)))}
        for record, own in ((Product, fields["products"]), (Event, fields["events"]))
    ]
    return block_of_columns(fields, *items)


def _by_column(record: type[Any], records: Sequence[Any]) -> dict[str, Any]:
    columns = zip(*records, strict=True) if records else [()] * len(record._fields)
    return dict(zip(record._fields, columns, strict=True))


def block_of(statements: Sequence[Statement]) -> Block:
    kinds, reports, sets, ruled_out, brief = zip(*statements, strict=True)
    block = block_of_reports(reports)
    labels = Numbering(block.labels)
    block.rows["kind"], block.rows["ruled_out"], block.rows["brief"] = kinds, ruled_out, brief
    block.rows["set"] = labels.of(sets)
    return block._replace(labels=labels.values)


def bare(id_: str, version: int = 0, events: tuple[Event, ...] = ()) -> CaseReport:
    """The empty report that fills a row of another kind, such as a nullification."""
    return CaseReport(id_, version, date.min, (), events)
