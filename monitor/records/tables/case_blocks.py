"""From a table's parsed columns to a block of case reports, with no object for each report.

The work is done on arrays of codes, so that Python code runs for each distinct value rather
than for each row.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import Block, as_outcomes, stored
from monitor.records.cases.packing import Coded, block_of_columns
from monitor.records.numbering import Numbering
from monitor.records.tables.columns import Indices, Listed, Mask, Parsed, Table, objects
from monitor.records.tables.layout import DETAILS


class CaseRows(NamedTuple):
    """Rows, ordered so that those of a case are together, and where each case starts."""

    rows: Indices
    starts: Indices

    @classmethod
    def of(cls, rows: Indices, keys: Indices) -> "CaseRows":
        rows = rows[np.argsort(keys[rows], kind="stable")]
        return cls(rows, np.flatnonzero(np.diff(keys[rows], prepend=-1)))


def block(
    cases: CaseRows,
    columns: dict[str, Parsed],
    listed: dict[str, Listed],
    strata: tuple[str, ...],
    table: Table,
) -> Block:
    """The cases as a block. The table gets a remark wherever the rows of one case disagree."""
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
    reports: dict[str, Any] = {
        name: Coded(list(fields[name].values), fields[name].codes)
        for name in ("received", "age", "sex", "serious")
    }
    reports["id"] = columns["id"].at(first_rows).tolist()
    reports["version"] = versions(columns["version"])[first_rows]
    if strata:
        found = Numbering[tuple[str, ...]]()
        codes = found.of(zip(*(fields[name].at() for name in strata), strict=True))
        pairs = [tuple(p for p in zip(strata, own, strict=True) if p[1]) for own in found.values]
        reports["strata"] = Coded(pairs, codes)
    if "outcomes" not in strata:
        reports["outcomes"] = _outcomes(cases, columns["outcomes"])
    if "numbers" in table.columns and "numbers" not in strata:
        reports["numbers"] = _numbers(cases, columns["numbers"])
    return block_of_columns(reports, *(_items(name, cases, listed) for name in DETAILS))


def _outcomes(cases: CaseRows, column: Parsed) -> Coded:
    """All that each case's rows give."""
    bits = stored("outcomes", column.values)[column.codes[cases.rows]]
    distinct, codes = np.unique(np.bitwise_or.reduceat(bits, cases.starts), return_inverse=True)
    return Coded(list(map(as_outcomes, distinct.tolist())), codes)


def _numbers(cases: CaseRows, column: Parsed) -> Sequence[tuple[str, ...]]:
    cells, ends = column.at(cases.rows).tolist(), [*cases.starts.tolist(), len(cases.rows)]
    return [tuple(dict.fromkeys(chain(*filter(None, cells[a:b])))) for a, b in pairwise(ends)]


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


def _items(name: str, cases: CaseRows, listed: dict[str, Listed]) -> dict[str, Any]:
    """The distinct products or events of each case."""
    fields, owners = _one_item_a_row(cases, [listed[one] for one in (name, *DETAILS[name])])
    kept = fields[0].values.astype(bool)[fields[0].codes]
    if len(owners) > len(cases.starts):
        kept &= _firsts([owners, *(field.codes for field in fields)])
    columns = (Coded(list(field.values), field.codes[kept]) for field in fields)
    return {"report": owners[kept], **dict(zip(("names", *DETAILS[name]), columns, strict=True))}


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
