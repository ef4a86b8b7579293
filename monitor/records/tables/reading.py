"""From documents to records."""

import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import chain

from monitor.records.archives import unpack
from monitor.records.cases.blocks import Block
from monitor.records.documents import Document
from monitor.records.tables.bounds import Allowance
from monitor.records.tables.cases import case_rows
from monitor.records.tables.columns import Table
from monitor.records.tables.counts import count_rows
from monitor.records.tables.joining import batches_of, joined
from monitor.records.tables.layout import TableLayout
from monitor.records.tables.selection import select
from monitor.records.types import Reading, Remark, RowsRead

_DOCUMENTATION = re.compile(r"(readme|licen[cs]e)(\.\w+)?|.*\.(pdf|docx?|md|html?|png|jpe?g)")


def read_tables(documents: Iterable[Document], layout: TableLayout) -> Iterator[Reading]:
    """The records in CSV, workbook, JSON or Parquet files, as the format `table` reads them.

    For each table: remarks, the rows set aside, the records, and last the rows read.
    """
    found = read_table_blocks(documents, layout)
    return chain.from_iterable(one.reports() if isinstance(one, Block) else (one,) for one in found)


def read_table_blocks(
    documents: Iterable[Document], layout: TableLayout
) -> Iterator[Reading | Block]:
    """As `read_tables`, with blocks in place of case reports: for `Format.read_blocks`."""
    if layout.join:
        return _joined_readings(list(documents), layout)
    return chain.from_iterable(part for document in documents for part in _parts(document, layout))


def group_tables(names: Sequence[str], layout: TableLayout) -> list[list[str]]:
    """Which files make one batch, for `Format.group`. Only joined tables go together."""
    return batches_of(names, layout) if layout.join else [[name] for name in names]


def _joined_readings(documents: list[Document], layout: TableLayout) -> Iterator[Reading | Block]:
    if documents:
        table, account = joined(documents, layout)
        yield from account
        yield from chain.from_iterable(_table_parts(table, layout))


def _parts(document: Document, layout: TableLayout) -> Iterator[Iterable[Reading | Block]]:
    tables = []
    for member in unpack([document]):
        if member is document or _is_wanted(member, layout):
            tables.append(member)
        else:
            yield [Remark(member.name, "skipped", "not a table to read")]
    if not tables:
        raise document.error(
            "The archive holds no table to read.", "Check what it holds, and the feed's `members`."
        )
    allowance = Allowance(document.name, document.size)
    for member in tables:
        yield from _table_parts(select(member, layout, allowance), layout)


def _is_wanted(member: Document, layout: TableLayout) -> bool:
    name = member.name.lower()
    if layout.members:
        return any(fnmatchcase(name, f"*/{layout.members.lower()}{end}") for end in ("", "/*"))
    return not _DOCUMENTATION.fullmatch(name.rpartition("/")[2])


def _table_parts(table: Table, layout: TableLayout) -> Iterator[Iterable[Reading | Block]]:
    of_cases = layout.records == "cases"
    set_aside, records = case_rows(table, layout) if of_cases else ([], count_rows(table, layout))
    yield [Remark(table.file, topic, value) for topic, value in table.remarks.items()]
    yield set_aside
    yield records
    used = table.read - table.left_out - len(set_aside)
    yield [RowsRead(table.file, table.read, used, table.left_out)]
