"""Blind spots, and what the search for them reads of judging and of signals."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, bindparam, delete, exists, false, func, select, true

from monitor.store.bulk import among, count, insert_all
from monitor.store.schema.analysis import analyses, marks, progress, signals
from monitor.store.schema.ledger import batches
from monitor.store.schema.outbox import blind_spots
from monitor.store.signals import CLOSED, NEW

MUTED = "muted"
"""The cause of a spot that is never told: no method was meant to alert, which leaves the guard."""
LOGGED = "logged"
"""Another cause that is never told: the watch's signals go only to the log."""


class BlindSpot(NamedTuple):
    watch: str
    cause: str
    detail: str
    reason: str
    since: datetime
    seen_at: datetime
    told: bool

    @property
    def key(self) -> tuple[str, str, str]:
        return self.watch, self.cause, self.detail


_KEY = blind_spots.c.watch, blind_spots.c.cause, blind_spots.c.detail
_TOLD = blind_spots.c.told == true()
_ACTIVE = analyses.c.active == true()


def every(connection: Connection) -> list[BlindSpot]:
    return [BlindSpot(*row) for row in connection.execute(select(blind_spots)).all()]


def told(connection: Connection, watches: Sequence[str]) -> list[BlindSpot]:
    query = select(blind_spots).where(_TOLD).order_by(blind_spots.c.since, *_KEY)
    query = query.where(among(connection, blind_spots.c.watch, watches))
    return [BlindSpot(*row) for row in connection.execute(query).all()]


def replace(connection: Connection, old: Iterable[BlindSpot], new: Sequence[BlindSpot]) -> None:
    names = [f"_{column.name}" for column in _KEY]
    same = [column == bindparam(name) for column, name in zip(_KEY, names, strict=True)]
    if keys := [dict(zip(names, spot.key, strict=True)) for spot in old]:
        connection.execute(delete(blind_spots).where(*same), keys)
    insert_all(connection, blind_spots, (spot._asdict() for spot in new))


def by_cause(connection: Connection) -> list[dict[str, Any]]:
    """Each cause with its watches counted and one of its reasons, the widest first."""
    number = func.count(blind_spots.c.watch.distinct()).label("watches")
    first = (func.min(blind_spots.c[name]).label(name) for name in ("watch", "reason", "since"))
    query = select(blind_spots.c.cause, number, *first).where(_TOLD).group_by(blind_spots.c.cause)
    rows = connection.execute(query.order_by(number.desc(), blind_spots.c.cause)).mappings().all()
    return list(map(dict, rows))


def blind_watches(connection: Connection, limit: int, offset: int) -> tuple[list[str], int]:
    """Some of the watches that have a blind spot, by name, and how many there are."""
    query = select(blind_spots.c.watch).where(_TOLD).distinct().order_by(blind_spots.c.watch)
    return list(connection.scalars(query.limit(limit).offset(offset))), count(connection, query)


def blind_count(connection: Connection) -> int:
    """The running watches that have a blind spot."""
    running = exists().where(analyses.c.watch == blind_spots.c.watch, _ACTIVE)
    query = select(func.count(blind_spots.c.watch.distinct())).where(_TOLD, running)
    return connection.scalar(query) or 0


def _stopped() -> Select[Any]:
    """The running watches with no method left to alert, and no signal that still awaits review."""
    open_ones = signals.c.status != CLOSED, signals.c.revised == false()
    over = progress.c.standing.in_(("ended", "signal"))
    unreviewed = progress.c.analysis.in_(select(signals.c.analysis).where(*open_ones))
    muted = select(blind_spots.c.watch).where(blind_spots.c.cause == MUTED).correlate(None)
    chosen = (over & ~unreviewed) | analyses.c.watch.in_(muted)
    return select(analyses.c.watch).join_from(progress, analyses).where(chosen, _ACTIVE)


def guarded_count(connection: Connection) -> int:
    """How many running watches have only the guard left to alert, and no blind spot."""
    blind = exists().where(blind_spots.c.watch == analyses.c.watch, _TOLD)
    return count(connection, _stopped().where(~blind))


def guarded(connection: Connection, watches: Sequence[str]) -> set[str]:
    return set(connection.scalars(_stopped().where(among(connection, analyses.c.watch, watches))))


def found_in_judging(connection: Connection) -> dict[int, list[list[str]]]:
    """For each analysis that has any: the kind, name and text of the doubts that blind it."""
    query = select(progress.c.analysis, progress.c.blind).where(progress.c.blind.is_not(None))
    return {analysis: json.loads(text) for analysis, text in connection.execute(query).all()}


def unjudged_since(connection: Connection, before: datetime) -> dict[int, datetime]:
    """The running analyses that have had a batch to take in since before a time."""
    query = (
        select(marks.c.analysis, func.min(batches.c.stored_at))
        .join_from(marks, batches, marks.c.batch == batches.c.id)
        .join(analyses, analyses.c.id == marks.c.analysis)
        .where(batches.c.stored_at < before, analyses.c.started_at < before, _ACTIVE)
        .group_by(marks.c.analysis)
    )
    return dict(connection.execute(query).all())


def unacknowledged(connection: Connection) -> list[tuple[int, str, datetime]]:
    """The number, watch and time of each watch's signal that nobody has acknowledged."""
    query = select(signals.c.id, signals.c.watch, signals.c.raised_at).where(
        signals.c.pair.is_(None)
    )
    return [tuple(row) for row in connection.execute(query.where(signals.c.status == NEW)).all()]


def logged_count(connection: Connection) -> int:
    return count(connection, select(blind_spots.c.watch).where(blind_spots.c.cause == LOGGED))


def started_before(connection: Connection, watches: Sequence[str], moment: datetime) -> list[str]:
    query = select(analyses.c.watch).where(analyses.c.started_at < moment, _ACTIVE)
    return list(connection.scalars(query.where(among(connection, analyses.c.watch, watches))))
