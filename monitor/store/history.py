"""What lies behind a watch: its analyses, their looks, its batches and its audit entries."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from monitor.store.analyses import StoredAnalysis
from monitor.store.audit import SERVICE, AuditEntry
from monitor.store.batches import CLOCK, StoredBatch
from monitor.store.looks import count
from monitor.store.schema.analysis import analyses, looks, progress
from monitor.store.schema.ledger import audit, batches


class AnalysisProgress(NamedTuple):
    standing: str
    looks: int
    waiting: str | None
    error: str | None
    state: str | None


def analysis(connection: Connection, number: int) -> StoredAnalysis | None:
    row = connection.execute(select(analyses).where(analyses.c.id == number)).first()
    return StoredAnalysis(*row) if row else None


def progress_of(connection: Connection, analysis: int) -> AnalysisProgress:
    query = select(*(progress.c[name] for name in AnalysisProgress._fields))
    return AnalysisProgress(*connection.execute(query.where(progress.c.analysis == analysis)).one())


def looks_through(
    connection: Connection, analysis: int, last: int, first: int = 1
) -> dict[str, list[dict[str, Any]]]:
    """Each method's looks from `first` to `last`, each with the `batch` that made it."""
    query = (
        select(looks.c.method, looks.c.batch, looks.c.body)
        .where(looks.c.analysis == analysis, looks.c.look.between(first, last))
        .order_by(looks.c.look, looks.c.place)
    )
    found: dict[str, list[dict[str, Any]]] = {}
    for method, batch, body in connection.execute(query).all():
        found.setdefault(method, []).append(json.loads(body) | {"batch": batch})
    return found


def batch_page(
    connection: Connection, feed: str | None, limit: int, offset: int
) -> tuple[list[StoredBatch], int]:
    """Some batches of records, the newest first, and how many there are in all."""
    query = select(batches).where(batches.c.kind != CLOCK).order_by(batches.c.id.desc())
    if feed is not None:
        query = query.where(batches.c.feed == feed)
    rows = connection.execute(query.limit(limit).offset(offset)).all()
    return [StoredBatch(*row) for row in rows], count(connection, query)


def entries_before(
    connection: Connection,
    before: int | None,
    limit: int,
    *,
    subjects: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    by_people: bool = False,
) -> list[AuditEntry]:
    """Audit entries, the newest first."""
    query = select(audit).order_by(audit.c.entry.desc()).limit(limit)
    if before is not None:
        query = query.where(audit.c.entry < before)
    if subjects is not None:
        query = query.where(audit.c.subject.in_(subjects))
    if actions is not None:
        query = query.where(audit.c.action.in_(actions))
    if by_people:
        query = query.where(audit.c.actor != SERVICE)
    return [AuditEntry(*row) for row in connection.execute(query).all()]
