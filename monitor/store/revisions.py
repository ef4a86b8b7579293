"""For revised data: saved points to follow a revision from, and how far periods have moved."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from monitor.store.bulk import among, insert_rows
from monitor.store.encoding import to_json
from monitor.store.schema.analysis import movements, points


def points_of(connection: Connection, ids: Collection[int]) -> dict[tuple[int, int], str]:
    """These analyses' saved points, by analysis and number."""
    query = select(points).where(among(connection, points.c.analysis, ids))
    rows = connection.execute(query).all() if ids else ()
    return {(analysis, number): body for analysis, number, body in rows}


def change_points(connection: Connection, changes: Mapping[tuple[int, int], str | None]) -> None:
    """Put these in the place of any that are stored. None leaves the place empty."""
    by_number = defaultdict(list)
    for analysis, number in changes:
        by_number[number].append(analysis)
    for number, ids in by_number.items():
        own = points.c.number == number, among(connection, points.c.analysis, ids)
        connection.execute(delete(points).where(*own))
    rows = [(*key, body) for key, body in changes.items() if body is not None]
    insert_rows(connection, points, ("analysis", "number", "body"), rows)


def movements_of(connection: Connection, source: str) -> dict[str, Any]:
    text = connection.scalar(select(movements.c.data).where(movements.c.source == source))
    return dict(json.loads(text or "{}"))


def put_movements(connection: Connection, source: str, data: Mapping[str, Any]) -> None:
    """Store how far a source's periods have moved. The head must be locked."""
    own, row = movements.c.source == source, {"data": to_json(data)}
    if not connection.execute(update(movements).where(own), row).rowcount:
        connection.execute(insert(movements), row | {"source": source})
