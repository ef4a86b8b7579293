"""Scans' groups, rounds and latest rankings."""

import hashlib
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, insert, select

from monitor.store.encoding import digest_of, from_text, to_json, to_text
from monitor.store.schema.scans import scan_groups, scan_rankings, scan_verdicts

PairKey = tuple[str, str]
Standing = dict[PairKey, int]
"""The pairs that are signals, each with the period in which it became one."""


class Round(NamedTuple):
    number: int
    batch: int
    closed: int
    """The last period that it took in."""
    verdicts: Sequence[tuple[str, str, int | None]]
    """The pairs whose standing it changed. One that is no longer a signal has no period."""

    @property
    def digest(self) -> str:
        return digest_of([to_json(self)])

    def applied_to(self, before: Standing) -> Standing:
        changed = {(product, event): period for product, event, period in self.verdicts}
        return {key: period for key, period in (before | changed).items() if period is not None}


class Ranking(NamedTuple):
    scope: dict[str, Any]
    pairs: list[dict[str, Any]]
    digest: str


def add_groups(connection: Connection, digest: str, packed: bytes) -> None:
    known = select(scan_groups.c.digest).where(scan_groups.c.digest == digest)
    if connection.scalar(known) is None:
        connection.execute(insert(scan_groups), {"digest": digest, "data": zlib.compress(packed)})


def groups(connection: Connection, digest: str) -> bytes:
    query = select(scan_groups.c.data).where(scan_groups.c.digest == digest)
    return zlib.decompress(connection.execute(query).scalar_one())


def add_round(connection: Connection, analysis: int, made: Round) -> None:
    row = {"analysis": analysis, "round": made.number, "batch": made.batch, "closed": made.closed}
    data = zlib.compress(to_json(made.verdicts).encode())
    connection.execute(insert(scan_verdicts), row | {"data": data})


def rounds(connection: Connection, analysis: int) -> list[Round]:
    query = select(scan_verdicts).where(scan_verdicts.c.analysis == analysis).order_by("round")
    return [
        Round(number, batch, closed, list(map(tuple, json.loads(zlib.decompress(data)))))
        for _, number, batch, closed, data in connection.execute(query).all()
    ]


def put_ranking(
    connection: Connection, analysis: int, scope: dict[str, Any], pairs: Sequence[dict[str, Any]]
) -> str:
    """Returns its digest."""
    connection.execute(delete(scan_rankings).where(scan_rankings.c.analysis == analysis))
    text, data = to_json(scope), zlib.compress(to_text(pairs).encode(), 1)
    connection.execute(insert(scan_rankings), {"analysis": analysis, "scope": text, "data": data})
    return _digest(text, data)


def ranking(connection: Connection, analysis: int) -> Ranking | None:
    query = select(scan_rankings).where(scan_rankings.c.analysis == analysis)
    if (row := connection.execute(query).first()) is None:
        return None
    pairs = from_text(zlib.decompress(row.data).decode())
    return Ranking(json.loads(row.scope), pairs, _digest(row.scope, row.data))


def _digest(scope: str, data: bytes) -> str:
    return digest_of([scope, hashlib.sha256(data).hexdigest()])


def scope(connection: Connection, analysis: int) -> dict[str, Any] | None:
    """The latest round in brief, if there has been one."""
    query = select(scan_rankings.c.scope).where(scan_rankings.c.analysis == analysis)
    found: dict[str, Any] | None = json.loads(connection.scalar(query) or "null")
    return found
