"""Screens, and the pairs that they have started."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from monitor.store.bulk import among
from monitor.store.schema.analysis import analyses, progress
from monitor.store.schema.families import screens


class StoredScreen(NamedTuple):
    name: str
    definition: str
    active: bool
    left_out: int


class Pair(NamedTuple):
    watch: str
    entry: str
    product: str
    event: str


def stored(connection: Connection) -> dict[str, StoredScreen]:
    """The screens, in the order in which they admit pairs. Sorted here, not by a collation."""
    rows = connection.execute(select(screens)).all()
    return {screen.name: screen for screen in sorted(StoredScreen(*row) for row in rows)}


def put(connection: Connection, screen: StoredScreen) -> None:
    connection.execute(delete(screens).where(screens.c.name == screen.name))
    connection.execute(insert(screens), screen._asdict())


def set_left_out(connection: Connection, name: str, pairs: int) -> None:
    connection.execute(update(screens).where(screens.c.name == name), {"left_out": pairs})


def pairs(connection: Connection) -> list[Pair]:
    """The product and event of every analysis ever started, by a screen or not."""
    query = select(*(analyses.c[name] for name in Pair._fields)).order_by(analyses.c.id)
    return [Pair(*row) for row in connection.execute(query).all()]


def looks_made(connection: Connection, ids: Sequence[int]) -> int:
    """How many looks these analyses have made in all, which tells whether any has moved."""
    own = among(connection, progress.c.analysis, ids)
    return int(connection.scalar(select(func.sum(progress.c.looks)).where(own)) or 0)
