"""Counts and ages for metrics."""

from datetime import datetime

from sqlalchemy import Connection, func, select, true

from monitor.store.outbox import PENDING
from monitor.store.schema.analysis import analyses, marks, signals
from monitor.store.schema.ledger import batches
from monitor.store.schema.outbox import alerts, deliveries


def signals_by_status(connection: Connection) -> dict[str, int]:
    query = select(signals.c.status, func.count()).group_by(signals.c.status)
    return dict(connection.execute(query).all())


def deliveries_by_notifier(connection: Connection) -> dict[tuple[str, str], int]:
    """How many deliveries each notifier has with each status."""
    keys = deliveries.c.notifier, deliveries.c.status
    rows = connection.execute(select(*keys, func.count()).group_by(*keys)).all()
    return {(notifier, status): number for notifier, status, number in rows}


def oldest_pending(connection: Connection) -> dict[str, datetime]:
    """When the oldest alert that each notifier has yet to deliver was created."""
    query = (
        select(deliveries.c.notifier, func.min(alerts.c.created_at))
        .join_from(deliveries, alerts)
        .where(deliveries.c.status == PENDING)
        .group_by(deliveries.c.notifier)
    )
    return dict(connection.execute(query).all())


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
