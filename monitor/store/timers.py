"""When recurring work is next due. It is stored, so that one instance does it, once."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from monitor.store.schema.outbox import timers


class Timer(NamedTuple):
    name: str
    schedule: str
    set_at: datetime
    due_at: datetime


def get(connection: Connection, name: str) -> Timer | None:
    row = connection.execute(select(timers).where(timers.c.name == name)).first()
    return Timer(*row) if row else None


def put(connection: Connection, new: Timer) -> None:
    connection.execute(delete(timers).where(timers.c.name == new.name))
    connection.execute(insert(timers), new._asdict())
