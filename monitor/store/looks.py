"""Stored looks."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, select, true

from monitor.store.bulk import among, count, insert_rows
from monitor.store.encoding import chunks, digest_of, to_json
from monitor.store.schema.analysis import analyses, looks, progress

LookJson = dict[str, Any]
"""A look as `Look.as_json` gives it, which is how it is stored, read back and sent."""


def expected_cases(look: LookJson) -> float | None:
    """The cases that a look would show with a relative risk of 1, under any design that knows."""
    expected: float | None = look.get("conditional_expected", look["expected"])
    return expected


class StoredLook(NamedTuple):
    analysis: int
    look: int
    method: str
    batch: int
    body: str

    def line(self) -> str:
        return to_json(self[:4]) + self.body


_ORDER = looks.c.analysis, looks.c.look, looks.c.place


def add(connection: Connection, entry: int, new: Sequence[StoredLook]) -> None:
    rows = [(*look, entry, place) for place, look in enumerate(new)]
    insert_rows(connection, looks, (*StoredLook._fields, "entry", "place"), rows)


def digest(made: Iterable[StoredLook]) -> int:
    """The digest of some looks: the sum of their hashes, so `verify` can add in any order."""
    return sum(int(digest_of([look.line()]), 16) for look in made) % 2**256


def of_analyses(connection: Connection, ids: Collection[int]) -> list[tuple[StoredLook, int]]:
    """Each look with its audit entry, in order."""
    query = select(*(looks.c[name] for name in StoredLook._fields), looks.c.entry)
    rows = connection.execute(
        query.where(among(connection, looks.c.analysis, ids)).order_by(*_ORDER)
    ).all()
    return [(StoredLook(*row[:5]), row.entry) for row in rows]


def bodies(
    connection: Connection, ids: Sequence[int], through_entry: int | None = None
) -> Iterator[LookJson]:
    """The looks of these analyses, as commands print them."""
    for some in chunks(ids, 200):
        for look, entry in of_analyses(connection, some):
            if through_entry is None or entry <= through_entry:
                yield json.loads(look.body)


def page(
    connection: Connection, watch: str | None, limit: int, offset: int
) -> tuple[list[dict[str, Any]], int]:
    """Some looks of the active analyses, and how many there are in all."""
    query = select(looks.c.body).join_from(looks, analyses).where(analyses.c.active == true())
    if watch is not None:
        query = query.where(analyses.c.watch == watch)
    some = connection.scalars(query.order_by(*_ORDER).limit(limit).offset(offset)).all()
    return [json.loads(body) for body in some], count(connection, query)


def latest(connection: Connection, ids: Sequence[int]) -> dict[int, list[LookJson]]:
    """Each analysis's last look under every method."""
    last = (looks.c.analysis == progress.c.analysis) & (looks.c.look == progress.c.looks)
    query = select(looks.c.analysis, looks.c.body).join_from(progress, looks, last)
    found: dict[int, list[LookJson]] = {analysis: [] for analysis in ids}
    query = query.where(among(connection, progress.c.analysis, ids)).order_by(*_ORDER)
    for analysis, body in connection.execute(query).all():
        found[analysis].append(json.loads(body))
    return found


def through(
    connection: Connection, analysis: int, last: int, first: int = 1
) -> dict[str, list[LookJson]]:
    """Each method's looks from `first` to `last`, each with the `batch` that made it."""
    query = (
        select(looks.c.method, looks.c.batch, looks.c.body)
        .where(looks.c.analysis == analysis, looks.c.look.between(first, last))
        .order_by(looks.c.look, looks.c.place)
    )
    found: dict[str, list[LookJson]] = {}
    for method, batch, body in connection.execute(query).all():
        found.setdefault(method, []).append(json.loads(body) | {"batch": batch})
    return found


def before_entry(connection: Connection, analysis: int, entry: int) -> LookJson | None:
    """The last look that had been stored when an audit entry was made."""
    query = select(looks.c.body).where(looks.c.analysis == analysis, looks.c.entry < entry)
    body = connection.scalar(query.order_by(looks.c.look.desc()).limit(1))
    return json.loads(body) if body else None
