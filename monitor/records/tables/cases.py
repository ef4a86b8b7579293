"""Which rows of a table of case reports can be used, and which make one case together."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

import numpy as np

from monitor.errors import InputError
from monitor.records.cases.blocks import Block
from monitor.records.cases.likeness import as_pieces
from monitor.records.tables.case_blocks import CaseRows, block, versions
from monitor.records.tables.case_cells import parse_case_columns
from monitor.records.tables.columns import Listed, Mask, Parsed, Table
from monitor.records.tables.layout import DETAILS, LENIENT, REQUIRED, TableLayout
from monitor.records.types import Nullification, SetAside

FREE_ITEMS = 5_000_000
_ITEMS_PER_ROW = 20
_ODD_LEAST, _ODD_SHARE = 10, 0.2


def case_rows(
    table: Table, layout: TableLayout
) -> tuple[list[SetAside], Iterable[Block | Nullification]]:
    """The rows that are set aside, and the records that the others make."""
    if not len(table.lines):
        return table.faults, ()
    columns, listed = parse_case_columns(table, layout)
    _check_items(table, listed)
    usable, set_aside = np.ones(len(table.lines), bool), list(table.faults)

    def refuse(rows: Mask, name: str, reason: str) -> None:
        """A row is set aside once, for the first thing found wrong with it."""
        for line in table.lines[rows & usable].tolist():
            set_aside.append(SetAside(table.file, line, table.columns[name].header, reason))
        usable[rows] = False

    def refuse_cells(name: str, column: Parsed) -> None:
        cells = defaultdict(list)  # by what is wrong with them
        for code, error in column.errors.items():
            cells[f"The cell {error.problem}. {error.remedy}"].append(code)
        for reason, codes in cells.items():
            refuse(np.isin(column.codes, codes), name, reason)

    for name in ("id", "version", "nullified"):
        refuse_cells(name, columns[name])
    nullifying = usable & columns["nullified"].where(bool)
    usable[nullifying] = False  # such a row needs nothing else

    lenient = set(LENIENT) - dict(layout.columns).keys()

    def excuse(rows: Mask, name: str) -> bool:
        """Whether so few values are odd that they may be unknown. More show a misread column."""
        odd = table.lines[rows & usable]
        is_lenient = name.removeprefix("lists of ") in lenient
        if not is_lenient and len(odd) >= _ODD_LEAST and len(odd) > _ODD_SHARE * len(table.lines):
            return False
        if len(odd):
            remark = f"{len(odd):,}, taken as unknown (first on {table.unit} {odd[0]})"
            table.remarks[f"unreadable {name}"] = remark
        return True

    for name, column in (columns | {name: one.by_cell() for name, one in listed.items()}).items():
        if name in REQUIRED["cases"] or not excuse(column.refused(), name):
            refuse_cells(name, column)
    for name, details in DETAILS.items():
        for detail in details:
            if (unpaired := _unpaired(listed[name], listed[detail])).any():
                if excuse(unpaired, f"lists of {detail}"):
                    listed[detail] = listed[detail].unknown_in(unpaired)
                else:
                    reason = f"The cell has several values, but not one for each {name}."
                    refuse(unpaired, detail, reason)
    distinct, ranks = np.unique(versions(columns["version"]), return_inverse=True)
    keys = columns["id"].codes.astype(np.int64) * len(distinct) + ranks  # one for each case
    for name in () if layout.rows_add_up else DETAILS:
        named = usable & listed[name].where_any(bool)
        if (named != usable).any():
            refuse(~np.isin(keys, keys[named]), name, f"The report names no {name}.")
    cases = CaseRows.of(np.flatnonzero(usable), keys)
    strata = tuple(name for name in layout.kept_strata if name in table.columns)
    found = [block(cases, columns, listed, strata, table)] if len(cases.rows) else []
    found = list(map(as_pieces, found)) if layout.rows_add_up else found
    gone = map(Nullification, columns["id"].at(nullifying), columns["version"].at(nullifying))
    return sorted(set_aside, key=lambda row: row.line or 0), chain(found, dict.fromkeys(gone))


def _check_items(table: Table, listed: dict[str, Listed]) -> None:
    """Refuse too many listed values: a small file can repeat one long list in every row."""
    for name, items in listed.items():
        total = int(items.counts[items.codes].sum(dtype=np.int64))
        if total > FREE_ITEMS + _ITEMS_PER_ROW * len(table.lines):
            raise InputError(
                f"The column lists {total:,} values in {len(table.lines):,} rows.",
                "Check the feed's `separator`, or split the file.",
                file=table.file,
                column=table.columns[name].header,
            )


def _unpaired(names: Listed, details: Listed) -> Mask:
    """The rows whose detail, such as the dose, is given neither once nor once for each name."""
    wanted, given = names.counts[names.codes], details.counts[details.codes]
    unpaired: Mask = (given != 1) & (given != wanted)
    return unpaired
