"""The stored rows of case reports, in either layout, and their digests."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, insert, select, update

from monitor.errors import InputError
from monitor.records.arrays import Array, distinct, run_starts, unique
from monitor.records.cases import layouts
from monitor.records.cases.blocks import Block, Label, erased_from, joined
from monitor.records.cases.layouts import PAGE_ROWS
from monitor.records.cases.rows import Given
from monitor.records.numbering import Numbering
from monitor.records.threads import two_at_once
from monitor.store import bulk
from monitor.store.cases.spans import ROW_NUMBER, Spans
from monitor.store.encoding import digest_of, to_json
from monitor.store.schema.cases import case_batches, case_blocks, case_labels, case_pages

_PAGES_AT_ONCE = 48
_BATCHES_AT_ONCE = 16


def append(
    connection: Connection, batch: int, feed: str, first_row: int, block: Block, given: Given
) -> str:
    """Store a batch's rows, and return their digest."""
    header = batch, feed, given.rows.astype(ROW_NUMBER).tobytes(), to_json(given.replaces)
    connection.execute(insert(case_batches), dict(zip(case_batches.c.keys(), header, strict=True)))
    rows: list[dict[str, Any]] = []
    if block.ids:
        rows = [_labels_row(batch, block), *_page_rows(first_row, block)]
        connection.execute(insert(case_labels), rows[0])
        connection.execute(insert(case_pages), rows[1:])
    return digest_of([digest(header), *(digest(row.values()) for row in rows)])


def digests(connection: Connection, spans: Spans, batch: int) -> Iterator[str]:
    """The digests from which `append` made a batch's, of what is stored now."""
    header = connection.execute(select(case_batches).where(case_batches.c.batch == batch)).first()
    yield digest(header or ())
    yield from map(digest, old_blocks(connection, batch))
    if labels := connection.execute(
        select(case_labels).where(case_labels.c.batch == batch)
    ).first():
        yield digest(labels)
        own = np.searchsorted(spans.batches, batch)
        firsts = spans.firsts[own] + np.arange(0, spans.sizes[own], PAGE_ROWS)
        for start in range(0, len(firsts), _PAGES_AT_ONCE):
            yield from map(digest, _pages(connection, firsts[start : start + _PAGES_AT_ONCE]))


def given_by(connection: Connection, batches: Iterable[int]) -> Iterator[tuple[int, Given]]:
    c, wanted = case_batches.c, sorted(batches)
    for start in range(0, len(wanted), _BATCHES_AT_ONCE):
        query = select(c.batch, c.given, c.replaces).order_by(c.batch)
        own = c.batch.in_(wanted[start : start + _BATCHES_AT_ONCE])
        for batch, given, replaces in connection.execute(query.where(own)).all():
            sets = json.loads(replaces)
            numbers = np.frombuffer(given, ROW_NUMBER)
            yield batch, Given(numbers, None if sets is None else tuple(sets))


def salt_of(connection: Connection, batch: int) -> str | None:
    """It tells a batch from one that had its number, and was rolled back."""
    query = select(case_labels.c.salt).where(case_labels.c.batch == batch)
    salt: str | None = connection.scalar(query)
    return salt


def batches_of(connection: Connection, feed: str) -> set[int]:
    return set(connection.scalars(select(case_batches.c.batch).where(case_batches.c.feed == feed)))


def read(connection: Connection, spans: Spans, numbers: Array) -> Block:
    """The rows with these numbers, which rise. Those of layout 1 come before all others."""
    own = spans.holding(numbers)
    old = int(np.searchsorted(spans.batches[own], max(spans.blocks, default=0), "right"))
    if old == 0 < len(numbers):
        return _read_pages(connection, spans, numbers)
    blocks = [
        block
        for start, end in pairwise([*run_starts(own[:old]).tolist(), old])
        for block in _read_blocks(connection, spans, int(own[start]), numbers[start:end])
    ]
    if old < len(numbers):
        blocks.append(_read_pages(connection, spans, numbers[old:]))
    return joined(blocks)


def erase(connection: Connection, spans: Spans, id_: str, numbers: Array) -> dict[str, str]:
    """Blank a case's rows. Returns, for each thing rewritten, its new digest and the old one."""
    found = {}
    for own, some in groupby(numbers.tolist(), key=lambda number: int(spans.holding(number))):
        batch, first = int(spans.batches[own]), int(spans.firsts[own])
        for table, old, new in (
            _erased_blocks(connection, batch, id_)
            if batch in spans.blocks
            else _erased_pages(connection, spans, own, id_, np.array(list(some)) - first)
        ):
            same = (column == new[column.name] for column in table.primary_key)
            connection.execute(update(table).where(*same).values(new))
            found[digest(new.values())] = digest(old)
    return found


def old_blocks(connection: Connection, batch: int) -> Iterator[Row[Any]]:
    c = case_blocks.c
    places = connection.scalars(select(c.place).where(c.batch == batch).order_by(c.place)).all()
    return (_old_block(connection, batch, place) for place in places)


def as_block(row: Row[Any]) -> Block:
    return layouts.from_layout_1(row.ids, row.labels, row.reports, row.products, row.events)


def digest(values: Iterable[Any]) -> str:
    cells = (value if isinstance(value, bytes) else str(value).encode() for value in values)
    return digest_of(hashlib.sha256(cell).hexdigest() for cell in cells)


def _old_block(connection: Connection, batch: int, place: int) -> Row[Any]:
    own = case_blocks.c.batch == batch, case_blocks.c.place == place
    return connection.execute(select(case_blocks).where(*own)).one()


def _read_blocks(connection: Connection, spans: Spans, own: int, numbers: Array) -> Iterator[Block]:
    batch = int(spans.batches[own])
    firsts = spans.firsts[own] + np.cumsum([0, *spans.blocks[batch]])
    places = np.searchsorted(firsts, numbers, "right") - 1
    for place in distinct(places).tolist():
        block = as_block(_old_block(connection, batch, place))
        yield block.take(numbers[places == place] - firsts[place])


def _read_pages(connection: Connection, spans: Spans, numbers: Array) -> Block:
    block = _unlabelled(connection, spans, numbers)
    batches = spans.batches[spans.holding(numbers)]
    of_products, of_events = (batches[block.owners(what)] for what in ("product", "event"))
    columns, labels = block.label_columns(), Numbering[Label]()
    owners = batches, batches, of_products, of_products, of_events
    for batch, page in _labels(connection, distinct(batches).tolist()):
        parts = [
            column[slice(*np.searchsorted(own, [batch, batch + 1]))]
            for column, own in zip(columns, owners, strict=True)
        ]
        used = np.flatnonzero(np.bincount(np.concatenate(parts)))
        anew = np.zeros(used[-1] + 1, np.int32)
        anew[used] = labels.of(layouts.labels_in(page, used))
        for part in parts:
            part[:] = anew[part]
    return block._replace(labels=labels.values)


def _unlabelled(connection: Connection, spans: Spans, numbers: Array) -> Block:
    own = spans.holding(numbers)
    within = (numbers - spans.firsts[own]) % PAGE_ROWS
    starts = run_starts(numbers - within)
    firsts, ends = (numbers - within)[starts], np.append(starts, len(numbers))
    sizes = np.minimum((spans.firsts + spans.sizes)[own[starts]] - firsts, PAGE_ROWS)
    places = np.repeat(sizes.cumsum() - sizes, np.diff(ends)) + within

    def fetched() -> Iterator[tuple[list[bytes], Array]]:
        for start in range(0, len(firsts), _PAGES_AT_ONCE):
            end = min(start + _PAGES_AT_ONCE, len(firsts))
            pages = [page.data for page in _pages(connection, firsts[start:end])]
            if len(pages) < end - start:
                raise InputError("Stored case reports are missing.", "Run `aemonitor verify`.")
            yield pages, places[ends[start] : ends[end]] - sizes[:start].sum()

    return layouts.as_block(two_at_once(lambda some: layouts.rows_in(*some), fetched()))


def _pages(connection: Connection, firsts: Array) -> list[Row[Any]]:
    own = bulk.among(connection, case_pages.c.first_row, firsts.tolist())
    return list(connection.execute(select(case_pages).where(own).order_by("first_row")).all())


def _labels(connection: Connection, batches: list[int]) -> Iterator[tuple[int, bytes]]:
    c = case_labels.c
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        own = c.batch.in_(batches[start : start + _BATCHES_AT_ONCE])
        yield from connection.execute(select(c.batch, c.data).where(own)).all()


def _labels_row(batch: int, block: Block) -> dict[str, Any]:
    data = layouts.labels_as_page(block.labels)
    return {"batch": batch, "layout": layouts.LATEST, "salt": _salt(), "data": data}


def _page_rows(first_row: int, block: Block) -> Iterator[dict[str, Any]]:
    for place, data in enumerate(layouts.as_pages(block)):
        yield {"first_row": first_row + place * PAGE_ROWS, "salt": _salt(), "data": data}


def _salt() -> str:
    return secrets.token_hex(16)


def _erased_blocks(connection: Connection, batch: int, id_: str) -> Iterator[Any]:
    for row in old_blocks(connection, batch):
        if id_ in json.loads(row.ids):
            block = erased_from(as_block(row), id_)
            texts = _salt(), to_json(block.ids), to_json(block.labels)
            values = batch, row.place, *texts, *layouts.as_layout_1(block)
            yield case_blocks, row, dict(zip(case_blocks.c.keys(), values, strict=True))


def _erased_pages(
    connection: Connection, spans: Spans, own: int, id_: str, places: Array
) -> Iterator[Any]:
    batch, first, size = (int(one[own]) for one in (spans.batches, spans.firsts, spans.sizes))
    labels = connection.execute(select(case_labels).where(case_labels.c.batch == batch)).one()
    block = _unlabelled(connection, spans, first + np.arange(size))
    block = erased_from(block._replace(labels=layouts.labels_in(labels.data)), id_)
    yield case_labels, labels, _labels_row(batch, block)
    for start in unique(places - places % PAGE_ROWS).tolist():
        page = block.take(np.arange(start, min(start + PAGE_ROWS, size)))
        (old,) = _pages(connection, np.array([first + start]))
        yield case_pages, old, next(_page_rows(first + start, page))
