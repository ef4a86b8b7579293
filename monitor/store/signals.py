"""Signals: boundaries that were crossed. The service never withdraws one."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, RowMapping, func, insert, select, update

from monitor.store.encoding import to_json
from monitor.store.looks import count
from monitor.store.schema.analysis import signals

NEW = "new"


def add(connection: Connection, now: datetime, analysis: int, data: Mapping[str, Any]) -> int:
    """Store a signal from its look, with product and event, and return its number."""
    row = {key: data[key] for key in ("watch", "method", "look")}
    row |= {"analysis": analysis, "raised_at": now, "status": NEW, "revised": False}
    statement = insert(signals).returning(signals.c.id)
    number: int = connection.execute(statement, row | {"data": to_json(data)}).scalar_one()
    return number


def find(connection: Connection, analysis: int, method: str) -> int | None:
    own = signals.c.analysis == analysis, signals.c.method == method
    number: int | None = connection.scalar(select(signals.c.id).where(*own))
    return number


def mark_revised(connection: Connection, number: int) -> None:
    connection.execute(update(signals).where(signals.c.id == number), {"revised": True})


def page(
    connection: Connection,
    limit: int | None = None,
    offset: int = 0,
    *,
    watch: str | None = None,
    status: str | None = None,
) -> tuple[list[dict[str, Any]], int]:
    """Some signals, the oldest first, and how many there are in all."""
    query = select(signals).order_by(signals.c.id)
    if watch is not None:
        query = query.where(signals.c.watch == watch)
    if status is not None:
        query = query.where(signals.c.status == status)
    rows = connection.execute(query.limit(limit).offset(offset)).mappings().all()
    return [as_json(row) for row in rows], count(connection, query)


def status_counts(connection: Connection) -> dict[str, int]:
    query = select(signals.c.status, func.count()).group_by(signals.c.status)
    return dict(connection.execute(query).all())


def as_json(row: RowMapping) -> dict[str, Any]:
    """The look that signalled, with the signal's own fields."""
    look: dict[str, Any] = json.loads(row["data"])
    return look | {
        "signal": row["id"],
        "analysis": row["analysis"],
        "raised_at": row["raised_at"].isoformat(),
        "status": row["status"],
        "revised": row["revised"],
    }
