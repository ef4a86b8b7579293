"""Building case reports from parsed columns, a block of cases at a time.

The work is done on arrays of codes, so that Python code runs for each distinct value rather
than for each row.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from monitor.records.tables.columns import Indices, Objects, Parsed, Table, objects
from monitor.records.tables.layout import TableLayout
from monitor.records.types import CaseReport, Event, Product

DETAILS = {"product": ("role", "given", "dose"), "event": ("onset",)}

_BLOCK = 2**15


class Cases(NamedTuple):
    """Rows, ordered so that those of a case are together, and where each case starts."""

    rows: Indices
    starts: Indices

    @classmethod
    def of(cls, rows: Indices, keys: Indices) -> "Cases":
        rows = rows[np.argsort(keys[rows], kind="stable")]
        return cls(rows, np.flatnonzero(np.diff(keys[rows], prepend=-1)))

    def block(self, first: int, size: int) -> "Cases":
        starts = self.starts[first : first + size]
        end = self.starts[first + size] if first + size < len(self.starts) else None
        return Cases(self.rows[starts[0] : end], starts - starts[0])


class _Field(NamedTuple):
    """One value for each case."""

    values: Objects
    codes: Indices

    def block(self, first: int) -> list[Any]:
        values: list[Any] = self.values[self.codes[first : first + _BLOCK]].tolist()
        return values


def reports(
    cases: Cases, columns: dict[str, Parsed], layout: TableLayout, table: Table
) -> Iterator[CaseReport]:
    if not len(cases.rows):
        return iter(())
    first_rows = cases.rows[cases.starts]
    versions = objects(1 if version is None else version for version in columns["version"].values)
    fields = {
        "id": _Field(columns["id"].values, columns["id"].codes[first_rows]),
        "version": _Field(versions, columns["version"].codes[first_rows]),
        "received": _extremes(cases, columns["received"], None)[0],
        "serious": _extremes(cases, columns["serious"], None)[1],
    }
    for name, unknown in (
        {"age": None, "sex": "unknown"} | dict.fromkeys(layout.strata, "")
    ).items():
        fields[name], conflicts = _agreed(cases, columns[name], unknown)
        if conflicts:
            table.remarks[f"conflicting {name}"] = (
                f"unknown in {conflicts:,} reports whose rows differ"
            )
    products = _Items(Product, [columns[name] for name in ("product", *DETAILS["product"])])
    events = _Items(Event, [columns[name] for name in ("event", *DETAILS["event"])])

    def block(first: int) -> Iterator[CaseReport]:
        these = cases.block(first, _BLOCK)
        values: dict[str, Iterable[Any]] = {n: field.block(first) for n, field in fields.items()}
        strata = _strata(layout.strata, [values[name] for name in layout.strata])
        values |= {"products": products.of(these), "events": events.of(these)}
        values |= {"strata": strata, "part": repeat(1)}
        return _records(CaseReport, [values[name] for name in CaseReport._fields])

    return chain.from_iterable(map(block, range(0, len(cases.starts), _BLOCK)))


def _records(record: type[Any], fields: Iterable[Iterable[Any]]) -> Iterator[Any]:
    """Named tuples from their fields, several times as fast as calling the class."""
    return map(tuple.__new__, repeat(record), zip(*fields, strict=False))


def _extremes(cases: Cases, column: Parsed, unknown: object) -> tuple[_Field, _Field]:
    """The least and the greatest known value among each case's rows."""
    known = sorted(set(column.values) - {unknown, None})
    rank_of = {value: rank for rank, value in enumerate(known)}
    ranks = np.array([rank_of.get(value, -1) for value in column.values], np.int32)
    ranks = ranks[column.codes[cases.rows]]
    values = objects([*known, unknown])  # which ranks -1 and len(known) both pick
    if len(cases.rows) == len(cases.starts):
        return _Field(values, ranks), _Field(values, ranks)
    least = np.minimum.reduceat(np.where(ranks < 0, len(known), ranks), cases.starts)
    return _Field(values, least), _Field(values, np.maximum.reduceat(ranks, cases.starts))


def _agreed(cases: Cases, column: Parsed, unknown: object) -> tuple[_Field, int]:
    """Each case's value, unknown where its rows disagree, and the number of those."""
    least, greatest = _extremes(cases, column, unknown)
    conflict = least.codes < greatest.codes
    return _Field(least.values, np.where(conflict, -1, greatest.codes)), int(conflict.sum())


def _strata(names: tuple[str, ...], columns: list[Iterable[str]]) -> Iterable[Any]:
    if not names:
        return repeat(())
    rows = list(zip(*columns, strict=True))
    shared = {
        row: tuple((name, value) for name, value in zip(names, row, strict=True) if value)
        for row in set(rows)
    }
    return map(shared.__getitem__, rows)


class _Items:
    """The products, or the events: a column of names, then one for each detail."""

    def __init__(self, record: type[Product] | type[Event], columns: list[Parsed]) -> None:
        self.record, self.columns = record, columns
        self.firsts = [objects(items and items[0] for items in c.values) for c in columns]
        self.single = columns[0].where(lambda names: names and len(names) == 1 and any(names))

    def of(self, cases: Cases) -> list[Any]:
        """For each case, a tuple of its distinct items. Equal rows share theirs."""
        keys = np.zeros(len(cases.rows), np.int64)
        for column in self.columns:
            if int(keys.max()) * len(column.values) > 2**62:
                keys = np.unique(keys, return_inverse=True)[1]
            keys = keys * len(column.values) + column.codes[cases.rows]
        distinct, kinds = np.unique(keys, return_inverse=True)
        examples = np.empty(len(distinct), np.int64)
        examples[kinds] = cases.rows
        by_row = self._in_rows(examples)[kinds]
        by_case: list[Any] = by_row[cases.starts].tolist()
        if len(cases.rows) > len(cases.starts):
            varied = np.minimum.reduceat(kinds, cases.starts) < np.maximum.reduceat(
                kinds, cases.starts
            )
            bounds, items = list(pairwise([*cases.starts.tolist(), None])), by_row.tolist()
            for case in np.flatnonzero(varied).tolist():
                start, end = bounds[case]
                by_case[case] = tuple(dict.fromkeys(chain.from_iterable(items[start:end])))
        return by_case

    def _in_rows(self, rows: Indices) -> Objects:
        codes = [column.codes[rows] for column in self.columns]
        firsts = (first[code].tolist() for first, code in zip(self.firsts, codes, strict=True))
        found = objects(zip(_records(self.record, firsts), strict=True))
        others = np.flatnonzero(~self.single[rows])
        cells = (c.values[code[others]] for c, code in zip(self.columns, codes, strict=True))
        found[others] = objects(map(self._in_cell, *cells))
        return found

    def _in_cell(self, names: tuple[Any, ...], *details: tuple[Any, ...]) -> tuple[Any, ...]:
        spread = [detail * len(names) if len(detail) == 1 else detail for detail in details]
        items = _records(self.record, [names, *spread])
        return tuple(dict.fromkeys(items if all(names) else (i for i in items if i.names)))
