"""When each statement last arrived. Most came once, with their own batch, and need no entry."""

from itertools import pairwise

import numpy as np
from sqlalchemy import Connection, delete, select

from monitor.records.arrays import Array, run_starts
from monitor.store import bulk
from monitor.store.schema.cases import case_arrivals

AS_STORED = -1
_STRETCH = 1024  # rows in one entry
_ARRIVAL = np.dtype("<i8")


def of_rows(connection: Connection, numbers: Array) -> Array:
    """The arrivals of rows, whose numbers rise, or AS_STORED."""
    found, stored = np.full(len(numbers), AS_STORED), _stored(connection, numbers)
    for stretch, own in _stretches(numbers):
        if stretch in stored:
            found[own] = stored[stretch][numbers[own] % _STRETCH]
    return found


def change(connection: Connection, numbers: Array, arrivals: Array) -> None:
    stored, rows = _stored(connection, numbers), []
    for stretch, own in _stretches(numbers):
        values = stored[stretch].copy() if stretch in stored else np.full(_STRETCH, AS_STORED)
        values[numbers[own] % _STRETCH] = arrivals[own]
        rows.append({"stretch": stretch, "arrivals": values.astype(_ARRIVAL).tobytes()})
    if stored:
        old = bulk.among(connection, case_arrivals.c.stretch, stored)
        connection.execute(delete(case_arrivals).where(old))
    bulk.insert_all(connection, case_arrivals, rows)


def _stretches(numbers: Array) -> list[tuple[int, slice]]:
    ends = [*run_starts(numbers // _STRETCH).tolist(), len(numbers)]
    return [(int(numbers[start]) // _STRETCH, slice(start, end)) for start, end in pairwise(ends)]


def _stored(connection: Connection, numbers: Array) -> dict[int, Array]:
    if not (wanted := [stretch for stretch, _ in _stretches(numbers)]):
        return {}
    query = select(case_arrivals).where(bulk.among(connection, case_arrivals.c.stretch, wanted))
    return {n: np.frombuffer(data, _ARRIVAL) for n, data in connection.execute(query).all()}
