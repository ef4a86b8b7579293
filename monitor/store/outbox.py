"""The outbox: alerts, and one delivery of each for each of its notifiers."""

import json
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, func, insert, or_, select, update

from monitor.store import audit
from monitor.store.bulk import among, insert_all
from monitor.store.encoding import to_json
from monitor.store.schema.outbox import alerts, deliveries

PENDING, DELIVERED, FAILED = "pending", "delivered", "failed"
DIGEST = "digest"
RAISED = "signal.raised", "scan.raised"

CLOCK_SKEW = timedelta(seconds=30)  # between instances; more than this is a clock set back


class NewAlert(NamedTuple):
    type: str
    subject: str
    """What it is about, as the audit trail names it."""
    data: Mapping[str, Any]
    notifiers: Sequence[str]


@dataclass(frozen=True, slots=True)
class Delivery:
    id: int
    alert: str
    notifier: str
    status: str
    attempts: int
    waited: float
    last_attempt: datetime | None
    next_attempt: datetime | None
    error: str | None
    reached: frozenset[str]
    digest: str | None
    type: str
    subject: str
    created_at: datetime
    data: dict[str, Any]


_DELIVERIES = select(
    deliveries, alerts.c.type, alerts.c.subject, alerts.c.created_at, alerts.c.data
).join_from(deliveries, alerts)
_FRESH: dict[str, Any] = {"status": PENDING, "attempts": 0, "waited": 0.0}


def post(connection: Connection, now: datetime, new: Sequence[NewAlert]) -> list[str]:
    """Put alerts in the outbox, in the transaction that gave cause for them."""
    ids = [f"msg_{uuid.uuid4().hex}" for _ in new]
    rows, each, deeds = [], [], []
    for alert, (kind, subject, data, notifiers) in zip(ids, new, strict=True):
        about = {"id": alert, "type": kind, "subject": subject}
        rows.append(about | {"created_at": now, "data": to_json(data)})
        each += [{"alert": alert, "notifier": notifier, **_FRESH} for notifier in notifiers]
        told = {"alert": alert, "type": kind, "notifiers": list(notifiers), "data": data}
        deeds.append(audit.Deed("alert.created", subject, told))
    if rows:
        audit.record(connection, now, deeds)
        insert_all(connection, alerts, rows)
        insert_all(connection, deliveries, each)
    return ids


def _is_due(now: datetime, by: datetime | None = None) -> ColumnElement[bool]:
    clock_went_back = deliveries.c.last_attempt > now + CLOCK_SKEW
    timely = or_(
        deliveries.c.next_attempt.is_(None),
        deliveries.c.next_attempt <= (by or now),
        clock_went_back,
    )
    return (deliveries.c.status == PENDING) & deliveries.c.digest.is_(None) & timely


def notifiers_due(connection: Connection, now: datetime) -> set[str]:
    return set(connection.scalars(select(deliveries.c.notifier).where(_is_due(now)).distinct()))


def due(
    connection: Connection, now: datetime, notifier: str, limit: int, by: datetime | None = None
) -> list[Delivery]:
    """A notifier's deliveries due now, or `by` an earlier time: signals, tests, then oldest."""
    query = _DELIVERIES.where(_is_due(now, by), deliveries.c.notifier == notifier)
    urgent = alerts.c.type.not_in(RAISED), alerts.c.type != "test"
    query = query.order_by(*urgent, deliveries.c.id).limit(limit)
    return [_delivery(row) for row in connection.execute(query).all()]


def change(connection: Connection, delivery: Delivery, **values: Any) -> None:
    """Update a delivery. The alerts that a digest carries share its status."""
    if "reached" in values:
        values["reached"] = to_json(sorted(values["reached"]))
    # An instance that lost its turn in a database restart must not undo another's success.
    own = deliveries.c.id == delivery.id, deliveries.c.status != DELIVERED
    changed = connection.execute(update(deliveries).where(*own), values).rowcount
    if changed and delivery.type == DIGEST:
        carried = update(deliveries).where(deliveries.c.digest == delivery.alert)
        connection.execute(carried, {"status": values["status"]})


def _retrying(notifier: str) -> ColumnElement[bool]:
    own = (deliveries.c.status == PENDING) & (deliveries.c.notifier == notifier)
    return own & deliveries.c.digest.is_(None) & (deliveries.c.attempts > 0)


def any_retrying(connection: Connection, notifier: str) -> bool:
    query = select(deliveries.c.id).where(_retrying(notifier)).limit(1)
    return connection.execute(query).first() is not None


def hasten(connection: Connection, now: datetime, notifier: str) -> None:
    """Cut short the backoff of a notifier's deliveries."""
    waiting = _retrying(notifier), deliveries.c.next_attempt > now
    connection.execute(update(deliveries).where(*waiting), {"next_attempt": now})


def fold(connection: Connection, carried: Sequence[Delivery], digest: str) -> None:
    own = among(connection, deliveries.c.id, [delivery.id for delivery in carried])
    connection.execute(update(deliveries).where(own), {"digest": digest})


def restart(connection: Connection, alert: str, notifier: str) -> None:
    """Have an alert delivered anew, to every recipient, by one of its notifiers or by another."""
    own = deliveries.c.alert == alert, deliveries.c.notifier == notifier
    values = _FRESH | dict.fromkeys(("next_attempt", "digest", "reached"))
    if not connection.execute(update(deliveries).where(*own), values).rowcount:
        connection.execute(insert(deliveries), {"alert": alert, "notifier": notifier, **_FRESH})


def listed(
    connection: Connection, limit: int | None = None, **wanted: Collection[str] | None
) -> list[Delivery]:
    """Deliveries, the newest first, with one of these values of `alert`, `status` and so on."""
    query = _DELIVERIES.order_by(deliveries.c.id.desc()).limit(limit)
    for name, values in wanted.items():
        if values is not None:
            column = _DELIVERIES.selected_columns[name]
            few = len(values) < 1000  # which the database plans better for, if it sees them
            query = query.where(column.in_(values) if few else among(connection, column, values))
    return [_delivery(row) for row in connection.execute(query).all()]


def count_between(
    connection: Connection, kind: str, subject: str, start: datetime, end: datetime
) -> int:
    alike = alerts.c.type == kind, alerts.c.subject == subject
    query = select(func.count()).where(*alike, alerts.c.created_at.between(start, end))
    return connection.scalar(query) or 0


def status_counts(connection: Connection) -> dict[str, int]:
    query = select(deliveries.c.status, func.count()).group_by(deliveries.c.status)
    found = dict(connection.execute(query).all())
    return {status: found.get(status, 0) for status in (PENDING, DELIVERED, FAILED)}


def _delivery(row: Row[Any]) -> Delivery:
    fields = row._asdict()
    reached = frozenset(json.loads(fields["reached"] or "[]"))
    return Delivery(**{**fields, "reached": reached, "data": json.loads(fields["data"])})


def counts_by_notifier(connection: Connection) -> dict[tuple[str, str], int]:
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
