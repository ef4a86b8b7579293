"""What people have been told of an analysis and have decided, which its guard must not repeat."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from monitor.store.audit import AuditEntry
from monitor.store.bulk import among
from monitor.store.schema.analysis import looks, signals
from monitor.store.schema.ledger import audit


class SignalState(NamedTuple):
    id: int
    analysis: int
    method: str
    status: str
    revised: bool


def signals_of(connection: Connection, ids: Collection[int]) -> list[SignalState]:
    query = select(*(signals.c[name] for name in SignalState._fields))
    rows = connection.execute(query.where(among(connection, signals.c.analysis, ids))).all()
    return [SignalState(*row) for row in rows]


def entries(connection: Connection, subject: str) -> list[AuditEntry]:
    """The audit entries of a watch's decisions and excesses, in order."""
    told = (audit.c.action == "alert.created") & audit.c.data.contains('"watch.excess"')
    query = select(audit).where(
        audit.c.subject == subject, (audit.c.action == "signal.reviewed") | told
    )
    return [AuditEntry(*row) for row in connection.execute(query.order_by(audit.c.entry)).all()]


def look_before(connection: Connection, analysis: int, entry: int) -> dict[str, Any] | None:
    """The last look that had been stored when an audit entry was made."""
    query = select(looks.c.body).where(looks.c.analysis == analysis, looks.c.entry < entry)
    body = connection.scalar(query.order_by(looks.c.look.desc()).limit(1))
    return json.loads(body) if body else None
