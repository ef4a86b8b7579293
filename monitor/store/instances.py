"""The processes that run the service on this store, and which of them are still there."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, text, update

from monitor.store.encoding import to_json
from monitor.store.schema.process import instances


class Instance(NamedTuple):
    name: str
    """The name of its `Database`, which also ends the names of its sessions on PostgreSQL."""
    host: str
    started_at: datetime
    watches: str
    notifiers: list[str]
    stopped: bool = False


class Others(NamedTuple):
    """Every instance but one, the oldest first."""

    running: list[Instance]
    ended: list[Instance]


def besides(connection: Connection, name: str) -> Others:
    """The other instances. Only the service may ask: on SQLite, all others count as ended."""
    query = select(instances).where(instances.c.name != name).order_by(instances.c.started_at)
    found = [
        Instance(**{**row, "notifiers": json.loads(row["notifiers"])})
        for row in connection.execute(query).mappings().all()
    ]
    sessions = _sessions(connection) if found else set()
    running = [
        one for one in found if not one.stopped and any(s.endswith(one.name) for s in sessions)
    ]
    return Others(running, [one for one in found if one not in running])


def _sessions(connection: Connection) -> set[str]:
    if connection.dialect.name == "sqlite":
        return set()
    connection.execute(text("SELECT pg_stat_clear_snapshot()"))  # it lasts for a transaction
    names = "SELECT application_name FROM pg_stat_activity WHERE datname = current_database()"
    return set(filter(None, connection.scalars(text(names))))


def put(connection: Connection, instance: Instance) -> None:
    row = instance._asdict() | {"notifiers": to_json(instance.notifiers)}
    own = update(instances).where(instances.c.name == instance.name)
    if not connection.execute(own, row).rowcount:
        connection.execute(insert(instances), row)


def forget(connection: Connection, ended: Iterable[Instance]) -> None:
    connection.execute(delete(instances).where(instances.c.name.in_([one.name for one in ended])))
