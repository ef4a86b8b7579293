"""How each feed is doing: its cursor, its polls, and the batches that it had rejected."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, false, func, insert, select, update

from monitor.store.database import insert_new
from monitor.store.encoding import to_json
from monitor.store.schema.ledger import feeds, rejections

_JSON = {"cursor": "null", "leftovers": "{}"}  # the columns that hold JSON, with defaults


@dataclass(frozen=True, slots=True)
class FeedState:
    name: str
    since: datetime
    cursor: Any = None
    last_poll: datetime | None = None
    next_poll: datetime | None = None
    last_data: datetime | None = None
    failures: int = 0
    error: str | None = None
    waiting: str | None = None
    leftovers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Of the last poll: `held`, why it kept data back, and `untaken`, the newest file first."""


@dataclass(frozen=True, slots=True)
class Rejection:
    name: str
    at: datetime
    message: str


def register(connection: Connection, now: datetime, names: Iterable[str]) -> None:
    if rows := [{"name": name, "since": now, "failures": 0} for name in names]:
        connection.execute(insert_new(connection, feeds), rows)


def states(connection: Connection) -> dict[str, FeedState]:
    return {
        row["name"]: FeedState(**{**row, **{k: json.loads(row[k] or v) for k, v in _JSON.items()}})
        for row in connection.execute(select(feeds)).mappings().all()
    }


def change(connection: Connection, name: str, **values: Any) -> None:
    values |= {key: to_json(values[key]) for key in values.keys() & _JSON.keys()}
    connection.execute(update(feeds).where(feeds.c.name == name), values)


def reject(
    connection: Connection, now: datetime, feed: str, name: str, key: str, message: str
) -> bool:
    """Record a rejection, unless the same batch stands rejected for the same reason."""
    same = rejections.c.feed == feed, rejections.c.key == key, rejections.c.message == message
    if connection.execute(select(rejections.c.id).where(*same, ~rejections.c.mended)).first():
        return False
    row = {"feed": feed, "key": key, "name": name, "at": now, "message": message, "mended": False}
    connection.execute(insert(rejections), row)
    return True


def mend(connection: Connection, feed: str, name: str) -> None:
    open_ones = rejections.c.feed == feed, rejections.c.mended == false(), rejections.c.name == name
    connection.execute(update(rejections).where(*open_ones), {"mended": True})


def unmended(connection: Connection, feed: str, limit: int) -> list[Rejection]:
    query = (
        select(rejections.c.name, rejections.c.at, rejections.c.message)
        .where(rejections.c.feed == feed, rejections.c.mended == false())
        .order_by(rejections.c.id.desc())
        .limit(limit)
    )
    return [Rejection(*row) for row in connection.execute(query).all()]


def rejection_counts(
    connection: Connection, unmended_since: datetime | None = None
) -> dict[str, int]:
    """Count each feed's rejections: all, or those since a time that are not yet mended."""
    query = select(rejections.c.feed, func.count()).group_by(rejections.c.feed)
    if unmended_since:
        query = query.where(rejections.c.mended == false(), rejections.c.at > unmended_since)
    return dict(connection.execute(query).all())
