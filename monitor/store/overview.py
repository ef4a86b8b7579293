"""Queries for the overviews. Without a search, they read only indexes and a page of rows."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, case, false, func, or_, select, true

from monitor.store.analyses import NO_DATA
from monitor.store.bulk import among, count, paged
from monitor.store.outbox import FAILED, PENDING
from monitor.store.schema.analysis import analyses, looks, progress
from monitor.store.schema.outbox import alerts, deliveries, episodes
from monitor.store.troubles import Trouble

STANDINGS = ("watching", "signal", NO_DATA, "ended")

Rows = list[dict[str, Any]]

_PAIR = analyses.c.product + " " + analyses.c.event
_RETIRED = select(analyses.c.id).where(analyses.c.active == false())
_WATCHES = select(
    analyses.c.id.label("analysis"),
    *(analyses.c[name] for name in ("watch", "entry", "version", "product", "event", "active")),
    *(progress.c[name] for name in ("standing", "closeness", "looks", "period")),
    *(progress.c[name] for name in ("cases", "expected", "rr", "waiting", "error")),
).join_from(progress, analyses)
_UNDELIVERED = (
    select(deliveries, alerts.c.type, alerts.c.subject, alerts.c.created_at)
    .join_from(deliveries, alerts)
    .where(deliveries.c.status.in_((PENDING, FAILED)), deliveries.c.digest.is_(None))
    .where(alerts.c.type.not_in(("heartbeat", "test")))  # nobody would send these again
)


@dataclass(frozen=True)
class Selection:
    search: str = ""
    """Words that must all be in the id, the product or the event."""
    retired: bool = False
    """Choose the last analysis of each watch that has left the config."""
    entry: str | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        found = [matches(word) for word in self.search.split()]
        found += [] if self.entry is None else [analyses.c.entry == self.entry]
        if self.retired:
            last = select(func.max(analyses.c.id)).group_by(analyses.c.watch)
            return [*found, analyses.c.active == false(), analyses.c.id.in_(last.correlate(None))]
        return [*found, analyses.c.active == true()]


EVERY = Selection()


def matches(word: str, pair: ColumnElement[str] = _PAIR) -> ColumnElement[bool]:
    # SQLite knows the letter case of ASCII alone.
    spellings = [word] if word.isascii() else [word, word.lower(), word.upper(), word.capitalize()]
    text = analyses.c.watch + " " + pair
    return or_(*(text.icontains(spelling, autoescape=True) for spelling in spellings))


def standing_counts(connection: Connection, selection: Selection = EVERY) -> dict[str, int]:
    query = select(progress.c.standing, func.count()).group_by(progress.c.standing)

    def counted(*conditions: ColumnElement[bool]) -> dict[str, int]:
        joined = query.join_from(progress, analyses) if conditions else query
        return dict(connection.execute(joined.where(*conditions)).all())

    if selection != EVERY:
        found = counted(*selection.conditions())
        return {standing: found.get(standing, 0) for standing in STANDINGS}
    # All less the retired, since a join would read every watch's row.
    every, retired = counted(), counted(analyses.c.id.in_(_RETIRED.correlate(None)))
    return {one: max(every.get(one, 0) - retired.get(one, 0), 0) for one in STANDINGS}


def watches(
    connection: Connection,
    counts: dict[str, int],
    limit: int,
    offset: int = 0,
    selection: Selection = EVERY,
) -> Rows:
    """A page of watches: the standings of `counts` in its order, the nearest to a signal first."""
    found: Rows = []
    for standing, number in counts.items():
        if offset < number and len(found) < limit:
            order = progress.c.closeness, progress.c.analysis
            query = (
                _WATCHES.where(progress.c.standing == standing, *selection.conditions())
                .order_by(
                    *(column.desc() if standing == "watching" else column for column in order)
                )
                .limit(limit - len(found))
                .offset(offset)
            )
            found += map(dict, connection.execute(query).mappings().all())
        offset = max(offset - number, 0)
    return with_last_looks(connection, found)


def of_analyses(connection: Connection, ids: Sequence[int]) -> Rows:
    """These analyses in brief, running or not."""
    query = _WATCHES.where(among(connection, analyses.c.id, ids)).order_by(analyses.c.id)
    return list(map(dict, connection.execute(query).mappings().all()))


def running(connection: Connection, limit: int | None, offset: int) -> tuple[Rows, int]:
    """Some active watches in brief, the oldest first, and how many there are in all."""
    query = _WATCHES.where(*EVERY.conditions()).order_by(analyses.c.id)
    rows, total = paged(connection, query, limit, offset)
    hidden = "entry", "active", "closeness"
    return [{"watch": r["watch"]} | {k: r[k] for k in r if k not in hidden} for r in rows], total


def ranking(connection: Connection, entry: str, limit: int, offset: int) -> tuple[Rows, int]:
    """Some of an entry's watches, and how many it has: signals, then the nearest to one."""
    signalled = progress.c.standing == "signal"
    query = _WATCHES.where(*Selection(entry=entry).conditions()).order_by(
        case((signalled, 0), else_=1),
        case((signalled, 0.0), else_=progress.c.closeness).desc(),
        func.coalesce(progress.c.estimate, progress.c.rr).desc().nulls_last(),
        analyses.c.id,
    )
    rows, total = paged(connection, query, limit, offset)
    return with_last_looks(connection, rows), total


def with_last_looks(connection: Connection, rows: Rows) -> Rows:
    """Add `latest` to each row: its first method's last look, with its `design`, or None."""
    last = (looks.c.analysis == progress.c.analysis) & (looks.c.look == progress.c.looks)
    query = (
        select(analyses.c.id, analyses.c.protocol, looks.c.body)
        .join_from(analyses, progress)
        .join(looks, last)
        .where(among(connection, analyses.c.id, [row["analysis"] for row in rows]))
        .order_by(looks.c.place.desc())
    )
    latest = {
        number: json.loads(body) | {"design": json.loads(protocol)["design"]["type"]}
        for number, protocol, body in connection.execute(query).all()
    }
    return [row | {"latest": latest.get(row["analysis"])} for row in rows]


def troubles(connection: Connection, limit: int, offset: int = 0) -> tuple[list[Trouble], int]:
    """Some open troubles, by type, and how many there are in all."""
    query = select(episodes).order_by(episodes.c.type, episodes.c.subject)
    rows, total = paged(connection, query, limit, offset)
    return [Trouble(**row) for row in rows], total


def undelivered(connection: Connection, limit: int, offset: int = 0) -> tuple[Rows, int]:
    """Some deliveries that are pending or failed, the newest first, and how many there are."""
    return paged(connection, _UNDELIVERED.order_by(deliveries.c.id.desc()), limit, offset)


def failing_deliveries(connection: Connection) -> int:
    """How many deliveries have been tried and have not arrived."""
    return count(connection, _UNDELIVERED.where(deliveries.c.attempts > 0))
