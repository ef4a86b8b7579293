"""Families: who holds a share, and the evidence that a family has yet to take in."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Select, delete, false, func, select, true, update

from monitor.store.bulk import among, insert_all
from monitor.store.database import insert_new
from monitor.store.schema.analysis import analyses, looks, marks, progress, signals
from monitor.store.schema.families import evidence, families, member_changes, members


class Member(NamedTuple):
    analysis: int
    family: str
    seat: int
    weight: float
    active: bool = True
    looks: int = 0


class MemberChange(NamedTuple):
    analysis: int
    turn: int
    family: str
    batch: int
    change: str


class MemberEvidence(NamedTuple):
    """A member's look, or a change of membership, at its place in the family's order."""

    batch: int
    turn: int
    analysis: int
    kind: str
    look: int = 0
    period: str = ""
    cases: int = 0
    hurdle: float | None = None


def terms(connection: Connection) -> dict[str, str]:
    return dict(connection.execute(select(families.c.name, families.c.terms)).all())


def set_terms(connection: Connection, name: str, text: str) -> None:
    connection.execute(insert_new(connection, families), {"name": name, "terms": text})
    connection.execute(update(families).where(families.c.name == name), {"terms": text})


def state(connection: Connection, name: str) -> str | None:
    text: str | None = connection.scalar(select(families.c.state).where(families.c.name == name))
    return text


def set_state(connection: Connection, name: str, text: str) -> None:
    connection.execute(update(families).where(families.c.name == name), {"state": text})


def all_members(connection: Connection) -> list[Member]:
    """Every family's members, past and present."""
    query = select(members, analyses.c.active, progress.c.looks).join_from(members, analyses)
    rows = connection.execute(query.join(progress).order_by(members.c.analysis)).all()
    return [Member(*row) for row in rows]


def add_members(connection: Connection, new: Sequence[Member]) -> None:
    insert_all(connection, members, ({c.name: getattr(m, c.name) for c in members.c} for m in new))


def add_changes(connection: Connection, new: Sequence[MemberChange]) -> None:
    insert_all(connection, member_changes, (change._asdict() for change in new))


def changes(connection: Connection, ids: Sequence[int]) -> list[MemberChange]:
    """Each analysis's changes, the oldest first."""
    query = select(member_changes).order_by(member_changes.c.analysis, member_changes.c.turn)
    query = query.where(among(connection, member_changes.c.analysis, ids))
    return [MemberChange(*row) for row in connection.execute(query).all()]


def queue(connection: Connection, new: Iterable[tuple[str, MemberEvidence]]) -> None:
    """Keep evidence for the families named with it."""
    insert_all(connection, evidence, ({"family": family, **one._asdict()} for family, one in new))


def queued_batch(connection: Connection, family: str, skip: int = 0) -> int | None:
    """The batch of a family's first piece of evidence, after skipping some."""
    query = select(evidence.c.batch).where(evidence.c.family == family).order_by(evidence.c.batch)
    batch: int | None = connection.scalar(query.limit(1).offset(skip))
    return batch


def take_queued(connection: Connection, family: str, through: int) -> list[MemberEvidence]:
    """Remove and return a family's evidence up to a batch."""
    wanted = evidence.c.family == family, evidence.c.batch <= through
    columns = (evidence.c[name] for name in MemberEvidence._fields)
    found = [
        MemberEvidence(*row) for row in connection.execute(select(*columns).where(*wanted)).all()
    ]
    connection.execute(delete(evidence).where(*wanted))
    return found


def _behind(family: str, through: int, failed: bool) -> Select[int]:
    """Active members that have yet to take in a batch up to `through`."""
    return (
        select(marks.c.analysis)
        .join_from(marks, members, members.c.analysis == marks.c.analysis)
        .join(analyses)
        .join(progress)
        .where(members.c.family == family, analyses.c.active == true(), marks.c.batch <= through)
        .where(progress.c.failed_at.is_not(None) if failed else progress.c.failed_at.is_(None))
    )


def first_untaken(connection: Connection, family: str, through: int) -> int | None:
    """The first batch that a member, other than one that is failing, has yet to take in."""
    query = _behind(family, through, failed=False).with_only_columns(func.min(marks.c.batch))
    batch: int | None = connection.scalar(query)
    return batch


def failing(connection: Connection, family: str, through: int) -> list[int]:
    return sorted(set(connection.scalars(_behind(family, through, failed=True))))


def look_body(connection: Connection, analysis: int, look: int, method: str) -> str:
    own = looks.c.analysis == analysis, looks.c.look == look, looks.c.method == method
    body: str = connection.execute(select(looks.c.body).where(*own)).scalar_one()
    return body


def signals_of(connection: Connection, family: str) -> dict[tuple[int, int], str]:
    """The data of the signals of a family whose members have one method, by analysis and look."""
    query = select(signals.c.analysis, signals.c.look, signals.c.data).where(
        signals.c.analysis.in_(select(members.c.analysis).where(members.c.family == family))
    )
    return {(analysis, look): data for analysis, look, data in connection.execute(query).all()}


def signal_counts(connection: Connection) -> Mapping[str, int]:
    """The running members of each family that have a signal which the data support."""
    query = (
        select(members.c.family, func.count(signals.c.analysis.distinct()))
        .join_from(members, analyses)
        .join(signals)
        .where(analyses.c.active == true(), signals.c.revised == false())
        .group_by(members.c.family)
    )
    return dict(connection.execute(query).all())


def unshown_signals(connection: Connection) -> list[int]:
    """Members with a signal that their standing does not show."""
    query = (
        select(signals.c.analysis)
        .join_from(signals, members, members.c.analysis == signals.c.analysis)
        .join(progress, progress.c.analysis == signals.c.analysis)
        .where(progress.c.standing != "signal", signals.c.revised == false())
    )
    return list(connection.scalars(query))


def show_signals(connection: Connection, ids: Sequence[int]) -> None:
    """Set these standings to `signal`, but for those that another instance is judging."""
    if ids:
        wanted = select(progress.c.analysis).where(among(connection, progress.c.analysis, ids))
        free = wanted.with_for_update(skip_locked=True, key_share=True)
        shown = {"standing": "signal", "closeness": 0.0}
        connection.execute(update(progress).where(progress.c.analysis.in_(free)), shown)


def any_behind(connection: Connection, family: str, through: int) -> bool:
    return connection.scalar(_behind(family, through, failed=False).limit(1)) is not None
