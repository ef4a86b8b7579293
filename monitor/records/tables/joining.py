"""Case reports in several files: one of reports, and others of their products and events.

Each further file's rows are folded into the reports' table, as cells that list several values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

import numpy as np

from monitor.errors import IncompleteError, quoted
from monitor.records.archives import unpack
from monitor.records.cells import ITEM_BREAK, CellError, trimmed
from monitor.records.documents import Document
from monitor.records.numbering import Numbering
from monitor.records.tables.bounds import Allowance
from monitor.records.tables.columns import Column, Indices, Objects, Table, objects
from monitor.records.tables.layout import DETAILS, JoinedTable, NamedColumns, TableLayout
from monitor.records.tables.selection import select
from monitor.records.types import Reading, Remark, RowsRead

# More rows than this that fail to join are no stray few: a file is cut short.
_STRAY_ROWS, _STRAY_SHARE = 10, 0.01


def batches_of(names: Sequence[str], layout: TableLayout) -> list[list[str]]:
    """Each zip is a batch, and so are the joined files of each folder."""
    found: dict[str, list[str]] = {}
    for name in names:
        if name.lower().endswith(".zip"):
            found[name] = [name]
        elif any(_is_named(name, pattern) for pattern in _patterns(layout)):
            found.setdefault(name.replace("\\", "/").rpartition("/")[0], []).append(name)
    return list(found.values())


def _patterns(layout: TableLayout) -> list[str]:
    """The names of the files, with that of the reports first."""
    return [layout.file or "", *(part.file for part in layout.join)]


def _is_named(name: str, pattern: str) -> bool:
    own = name.replace("\\", "/").rpartition("/")[2].lower().removesuffix(".gz")
    return fnmatchcase(own, pattern.lower().removesuffix(".gz"))


def joined(documents: Sequence[Document], layout: TableLayout) -> tuple[Table, list[Reading]]:
    """The table of reports with their products and events, and an account of the further files."""
    members = list(unpack(documents))
    allowance = Allowance(documents[0].name, sum(one.size or 0 for one in documents))
    main, *others = (_only(members, pattern) for pattern in _patterns(layout))
    reports, account = select(main, layout, allowance), list[Reading]()
    items: dict[str, list[tuple[Indices, dict[str, Objects]]]] = {}
    for part, document in zip(layout.join, others, strict=True):
        own = {key: value for key, value in part if key != "file"} | {"file": None, "join": ()}
        settings: dict[str, Any] = {
            key: getattr(layout, key) for key in TableLayout.model_fields
        } | own
        table = select(document, NamedColumns.model_construct(**settings), allowance)
        owners = _owners(reports, table, part)
        strays = int((owners < 0).sum())
        _check_whole(reports, table, strays, layout)
        table = table.leaving_out(owners < 0)
        account += _account(table, strays)
        name = "product" if "product" in part.gives else "event"
        items.setdefault(name, []).append((owners[owners >= 0], _cells(table, name, layout)))
    columns, everyone = dict(reports.columns), np.arange(len(reports.lines))
    for name, parts in items.items():
        files = [pair for pair in zip(layout.join, others, strict=True) if name in pair[0].gives]
        if name in columns:
            parts.append((everyone, _cells(reports, name, layout)))
        elif not any(part.where or part.exclude for part, _ in files):
            _check_covered(reports, np.concatenate([one for one, _ in parts]), files[0][1].name)
        columns |= _folded(parts, len(everyone))
    return replace(reports, columns=columns), account


def _only(members: Sequence[Document], pattern: str) -> Document:
    found = [one for one in members if _is_named(one.name, pattern)]
    if not found:
        raise IncompleteError(
            f"The joined tables are waiting for {quoted(pattern)}.",
            "Put all the files of one download in the same folder or zip.",
            file=members[0].name if members else None,
        )
    if len(found) > 1:
        raise found[0].error(
            f"This file and {found[1].name} both match {quoted(pattern)}.",
            "Keep one of them, or give each download its own folder.",
        )
    return found[0]


def _owners(reports: Table, table: Table, part: JoinedTable) -> Indices:
    """For each row, the first row of its report, or -1."""
    names = ["id", "version"] if "version" in part.gives & reports.columns.keys() else ["id"]
    keys = [np.zeros(len(one.lines), np.int64) for one in (reports, table)]
    for name in names if len(reports.lines) and len(table.lines) else ():
        known: Numbering[str] = Numbering()
        columns = reports.columns[name], table.columns[name]
        codes = [known.of(map(trimmed, one.cells))[one.codes] for one in columns]
        keys = [key * len(known.values) + code for key, code in zip(keys, codes, strict=True)]
    distinct, firsts = np.unique(np.append(keys[0], 2**62), return_index=True)
    places = np.searchsorted(distinct, keys[1])
    if "version" in reports.columns and len(names) == 1 and len(firsts) <= len(keys[0]):
        _refuse_several_versions(reports, keys[0])
    return np.where(distinct[places] == keys[1], firsts[places], -1)


def _refuse_several_versions(reports: Table, ids: Indices) -> None:
    versions = reports.columns["version"].codes
    _, firsts, same = np.unique(ids, return_index=True, return_inverse=True)
    for row in np.flatnonzero(versions != versions[firsts][same])[:1]:
        problem = (
            "is a second version of its case, and the joined tables do not say which is theirs"
        )
        raise reports.error("version", row, CellError(problem, "Give them a column `version`."))


def _check_whole(reports: Table, table: Table, strays: int, layout: TableLayout) -> None:
    is_explained = (
        layout.where or layout.exclude or len(reports.faults) > _STRAY_SHARE * reports.read
    )
    if not is_explained and strays > max(_STRAY_ROWS, _STRAY_SHARE * table.read):
        raise IncompleteError(
            f"{strays:,} of its rows have no report in {reports.file}, so that is cut short "
            "or from another download, or the two spell their ids differently.",
            "Waiting for the whole files. If they are whole, check both `id` columns.",
            file=table.file,
        )


def _check_covered(reports: Table, owners: Indices, file: str) -> None:
    ids = reports.columns["id"]
    bare = len(ids.cells) - len(np.unique(ids.codes[owners]))
    if bare > max(_STRAY_ROWS, _STRAY_SHARE * len(ids.cells)):
        raise IncompleteError(
            f"It has no row for {bare:,} reports of {reports.file}, so it is cut short or from "
            "another download.",
            "Waiting for the whole files.",
            file=file,
        )


def _account(table: Table, strays: int) -> Iterator[Reading]:
    yield from (Remark(table.file, topic, value) for topic, value in table.remarks.items())
    if strays:
        yield Remark(table.file, "left out", f"rows with no report: {strays:,}")
    yield from table.faults
    yield RowsRead(table.file, table.read, len(table.lines), table.left_out)


def _cells(table: Table, name: str, layout: TableLayout) -> dict[str, Objects]:
    """Each row's names and details, with a single detail repeated for each of its names."""
    absent = Column.constant("", "", len(table.lines))
    found, counts = {}, {}
    for key in (name, *DETAILS[name]):
        column = table.columns.get(key, absent)
        cells = column.cells
        for separator in layout.separator:
            cells = [cell.replace(separator, ITEM_BREAK) for cell in cells]
        found[key] = objects(cells)[column.codes]
        counts[key] = np.array([cell.count(ITEM_BREAK) + 1 for cell in cells], int)[column.codes]
        for row in np.flatnonzero(counts[key] != counts[name]).tolist():
            detail = found[key][row] if counts[key][row] == 1 else ""
            found[key][row] = ITEM_BREAK.join([detail] * counts[name][row])
    return found


def _folded(parts: list[tuple[Indices, dict[str, Objects]]], reports: int) -> dict[str, Column]:
    owners = np.concatenate([one for one, _ in parts])
    order = np.argsort(owners, kind="stable")
    edges = np.searchsorted(owners[order], np.arange(reports + 1)).tolist()
    columns = {}
    for key in parts[0][1]:
        cells = np.concatenate([own[key] for _, own in parts])[order].tolist()
        lists = (ITEM_BREAK.join(cells[start:end]) for start, end in pairwise(edges))
        columns[key] = Column.of(key, lists)
    return columns
