"""Signals, which the service never withdraws, and when people were reminded of them."""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, false, func, insert, select, update

from monitor.store.bulk import among, count, paged
from monitor.store.encoding import to_json
from monitor.store.overview import matches
from monitor.store.schema.analysis import analyses, signals
from monitor.store.schema.outbox import reminders

NEW, CLOSED = "new", "closed"

Signal = dict[str, Any]
"""The look that signalled, as JSON, with the signal's own fields."""
REMINDERS_AT_ONCE = 1000


def add(connection: Connection, now: datetime, analysis: int, data: Mapping[str, Any]) -> int:
    """Store a signal from its look, with product and event, and return its number."""
    row = {key: data[key] for key in ("watch", "method", "look")}
    row |= {"analysis": analysis, "raised_at": now, "status": NEW, "revised": False}
    row["data"] = to_json(data)
    key: Any = connection.execute(insert(signals), row).inserted_primary_key
    return int(key.id)


def find(connection: Connection, analysis: int, method: str, look: int) -> int | None:
    """The last signal that a method raised up to a look."""
    own = signals.c.analysis == analysis, signals.c.method == method, signals.c.look <= look
    number: int | None = connection.scalar(select(func.max(signals.c.id)).where(*own))
    return number


def get(connection: Connection, number: int) -> Signal | None:
    row = connection.execute(select(signals).where(signals.c.id == number)).mappings().first()
    return as_json(row) if row else None


def set_status(connection: Connection, number: int, status: str) -> None:
    connection.execute(update(signals).where(signals.c.id == number), {"status": status})


def mark_revised(connection: Connection, number: int) -> bool:
    """Mark a signal as no longer supported by the data. False if it was marked already."""
    unmarked = update(signals).where(signals.c.id == number, signals.c.revised == false())
    return bool(connection.execute(unmarked, {"revised": True}).rowcount)


def page(
    connection: Connection,
    limit: int | None = None,
    offset: int = 0,
    *,
    watch: str | None = None,
    status: str | None = None,
) -> tuple[list[Signal], int]:
    """Some signals, the oldest first, and how many there are in all."""
    query = select(signals).order_by(signals.c.id)
    if watch is not None:
        own = select(analyses.c.id).where(analyses.c.watch == watch)
        query = query.where(signals.c.analysis.in_(own))
    if status is not None:
        query = query.where(signals.c.status == status)
    rows, total = paged(connection, query, limit, offset)
    return list(map(as_json, rows)), total


def by_urgency(
    connection: Connection, statuses: Sequence[str], limit: int, offset: int = 0, search: str = ""
) -> tuple[list[Signal], int]:
    """Some signals, those that nobody has acknowledged first, and how many there are in all."""
    query = select(signals.c.id).where(signals.c.status.in_(statuses))
    if words := search.split():
        query = query.join_from(signals, analyses).where(*map(matches, words))
    order = signals.c.status != NEW, signals.c.status == CLOSED, signals.c.id
    wanted = signals.c.id.in_(query.order_by(*order).limit(limit).offset(offset).correlate(None))
    rows = connection.execute(select(signals).where(wanted).order_by(*order)).mappings().all()
    return [as_json(row) for row in rows], count(connection, query)


def status_counts(connection: Connection) -> dict[str, int]:
    query = select(signals.c.status, func.count()).group_by(signals.c.status)
    return dict(connection.execute(query).all())


def as_json(row: Mapping[Any, Any]) -> Signal:
    """The look that signalled, with the signal's own fields."""
    look: Signal = json.loads(row["data"])
    return look | {
        "signal": row["id"],
        "analysis": row["analysis"],
        "raised_at": row["raised_at"].isoformat(),
        "status": row["status"],
        "revised": row["revised"],
    }


class SignalState(NamedTuple):
    id: int
    analysis: int
    method: str
    status: str
    revised: bool


def states(connection: Connection, ids: Collection[int]) -> list[SignalState]:
    query = select(*(signals.c[name] for name in SignalState._fields))
    rows = connection.execute(query.where(among(connection, signals.c.analysis, ids))).all()
    return [SignalState(*row) for row in rows]


def due_reminders(
    connection: Connection, now: datetime, kind: str, wait: timedelta, *, repeat: bool
) -> list[tuple[str, Signal]]:
    """New signals that have waited since they were raised, or since the last alert of this kind.

    Each comes with its watch's key in the config.
    """
    sent = reminders.c.sent_at
    is_due = sent.is_(None) & (signals.c.raised_at <= now - wait)
    if repeat:
        clock_went_back = sent > now + wait
        is_due = is_due | (sent <= now - wait) | clock_went_back
    query = (
        select(signals, analyses.c.entry)
        .join_from(signals, analyses)
        .outerjoin(reminders, (reminders.c.signal == signals.c.id) & (reminders.c.kind == kind))
        .where(signals.c.status == NEW, is_due)
        .order_by(signals.c.id)
        .limit(REMINDERS_AT_ONCE)
    )
    return [(row["entry"], as_json(row)) for row in connection.execute(query).mappings().all()]


def note_reminded(connection: Connection, now: datetime, kind: str, numbers: Sequence[int]) -> None:
    if numbers:
        own = reminders.c.kind == kind, reminders.c.signal.in_(numbers)
        connection.execute(delete(reminders).where(*own))
        rows = [{"signal": number, "kind": kind, "sent_at": now} for number in numbers]
        connection.execute(insert(reminders), rows)
