"""Signals, which the service never withdraws, and when people were reminded of them."""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, false, func, insert, select, update

from monitor.store.bulk import among, count, insert_all, paged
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


def add_for_pairs(
    connection: Connection, now: datetime, analysis: int, pairs: Mapping[str, Signal]
) -> dict[str, int]:
    """Store the signals of one round of a scan, and return their numbers. Both go by pair id."""
    shared = {"analysis": analysis, "raised_at": now, "status": NEW, "revised": False}
    rows = [
        shared
        | {"watch": data["watch"], "method": pair, "look": data["look"], "data": to_json(data)}
        | {"pair": f"{data['product']} {data['event']}"}
        for pair, data in pairs.items()
    ]
    insert_all(connection, signals, rows)
    own = signals.c.analysis == analysis, signals.c.look.in_({row["look"] for row in rows})
    return dict(connection.execute(select(signals.c.method, signals.c.id).where(*own)).all())


def of_pairs(connection: Connection, scan: str) -> dict[str, "SignalState"]:
    """By pair id, the last signal of each pair under any version of a scan."""
    own = select(analyses.c.id).where(analyses.c.watch == scan)
    query = select(*(signals.c[name] for name in SignalState._fields)).order_by(signals.c.id)
    query = query.where(signals.c.analysis.in_(own), signals.c.pair.is_not(None))
    return {row.method: SignalState(*row) for row in connection.execute(query).all()}


def about_pair(
    connection: Connection, scan: str, product: str, event: str, pair: str | None
) -> list[Signal]:
    """A scan's signals with these names, or this pair id."""
    own = signals.c.analysis.in_(select(analyses.c.id).where(analyses.c.watch == scan))
    query = select(signals).where(
        own, (signals.c.pair == f"{product} {event}") | (signals.c.method == pair)
    )
    return list(map(as_json, connection.execute(query.order_by(signals.c.id)).mappings().all()))


def numbered(connection: Connection, numbers: Collection[int]) -> list[Signal]:
    query = select(signals).where(among(connection, signals.c.id, numbers)).order_by(signals.c.id)
    return list(map(as_json, connection.execute(query).mappings().all()))


def of_round(connection: Connection, analysis: int, number: int) -> list[str]:
    """The data of a round's signals, as they are stored."""
    own = signals.c.analysis == analysis, signals.c.look == number
    return list(connection.scalars(select(signals.c.data).where(*own).order_by(signals.c.id)))


def find(connection: Connection, analysis: int, method: str, look: int) -> int | None:
    """The last signal that a method raised up to a look."""
    own = signals.c.analysis == analysis, signals.c.method == method, signals.c.look <= look
    number: int | None = connection.scalar(select(func.max(signals.c.id)).where(*own))
    return number


def get(connection: Connection, number: int) -> Signal | None:
    row = connection.execute(select(signals).where(signals.c.id == number)).mappings().first()
    return as_json(row) if row else None


def set_status(connection: Connection, numbers: Collection[int], status: str) -> None:
    connection.execute(
        update(signals).where(among(connection, signals.c.id, numbers)), {"status": status}
    )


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
    """Some signals, and how many in all: the unacknowledged first, and watches' before scans'."""
    query = select(signals.c.id).where(signals.c.status.in_(statuses))
    if words := search.split():
        pair = func.coalesce(signals.c.pair, analyses.c.product + " " + analyses.c.event)
        query = query.join_from(signals, analyses).where(*(matches(word, pair) for word in words))
    order = (
        signals.c.status != NEW,
        signals.c.status == CLOSED,
        signals.c.pair.is_not(None),
        signals.c.id,
    )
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
        .where(signals.c.status == NEW)
        .order_by(signals.c.id)
    )
    of_scans = query.where(signals.c.pair.is_not(None), is_due)
    if repeat:  # a scan's go in one message, so those of its several rounds fall into step
        scans = set(
            connection.scalars(
                of_scans.with_only_columns(signals.c.watch).order_by(None).distinct()
            )
        )
        own = signals.c.watch.in_(scans), is_due | sent.is_not(None)
        of_scans = query.where(signals.c.pair.is_not(None), *own)
    queries = query.where(signals.c.pair.is_(None), is_due).limit(REMINDERS_AT_ONCE), of_scans
    rows = (row for one in queries for row in connection.execute(one).mappings().all())
    return [(row["entry"], as_json(row)) for row in rows]


def note_reminded(connection: Connection, now: datetime, kind: str, numbers: Sequence[int]) -> None:
    if numbers:
        own = reminders.c.kind == kind, among(connection, reminders.c.signal, numbers)
        connection.execute(delete(reminders).where(*own))
        rows = [{"signal": number, "kind": kind, "sent_at": now} for number in numbers]
        connection.execute(insert(reminders), rows)
