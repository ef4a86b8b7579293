"""Building case reports from parsed columns.

The work is done on arrays of codes, so that Python code runs for each distinct value rather
than for each row.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

import numpy as np

from monitor.records.tables.columns import (
    Indices,
    Listed,
    Mask,
    Objects,
    Parsed,
    Table,
    factorised,
    objects,
)
from monitor.records.tables.layout import TableLayout
from monitor.records.types import CaseReport, Event, Product

DETAILS = {"product": ("role", "given", "dose"), "event": ("onset",)}

_BLOCK = 2**12
_MOST_SHARED = 2**16


class Cases(NamedTuple):
    """Rows, ordered so that those of a case are together, and where each case starts."""

    rows: Indices
    starts: Indices

    @classmethod
    def of(cls, rows: Indices, keys: Indices) -> "Cases":
        rows = rows[np.argsort(keys[rows], kind="stable")]
        return cls(rows, np.flatnonzero(np.diff(keys[rows], prepend=-1)))


class _Field(NamedTuple):
    """A value for each case or item, as an index into the distinct values."""

    values: Objects
    codes: Indices

    def each(self) -> Iterator[Any]:
        blocks = (self.codes[start : start + _BLOCK] for start in range(0, len(self.codes), _BLOCK))
        return chain.from_iterable(self.values[codes].tolist() for codes in blocks)


def reports(
    cases: Cases,
    columns: dict[str, Parsed],
    listed: dict[str, Listed],
    layout: TableLayout,
    table: Table,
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
    values = {name: field.each() for name, field in fields.items()}
    values["strata"] = _strata(layout.strata, [values[name] for name in layout.strata])
    values["products"] = _items(
        Product, cases, [listed[n] for n in ("product", *DETAILS["product"])]
    )
    values["events"] = _items(Event, cases, [listed[n] for n in ("event", *DETAILS["event"])])
    values["part"] = repeat(1)
    return _records(CaseReport, [values[name] for name in CaseReport._fields])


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


def _strata(names: tuple[str, ...], columns: list[Iterator[str]]) -> Iterator[Any]:
    @lru_cache(maxsize=_MOST_SHARED)
    def pairs(*values: str) -> tuple[tuple[str, str], ...]:
        return tuple((name, value) for name, value in zip(names, values, strict=True) if value)

    return map(pairs, *columns) if names else repeat(())


def _items(record: type[Product | Event], cases: Cases, columns: list[Listed]) -> Iterator[Any]:
    """For each case, a tuple of its distinct products or events, from names and their details."""
    fields, owners = _one_item_a_row(cases, columns)
    examples, kinds = _kinds(fields)
    named = fields[0].values.astype(bool)[fields[0].codes]
    if len(owners) > len(cases.starts):
        first = np.zeros(len(owners), bool)
        first[np.unique(owners * len(examples) + kinds, return_index=True)[1]] = True
        named &= first

    def build(rows: Indices | Mask) -> Iterator[Any]:
        return _records(record, (_Field(f.values, f.codes[rows]).each() for f in fields))

    # Sharing equal items saves time only while they are few enough to be met again.
    shared = len(examples) <= _MOST_SHARED
    items = _Field(objects(build(examples)), kinds[named]).each() if shared else build(named)
    return map(tuple, map(islice, repeat(items), np.bincount(owners[named]).tolist()))


def _one_item_a_row(cases: Cases, columns: list[Listed]) -> tuple[list[_Field], Indices]:
    """The columns with every cell's items spread over rows, and the case that owns each row."""
    counts = columns[0].counts[columns[0].codes[cases.rows]]
    rows = np.repeat(cases.rows, counts)
    positions = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    fields = []
    for items, lengths, codes in columns:
        cells = codes[rows]
        places = (np.cumsum(lengths) - lengths)[cells]
        if lengths.max() > 1:
            places += positions * (lengths[cells] > 1)  # a single detail serves every name
        distinct, same = factorised(items.values)
        fields.append(_Field(objects(distinct), same[items.codes][places]))
    owners = np.repeat(np.arange(len(cases.starts)), np.add.reduceat(counts, cases.starts))
    return fields, owners


def _kinds(fields: list[_Field]) -> tuple[Indices, Indices]:
    """A row of each distinct kind, and each row's kind."""
    keys = np.zeros(len(fields[0].codes), np.int64)
    for field in fields:
        if (int(keys.max()) + 1) * len(field.values) > 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * len(field.values) + field.codes
    distinct, kinds = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), np.int64)
    examples[kinds] = np.arange(len(kinds))
    return examples, kinds
