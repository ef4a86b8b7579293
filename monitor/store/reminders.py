"""Signals that nobody has acknowledged, and when people were last reminded of them."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, delete, insert, select

from monitor.store.schema.analysis import analyses, signals
from monitor.store.schema.review import reminders
from monitor.store.signals import NEW, as_json

AT_ONCE = 1000


def due(
    connection: Connection, now: datetime, kind: str, wait: timedelta, *, repeat: bool
) -> list[tuple[str, dict[str, Any]]]:
    """New signals that have waited since they were raised, or since the last alert of this kind.

    Each comes with its watch's key in the config.
    """
    sent = reminders.c.sent_at
    is_due = sent.is_(None) & (signals.c.raised_at <= now - wait)
    if repeat:
        clock_went_back = sent > now + wait
        is_due = is_due | (sent <= now - wait) | clock_went_back
    query = (
        select(signals, analyses.c.entry)
        .join_from(signals, analyses)
        .outerjoin(reminders, (reminders.c.signal == signals.c.id) & (reminders.c.kind == kind))
        .where(signals.c.status == NEW, is_due)
        .order_by(signals.c.id)
        .limit(AT_ONCE)
    )
    return [(row["entry"], as_json(row)) for row in connection.execute(query).mappings().all()]


def note_sent(connection: Connection, now: datetime, kind: str, numbers: Sequence[int]) -> None:
    if numbers:
        own = reminders.c.kind == kind, reminders.c.signal.in_(numbers)
        connection.execute(delete(reminders).where(*own))
        rows = [{"signal": number, "kind": kind, "sent_at": now} for number in numbers]
        connection.execute(insert(reminders), rows)
