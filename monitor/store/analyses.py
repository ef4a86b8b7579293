"""Analyses, how far each has come, and the batches that each has yet to take in."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    Connection,
    bindparam,
    delete,
    exists,
    func,
    literal,
    select,
    true,
    update,
)

from monitor.store.bulk import among, count, insert_all
from monitor.store.database import insert_new
from monitor.store.encoding import to_json
from monitor.store.schema.analysis import analyses, marks, progress
from monitor.store.schema.ledger import batches, head

NO_DATA = "no-data"
_UNSTARTED = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True, slots=True)
class StoredAnalysis:
    id: int
    watch: str
    entry: str
    version: int
    product: str
    event: str
    protocol: str
    start_batch: int = 0
    started_at: datetime = _UNSTARTED
    active: bool = True
    checkpoint: str | None = None


class Position(NamedTuple):
    """Where an analysis stands in the ledger."""

    analysis: int
    through_batch: int | None
    state: str | None
    error: str | None
    standing: str
    looks: int
    waiting: str | None


_POSITION = select(*(progress.c[name] for name in Position._fields))
_HAS_MARKS = exists().where(marks.c.analysis == progress.c.analysis)


def stored(
    connection: Connection, *, active_only: bool = False, watch: str | None = None
) -> list[StoredAnalysis]:
    """Analyses, the oldest first."""
    query = select(analyses).order_by(analyses.c.id)
    if active_only:
        query = query.where(analyses.c.active == true())
    if watch is not None:
        query = query.where(analyses.c.watch == watch)
    return [StoredAnalysis(*row) for row in connection.execute(query).all()]


def latest_protocol(connection: Connection, entry: str) -> str | None:
    query = select(analyses.c.protocol).where(analyses.c.entry == entry)
    found: str | None = connection.scalar(query.order_by(analyses.c.id.desc()).limit(1))
    return found


def next_id(connection: Connection) -> int:
    return (connection.scalar(select(func.max(analyses.c.id))) or 0) + 1


def add(connection: Connection, new: Sequence[StoredAnalysis]) -> None:
    """Start analyses, each marked for its first step. The head must be locked."""
    blank = {"standing": NO_DATA, "closeness": 0.0, "looks": 0}
    insert_all(connection, analyses, map(asdict, new))
    insert_all(connection, progress, ({"analysis": one.id, **blank} for one in new))
    mark(connection, [(one.id, one.start_batch) for one in new])
    if new:
        next_generation(connection)


def set_active(connection: Connection, ids: Sequence[int], active: bool) -> None:
    if ids:
        chosen = update(analyses).where(among(connection, analyses.c.id, ids))
        connection.execute(chosen, {"active": active})
        next_generation(connection)


def next_generation(connection: Connection) -> None:
    """Make every instance read the analyses again, and drop the looks that it has not stored."""
    connection.execute(update(head).values(roster=head.c.roster + 1))


def set_checkpoints(connection: Connection, ids: Sequence[int]) -> None:
    """Have `verify` start from where these analyses stand now. The head must be locked."""
    own = update(analyses).where(analyses.c.id == bindparam("_id"))
    rows = [
        {"_id": analysis, "checkpoint": to_json([position.through_batch, position.state])}
        for analysis, position in positions(connection, ids).items()
    ]
    if rows:
        connection.execute(own, rows)
    next_generation(connection)


def mark(connection: Connection, pairs: Iterable[tuple[int, int]]) -> None:
    """Note (analysis, batch) pairs that are to be judged."""
    by_batch = defaultdict(list)
    for analysis, batch in pairs:
        by_batch[batch].append(analysis)
    for batch, ids in by_batch.items():
        rows = select(analyses.c.id, literal(batch)).where(among(connection, analyses.c.id, ids))
        connection.execute(insert_new(connection, marks).from_select(["analysis", "batch"], rows))


def marked_after(connection: Connection, after: int, limit: int) -> list[int]:
    """The next analyses, by number, that have batches to take in."""
    query = select(marks.c.analysis).where(marks.c.analysis > after).distinct()
    return list(connection.scalars(query.order_by(marks.c.analysis).limit(limit)))


def claim(
    connection: Connection, ids: Sequence[int], failed_since: datetime, now: datetime
) -> list[Position]:
    """Lock and return the active analyses among `ids` that no other instance is judging.

    One that failed between `failed_since` and `now` is left until later.
    """
    resting = progress.c.failed_at.is_not(None) & progress.c.failed_at.between(failed_since, now)
    query = (
        _POSITION.join_from(progress, analyses)
        .where(among(connection, progress.c.analysis, ids), analyses.c.active == true(), ~resting)
        .order_by(progress.c.analysis)
        .with_for_update(skip_locked=True, key_share=True, of=progress)
    )
    return [Position(*row) for row in connection.execute(query).all()]


def positions(connection: Connection, ids: Sequence[int]) -> dict[int, Position]:
    query = _POSITION.where(among(connection, progress.c.analysis, ids))
    return {row.analysis: Position(*row) for row in connection.execute(query).all()}


def marked(connection: Connection, ids: Collection[int], limit: int) -> dict[int, list[int]]:
    """These analyses' first `limit` marks, and the first of each, as each batch's analyses."""
    query = (
        select(marks.c.batch, marks.c.analysis)
        .where(among(connection, marks.c.analysis, ids))
        .order_by(marks.c.batch, marks.c.analysis)
        .limit(limit)
    )
    rows = [*connection.execute(query).all()]
    if len(rows) == limit and (left_out := set(ids) - {analysis for _, analysis in rows}):
        firsts = select(func.min(marks.c.batch), marks.c.analysis).group_by(marks.c.analysis)
        rows += connection.execute(firsts.where(among(connection, marks.c.analysis, left_out)))
    found = defaultdict(list)
    for batch, analysis in rows:
        found[batch].append(analysis)
    return found


def save(connection: Connection, changes: Mapping[int, Mapping[str, Any]]) -> None:
    """Update columns of `progress`, and drop the marks that a new `through_batch` covers."""
    alike, reached = defaultdict(list), defaultdict(list)
    for analysis, values in changes.items():
        alike[tuple(values)].append({"_analysis": analysis, **values})
        reached[values.get("through_batch")].append(analysis)
    for rows in alike.values():
        own = progress.c.analysis == bindparam("_analysis")
        connection.execute(update(progress).where(own), rows)
    for batch, ids in reached.items():
        if batch is not None:
            covered = among(connection, marks.c.analysis, ids), marks.c.batch <= batch
            connection.execute(delete(marks).where(*covered))


def backlog(connection: Connection) -> int:
    """Active analyses that have batches to take in."""
    marked = analyses.c.id.in_(select(marks.c.analysis))
    return count(connection, select(analyses.c.id).where(marked, analyses.c.active == true()))


def any_awake(connection: Connection, today: date) -> bool:
    """Whether time alone has given an analysis something to judge."""
    query = (
        select(progress.c.analysis)
        .join_from(progress, analyses)
        .where(progress.c.wake <= today, analyses.c.active == true(), ~_HAS_MARKS)
    )
    return connection.execute(query.limit(1)).first() is not None


def any_of_version_1(connection: Connection) -> bool:
    """Whether any analysis has a state that the first release wrote."""
    query = select(progress.c.analysis).where(progress.c.state.startswith('{"version":1,'))
    return connection.execute(query.limit(1)).first() is not None


def retry_failed(connection: Connection) -> None:
    """Let analyses that could not be judged be tried again at once."""
    failed = select(progress.c.analysis).where(progress.c.failed_at.is_not(None))
    free = failed.with_for_update(skip_locked=True, key_share=True)
    connection.execute(update(progress).where(progress.c.analysis.in_(free)), {"failed_at": None})


def with_looks(connection: Connection) -> set[int]:
    return set(connection.scalars(select(progress.c.analysis).where(progress.c.looks > 0)))


def get(connection: Connection, number: int) -> StoredAnalysis | None:
    row = connection.execute(select(analyses).where(analyses.c.id == number)).first()
    return StoredAnalysis(*row) if row else None


def oldest_unjudged(connection: Connection) -> datetime | None:
    """Since when the longest-waiting watch has had a batch to take in."""
    query = (
        select(batches.c.stored_at, func.min(analyses.c.started_at))
        .join_from(marks, analyses, marks.c.analysis == analyses.c.id)
        .join(batches, marks.c.batch == batches.c.id)
        .where(analyses.c.active == true())
        .group_by(batches.c.stored_at)
    )
    return min((max(row) for row in connection.execute(query).all()), default=None)
