"""Troubles: faults that have been announced and are not over, so that each is told once."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from monitor.store import audit
from monitor.store.schema.outbox import episodes


class Trouble(NamedTuple):
    type: str
    subject: str
    since: datetime
    reason: str


def begin(connection: Connection, now: datetime, kind: str, subject: str, reason: str) -> bool:
    """Open a trouble. False if it was open already."""
    audit.lock_head(connection)
    if connection.execute(select(episodes).where(_is(kind, subject))).first():
        return False
    connection.execute(insert(episodes), Trouble(kind, subject, now, reason)._asdict())
    return True


def end(connection: Connection, kind: str, subject: str) -> Trouble | None:
    """Close a trouble, and return it if it was open."""
    audit.lock_head(connection)
    row = connection.execute(select(episodes).where(_is(kind, subject))).first()
    if row is None:
        return None
    connection.execute(delete(episodes).where(_is(kind, subject)))
    return Trouble(*row)


def _is(kind: str, subject: str) -> ColumnElement[bool]:
    return (episodes.c.type == kind) & (episodes.c.subject == subject)


def open_ones(connection: Connection, kind: str | None = None) -> list[Trouble]:
    query = select(episodes).order_by(episodes.c.since)
    if kind is not None:
        query = query.where(episodes.c.type == kind)
    return [Trouble(*row) for row in connection.execute(query).all()]
