"""The ledger of case reports."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, func, insert, select, tuple_, update

from monitor.records.cases.blocks import EVENT, PRODUCT, ROW, Block
from monitor.records.cases.index import Given
from monitor.store.database import Database, unhurried
from monitor.store.encoding import digest_of, to_json
from monitor.store.schema.cases import case_batches, case_blocks, erasures
from monitor.store.schema.ledger import audit

_ROW_NUMBER = np.dtype("<i4")
_AT_ONCE = 32  # blocks or batches in one reply


class CaseBatch(NamedTuple):
    batch: int
    feed: str
    given: Given


class Erasure(NamedTuple):
    batch: int
    feed: str
    salt: str
    token: str
    rewritten: str


def append(
    connection: Connection, batch: int, feed: str, blocks: Iterable[Block], given: Given
) -> str:
    """Store a batch's rows, and return their digest."""
    header = batch, feed, given.rows.astype(_ROW_NUMBER).tobytes(), to_json(given.replaces)
    connection.execute(insert(case_batches), dict(zip(case_batches.c.keys(), header, strict=True)))
    digests = [_digest(header)]
    for place, block in enumerate(blocks):
        row = _as_row(batch, place, block)
        connection.execute(insert(case_blocks), row)
        digests.append(_digest(row.values()))
    return digest_of(digests)


def digest(connection: Connection, batch: int) -> str:
    """The digest of a batch's stored rows, as it was before any erasure rewrote them."""
    every = erased(connection)
    if own := [one for one in every if one.batch == batch]:
        return _digest(own[0])
    earlier = {new: old for one in every for new, old in json.loads(one.rewritten).items()}
    header = connection.execute(select(case_batches).where(case_batches.c.batch == batch)).first()
    digests = [_digest(header or ())]
    for row in _block_rows(connection, batch, batch):
        digests.append(_digest(row))
        while digests[-1] in earlier:
            digests[-1] = earlier.pop(digests[-1])
    return digest_of(digests)


def batches_between(
    connection: Connection, first: int, last: int, feed: str | None = None
) -> Iterator[CaseBatch]:
    query = select(case_batches).where(case_batches.c.batch <= last).limit(_AT_ONCE)
    query = query.order_by(case_batches.c.batch)
    if feed is not None:
        query = query.where(case_batches.c.feed == feed)
    while rows := connection.execute(query.where(case_batches.c.batch >= first)).all():
        for batch, name, given, replaces in rows:
            sets = json.loads(replaces)
            numbers = np.frombuffer(given, _ROW_NUMBER)
            yield CaseBatch(batch, name, Given(numbers, None if sets is None else tuple(sets)))
        if len(rows) < _AT_ONCE:
            return
        first = rows[-1].batch + 1


def with_blocks(
    connection: Connection, first: int, last: int
) -> Iterator[tuple[CaseBatch, Iterable[Block]]]:
    """Batches in order. Read each one's blocks before going on to the next."""
    groups = groupby(_block_rows(connection, first, last), key=lambda row: row.batch)
    ahead = None
    for one in batches_between(connection, first, last):
        ahead = ahead or next(groups, None)
        if ahead and ahead[0] == one.batch:
            yield one, map(_as_block, ahead[1])
            ahead = None
        else:
            yield one, ()


def blocks_naming(connection: Connection, batch: int, id_: str) -> list[tuple[int, Block, str]]:
    """The place, content and digest of each of a batch's blocks that has an id."""
    return [
        (row.place, _as_block(row), _digest(row))
        for row in _block_rows(connection, batch, batch)
        if id_ in json.loads(row.ids)
    ]


def rewrite(connection: Connection, batch: int, place: int, block: Block) -> str:
    """Put a block in the place of a stored one, and return its digest."""
    row = _as_row(batch, place, block)
    own = case_blocks.c.batch == batch, case_blocks.c.place == place
    connection.execute(update(case_blocks).where(*own).values(row))
    return _digest(row.values())


def add_erasure(connection: Connection, erasure: Erasure) -> str:
    connection.execute(insert(erasures), erasure._asdict())
    return _digest(erasure)


def erased(connection: Connection) -> list[Erasure]:
    query = select(erasures).order_by(erasures.c.batch)
    return [Erasure(*row) for row in connection.execute(query).all()]


def entries_holding(connection: Connection, text: str) -> list[tuple[int, str]]:
    """The number and data of the audit entries in which a text occurs."""
    spelt = to_json(text)[1:-1]
    holds = func.replace(audit.c.data, spelt, "") != audit.c.data
    query = select(audit.c.entry, audit.c.data).where(holds).order_by(audit.c.entry)
    return [(entry, data) for entry, data in connection.execute(query).all()]


def purge(database: Database) -> bool:
    """Remove the old copies of rewritten blocks from the database's files, if it lets us."""
    with database.engine.connect() as connection:
        if database.path:  # `secure_delete` has cleared the file itself
            return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
        connection.execution_options(isolation_level="AUTOCOMMIT")
        file = select(func.pg_relation_filenode(case_blocks.name))
        before = connection.scalar(file)
        with unhurried(connection):
            connection.exec_driver_sql("VACUUM FULL case_blocks")  # it only warns if it may not
        return bool(connection.scalar(file) != before)


def _block_rows(connection: Connection, first: int, last: int) -> Iterator[Row[Any]]:
    key = case_blocks.c.batch, case_blocks.c.place
    query = select(case_blocks).where(case_blocks.c.batch <= last).order_by(*key).limit(_AT_ONCE)
    after = first, -1
    while rows := connection.execute(query.where(tuple_(*key) > after)).all():
        yield from rows
        if len(rows) < _AT_ONCE:
            return
        after = rows[-1].batch, rows[-1].place


def _as_row(batch: int, place: int, block: Block) -> dict[str, Any]:
    texts = secrets.token_hex(16), to_json(block.ids), to_json(block.labels)
    arrays = (array.tobytes() for array in (block.rows, block.products, block.events))
    return dict(zip(case_blocks.c.keys(), (batch, place, *texts, *arrays), strict=True))


def _as_block(row: Row[Any]) -> Block:
    return Block(
        json.loads(row.ids),
        list(map(tuple, json.loads(row.labels))),
        np.frombuffer(row.reports, ROW),
        np.frombuffer(row.products, PRODUCT),
        np.frombuffer(row.events, EVENT),
    )


def _digest(values: Iterable[Any]) -> str:
    cells = (value if isinstance(value, bytes) else str(value).encode() for value in values)
    return digest_of(hashlib.sha256(cell).hexdigest() for cell in cells)
