"""The audit trail: entries that each carry the hash of the one before."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, func, insert, select, update

from monitor.store.encoding import digest_of, to_json
from monitor.store.schema.ledger import audit, head

SOFTWARE = version("aemonitor")
SERVICE = "aemonitor"

_PAGE = 2000


class Head(NamedTuple):
    batch: int
    entry: int
    hash: str
    generation: int
    """Rises when an analysis starts or retires, or a case is erased. Its column is `roster`."""


class Deed(NamedTuple):
    """What an entry records. The subject is "watch:ID", "feed:NAME", "alert:ID" or the like."""

    action: str
    subject: str
    data: Mapping[str, Any]
    actor: str = SERVICE


@dataclass(frozen=True, slots=True)
class AuditEntry:
    entry: int
    at: datetime
    action: str
    subject: str
    actor: str
    software: str
    data: str
    hash: str

    def expected_hash(self, previous: str) -> str:
        fields = self.action, self.subject, self.actor, self.software, self.data
        return _hash(previous, self.entry, self.at, fields)

    def as_json(self) -> dict[str, Any]:
        return {
            "entry": self.entry,
            "at": _timestamp(self.at),
            "action": self.action,
            "subject": self.subject,
            "actor": self.actor,
            "software": self.software,
            "data": json.loads(self.data),
            "hash": self.hash,
        }


_HEAD = select(head.c.batch, head.c.entry, head.c.hash, head.c.roster)
_LOCKED_HEAD = _HEAD.with_for_update()


def read_head(connection: Connection) -> Head:
    return Head(*connection.execute(_HEAD).one())


def lock_head(connection: Connection) -> Head:
    """Wait for the right to append, and keep it until the transaction ends.

    Take it before any other row that is changed under it, so that writers cannot deadlock.
    """
    return Head(*connection.execute(_LOCKED_HEAD).one())


def record(connection: Connection, now: datetime, deeds: Sequence[Deed]) -> int:
    """Append entries, and return the number of the last."""
    _, number, previous, _ = lock_head(connection)
    rows = []
    for action, subject, data, actor in deeds:
        number += 1
        fields = {
            "action": action,
            "subject": subject,
            "actor": actor,
            "software": SOFTWARE,
            "data": to_json(data),
        }
        previous = _hash(previous, number, now, tuple(fields.values()))
        rows.append({"entry": number, "at": now, "hash": previous, **fields})
    if rows:
        connection.execute(insert(audit), rows)
        connection.execute(update(head), {"entry": number, "hash": previous})
    return number


def entries(
    connection: Connection,
    *,
    after: int = 0,
    through: int | None = None,
    subjects: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> Iterator[AuditEntry]:
    """Entries in order, read a page at a time."""
    query = _about(subjects, actions).order_by(audit.c.entry).limit(_PAGE)
    if through is not None:
        query = query.where(audit.c.entry <= through)
    if since:
        query = query.where(audit.c.at >= since)
    if until:
        query = query.where(audit.c.at < until)
    while rows := connection.execute(query.where(audit.c.entry > after)).all():
        yield from (AuditEntry(*row) for row in rows)
        after = rows[-1].entry


def last_before(connection: Connection, moment: datetime) -> int:
    """The number of the last entry made before a moment, or 0."""
    return connection.scalar(select(func.max(audit.c.entry)).where(audit.c.at < moment)) or 0


def _timestamp(at: datetime) -> str:
    return at.astimezone(UTC).isoformat(timespec="microseconds")


def _hash(previous: str, number: int, at: datetime, fields: Sequence[str]) -> str:
    return digest_of([to_json([previous, number, _timestamp(at), *fields])])


def latest(
    connection: Connection,
    limit: int,
    subjects: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    before: int | None = None,
    by_people: bool = False,
) -> list[AuditEntry]:
    """Entries, the newest first."""
    query = _about(subjects, actions).order_by(audit.c.entry.desc()).limit(limit)
    if before is not None:
        query = query.where(audit.c.entry < before)
    if by_people:
        query = query.where(audit.c.actor != SERVICE)
    return [AuditEntry(*row) for row in connection.execute(query).all()]


def _about(
    subjects: Sequence[str] | None, actions: Sequence[str] | None
) -> Select[*tuple[Any, ...]]:
    wanted = {"subject": subjects, "action": actions}
    return select(audit).where(*(audit.c[k].in_(v) for k, v in wanted.items() if v is not None))
