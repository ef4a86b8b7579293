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


class Field(NamedTuple):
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
    fields = case_fields(cases, columns, layout, table)
    values = {name: field.each() for name, field in fields.items()}
    values["strata"] = strata_of_each(layout.strata, fields, len(cases.starts))
    for name, record in ("product", Product), ("event", Event):
        values[f"{name}s"] = _items(record, cases, [listed[n] for n in (name, *DETAILS[name])])
    values["part"] = repeat(1)
    return _records(CaseReport, [values[name] for name in CaseReport._fields])


def case_fields(
    cases: Cases, columns: dict[str, Parsed], layout: TableLayout, table: Table
) -> dict[str, Field]:
    """What a case has one of. The table gets a remark wherever a case's rows disagree."""
    first_rows = cases.rows[cases.starts]
    versions = objects(1 if version is None else version for version in columns["version"].values)
    fields = {
        "id": Field(columns["id"].values, columns["id"].codes[first_rows]),
        "version": Field(versions, columns["version"].codes[first_rows]),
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
    return fields


def _records(record: type[Any], fields: Iterable[Iterable[Any]]) -> Iterator[Any]:
    """Named tuples from their fields, several times as fast as calling the class."""
    return map(tuple.__new__, repeat(record), zip(*fields, strict=False))


def _extremes(cases: Cases, column: Parsed, unknown: object) -> tuple[Field, Field]:
    """The least and the greatest known value among each case's rows."""
    known = sorted(set(column.values) - {unknown, None})
    rank_of = {value: rank for rank, value in enumerate(known)}
    ranks = np.array([rank_of.get(value, -1) for value in column.values], np.int32)
    ranks = ranks[column.codes[cases.rows]]
    values = objects([*known, unknown])  # which ranks -1 and len(known) both pick
    if len(cases.rows) == len(cases.starts):
        return Field(values, ranks), Field(values, ranks)
    least = np.minimum.reduceat(np.where(ranks < 0, len(known), ranks), cases.starts)
    return Field(values, least), Field(values, np.maximum.reduceat(ranks, cases.starts))


def _agreed(cases: Cases, column: Parsed, unknown: object) -> tuple[Field, int]:
    """Each case's value, unknown where its rows disagree, and the number of those."""
    least, greatest = _extremes(cases, column, unknown)
    conflict = least.codes < greatest.codes
    return Field(least.values, np.where(conflict, -1, greatest.codes)), int(conflict.sum())


def strata_of_each(names: tuple[str, ...], fields: dict[str, Field], cases: int) -> Iterator[Any]:
    @lru_cache(maxsize=_MOST_SHARED)
    def pairs(*values: str) -> tuple[tuple[str, str], ...]:
        return tuple((name, value) for name, value in zip(names, values, strict=True) if value)

    return map(pairs, *(fields[name].each() for name in names)) if names else repeat((), cases)


def _items(record: type[Product | Event], cases: Cases, columns: list[Listed]) -> Iterator[Any]:
    fields, counts = distinct_items(cases, columns)
    items = _records(record, (field.each() for field in fields))
    return map(tuple, map(islice, repeat(items), counts.tolist()))


def distinct_items(cases: Cases, columns: list[Listed]) -> tuple[list[Field], Indices]:
    """The cases' products or events, from names and their details, and how many each case has."""
    fields, owners = _one_item_a_row(cases, columns)
    kept = fields[0].values.astype(bool)[fields[0].codes]
    if len(owners) > len(cases.starts):
        kept &= _firsts([owners, *(field.codes for field in fields)])
    counts = np.bincount(owners[kept], minlength=len(cases.starts))
    return [Field(field.values, field.codes[kept]) for field in fields], counts


def _one_item_a_row(cases: Cases, columns: list[Listed]) -> tuple[list[Field], Indices]:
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
        fields.append(Field(objects(distinct), same[items.codes][places]))
    owners = np.repeat(np.arange(len(cases.starts)), np.add.reduceat(counts, cases.starts))
    return fields, owners


def _firsts(columns: list[Indices]) -> Mask:
    """Whether each row is the first with its codes."""
    keys = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        width = int(codes.max()) + 1
        if (int(keys.max()) + 1) * width > 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * width + codes
    first = np.zeros(len(keys), bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first
