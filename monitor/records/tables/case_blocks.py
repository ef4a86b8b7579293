"""From a table's parsed columns to blocks of case reports, with no object for each report.

The work is done on arrays of codes, so that Python code runs for each distinct value rather
than for each row.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    EVENT,
    PRODUCT,
    ROW,
    Array,
    Block,
    Label,
    stored,
    with_own_labels,
)
from monitor.records.numbering import Numbering
from monitor.records.tables.columns import Indices, Listed, Mask, Objects, Parsed, Table, objects
from monitor.records.tables.layout import DETAILS


class CaseRows(NamedTuple):
    """Rows, ordered so that those of a case are together, and where each case starts."""

    rows: Indices
    starts: Indices

    @classmethod
    def of(cls, rows: Indices, keys: Indices) -> "CaseRows":
        rows = rows[np.argsort(keys[rows], kind="stable")]
        return cls(rows, np.flatnonzero(np.diff(keys[rows], prepend=-1)))


def blocks(
    cases: CaseRows,
    columns: dict[str, Parsed],
    listed: dict[str, Listed],
    strata: tuple[str, ...],
    table: Table,
) -> Iterator[Block]:
    """The cases as blocks. The table gets a remark wherever the rows of one case disagree."""
    first_rows = cases.rows[cases.starts]
    fields = {
        "received": _extremes(cases, columns["received"], None)[0],
        "serious": _extremes(cases, columns["serious"], None)[1],
    }
    for name, unknown in ({"age": None, "sex": "unknown"} | dict.fromkeys(strata, "")).items():
        least, greatest = _extremes(cases, columns[name], unknown)
        differ = least.codes < greatest.codes
        fields[name] = Parsed(least.values, np.where(differ, -1, greatest.codes))
        if differ.any():
            remark = f"unknown in {differ.sum():,} reports whose rows differ"
            table.remarks[f"conflicting {name}"] = remark
    labels: list[Label] = [()]
    rows = np.zeros(len(first_rows), ROW)
    rows["version"], rows["part"] = versions(columns["version"])[first_rows], 1
    for name in "received", "age", "sex", "serious":
        rows[name] = stored(name, fields[name].values)[fields[name].codes]
    if strata:
        found = Numbering[tuple[str, ...]]()
        by_case = zip(*(fields[name].at() for name in strata), strict=True)
        rows["strata"] = len(labels) + found.of(by_case)
        for values in found.values:
            labels.append(tuple(chain(*(p for p in zip(strata, values, strict=True) if p[1]))))
    rows["products"], products = _items("product", PRODUCT, cases, listed, labels)
    rows["events"], events = _items("event", EVENT, cases, listed, labels)
    return _cut(columns["id"].at(first_rows), Block([], labels, rows, products, events))


def versions(column: Parsed) -> Array:
    """Each row's version, which is 1 where its cell is empty."""
    found: Array = np.array([1 if one is None else one for one in column.values])[column.codes]
    return found


def _extremes(cases: CaseRows, column: Parsed, unknown: object) -> tuple[Parsed, Parsed]:
    """The least and the greatest known value among each case's rows."""
    known = sorted(set(column.values) - {unknown, None})
    rank_of = {value: rank for rank, value in enumerate(known)}
    ranks = np.array([rank_of.get(value, -1) for value in column.values], np.int32)
    ranks = ranks[column.codes[cases.rows]]
    values = objects([*known, unknown])  # which ranks -1 and len(known) both pick
    if len(cases.rows) == len(cases.starts):
        return Parsed(values, ranks), Parsed(values, ranks)
    least = np.minimum.reduceat(np.where(ranks < 0, len(known), ranks), cases.starts)
    return Parsed(values, least), Parsed(values, np.maximum.reduceat(ranks, cases.starts))


def _items(
    name: str,
    layout: np.dtype[Any],
    cases: CaseRows,
    listed: dict[str, Listed],
    labels: list[Label],
) -> tuple[Array, Array]:
    """How many distinct products or events each case has, and those. Adds their names to labels."""
    fields, owners = _one_item_a_row(cases, [listed[one] for one in (name, *DETAILS[name])])
    names, *details = fields
    kept = names.values.astype(bool)[names.codes]
    if len(owners) > len(cases.starts):
        kept &= _firsts([owners, *(field.codes for field in fields)])
    items = np.zeros(kept.sum(), layout)
    items["label"] = len(labels) + names.codes[kept]
    labels += (value or () for value in names.values)
    for detail, field in zip(DETAILS[name], details, strict=True):
        items[detail] = stored(detail, field.values)[field.codes[kept]]
    return np.bincount(owners[kept], minlength=len(cases.starts)), items


def _one_item_a_row(cases: CaseRows, columns: list[Listed]) -> tuple[list[Parsed], Indices]:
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
        distinct = Numbering[Any]()
        same = distinct.of(items.values)
        fields.append(Parsed(objects(distinct.values), same[items.codes][places]))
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


def _cut(ids: Objects, whole: Block) -> Iterator[Block]:
    products = events = 0
    for start in range(0, len(ids), BLOCK_ROWS):
        own = slice(start, start + BLOCK_ROWS)
        rows = whole.rows[own]
        ends = products + int(rows["products"].sum()), events + int(rows["events"].sum())
        items = whole.products[products : ends[0]], whole.events[events : ends[1]]
        yield with_own_labels(Block(ids[own].tolist(), whole.labels, rows, *items))
        products, events = ends
