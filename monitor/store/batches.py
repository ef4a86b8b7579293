"""Batches: the ledger's order of events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, func, insert, select, update

from monitor.records.types import SetAside
from monitor.store import analyses, audit
from monitor.store.bulk import among, insert_all, paged
from monitor.store.schema.ledger import batches, head, set_aside

CLOCK = "clock"
UPGRADE = "restatement after an upgrade"
"""The name of the one clock batch that every analysis takes in, timed or not."""

_IS_UPGRADE = (batches.c.kind == CLOCK) & (batches.c.name == UPGRADE)


@dataclass(frozen=True, slots=True)
class StoredBatch:
    id: int
    feed: str | None
    kind: str
    name: str
    key: str | None
    fingerprint: str | None
    stored_at: datetime
    new: int
    revised: int
    unchanged: int
    set_aside: int
    voided_by: int | None
    filled: int | None
    written_at: datetime | None


@dataclass(frozen=True, slots=True)
class Appended:
    """What a batch's records did to the ledger."""

    new: int = 0
    revised: int = 0
    unchanged: int = 0
    digest: str = ""
    """The digest of the rows appended. The audit trail keeps it, and `verify` checks it."""
    touched: frozenset[int] = frozenset()
    """The analyses that have to take the batch in."""
    overrules: frozenset[int] = frozenset()
    """The batches whose count rows it revises."""
    doubts: tuple[str, ...] = ()
    """What people should be told of it."""
    filled: int = 0
    """Cases that are unchanged, but for the fields that an earlier release did not keep."""


def begin(
    connection: Connection,
    now: datetime,
    feed: str | None,
    kind: str,
    name: str,
    key: str | None = None,
    fingerprint: str | None = None,
    written_at: datetime | None = None,
) -> int:
    """Give a new batch the next number. `finish` must follow in the same transaction."""
    number = audit.lock_head(connection).batch + 1
    connection.execute(update(head), {"batch": number})
    row = {"feed": feed, "kind": kind, "name": name, "key": key, "fingerprint": fingerprint}
    counts = dict.fromkeys(("new", "revised", "unchanged", "set_aside"), 0)
    connection.execute(
        insert(batches), {"id": number, "stored_at": now, "written_at": written_at, **row, **counts}
    )
    return number


def finish(
    connection: Connection,
    number: int,
    appended: Appended,
    *,
    aside: Sequence[SetAside] = (),
    actor: str = audit.SERVICE,
    details: dict[str, Any] | None = None,
) -> None:
    """Record what a batch held, in its row and the audit trail, and mark whom it touches."""
    counts = {
        "new": appended.new,
        "revised": appended.revised,
        "unchanged": appended.unchanged,
        "set_aside": len(aside),
        "filled": appended.filled or None,
    }
    own = batches.c.id == number
    connection.execute(update(batches).where(own), counts)
    batch = StoredBatch(*connection.execute(select(batches).where(own)).one())
    insert_all(connection, set_aside, ({"batch": number, **row._asdict()} for row in aside))
    data = described(batch) | {"digest": appended.digest} | (details or {})
    subject = f"feed:{batch.feed}" if batch.feed else CLOCK
    audit.record(connection, batch.stored_at, [audit.Deed("batch.stored", subject, data, actor)])
    analyses.mark(connection, [(analysis, number) for analysis in appended.touched])


def described(batch: StoredBatch) -> dict[str, Any]:
    """The parts of a batch that never change, as the audit trail and commands give them."""
    return {
        "batch": batch.id,
        "feed": batch.feed,
        "kind": batch.kind,
        "name": batch.name,
        "key": batch.key,
        "stored_at": batch.stored_at.isoformat(),
        "new": batch.new,
        "revised": batch.revised,
        "unchanged": batch.unchanged,
        "set_aside": batch.set_aside,
    } | ({"filled": batch.filled} if batch.filled else {})


def with_key(connection: Connection, feed: str, key: str) -> StoredBatch | None:
    query = select(batches).where(batches.c.feed == feed, batches.c.key == key)
    row = connection.execute(query).first()
    return StoredBatch(*row) if row else None


def numbered(connection: Connection, numbers: Iterable[int]) -> dict[int, StoredBatch]:
    query = select(batches).where(among(connection, batches.c.id, list(numbers)))
    return {row.id: StoredBatch(*row) for row in connection.execute(query.order_by("id")).all()}


def page(
    connection: Connection, feed: str | None, limit: int, offset: int = 0
) -> tuple[list[StoredBatch], int]:
    """Some batches of records, the newest first, and how many there are in all."""
    query = select(batches).where(batches.c.feed == feed if feed else batches.c.kind != CLOCK)
    rows, total = paged(connection, query.order_by(batches.c.id.desc()), limit, offset)
    return [StoredBatch(**row) for row in rows], total


def numbers_after(
    connection: Connection, after: int, feeds: Sequence[str], clock: bool
) -> list[int]:
    """The later batches that changed these feeds' records, or marked time if `clock` is set."""
    records = batches.c.new + batches.c.revised + func.coalesce(batches.c.filled, 0)
    changed = batches.c.feed.in_(feeds) & (records > 0)
    wanted = changed | (batches.c.kind == CLOCK if clock else _IS_UPGRADE)
    query = select(batches.c.id).where(batches.c.id > after, wanted).order_by(batches.c.id)
    return list(connection.scalars(query))


def has_upgrade(connection: Connection) -> bool:
    return connection.scalar(select(batches.c.id).where(_IS_UPGRADE).limit(1)) is not None


def mark_voided(connection: Connection, voided: int, by: int) -> None:
    connection.execute(update(batches).where(batches.c.id == voided), {"voided_by": by})


def voided_numbers(connection: Connection, feed: str) -> set[int]:
    """The feed's voided batches, and the batches that undid them."""
    query = select(batches.c.id, batches.c.voided_by).where(
        batches.c.feed == feed, batches.c.voided_by.is_not(None)
    )
    return {number for row in connection.execute(query).all() for number in row}


def rows_set_aside(
    connection: Connection, feed: str | None = None, batch: int | None = None
) -> list[dict[str, Any]]:
    query = (
        select(batches.c.feed, *(column for column in set_aside.c if column.name != "id"))
        .join_from(set_aside, batches)
        .order_by(set_aside.c.id)
    )
    if feed is not None:
        query = query.where(batches.c.feed == feed)
    if batch is not None:
        query = query.where(set_aside.c.batch == batch)
    return [dict(row) for row in connection.execute(query).mappings().all()]


def totals_by_feed(connection: Connection) -> dict[str, dict[str, int]]:
    sums = func.count(), func.sum(batches.c.new), func.sum(batches.c.set_aside)
    query = select(batches.c.feed, *sums).group_by(batches.c.feed)
    return {
        feed: {"batches": number, "records": int(records), "set_aside": int(aside)}
        for feed, number, records, aside in connection.execute(query).all()
    }
