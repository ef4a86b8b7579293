"""Histograms that would take long to count again."""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, delete, select

from monitor.records.cases.histograms import Histogram
from monitor.store import bulk
from monitor.store.schema.cases import case_histograms


def read(connection: Connection, keys: Collection[str]) -> dict[str, tuple[int, Histogram]]:
    query = select(case_histograms).where(bulk.among(connection, case_histograms.c.key, keys))
    rows = connection.execute(query).all()
    return {key: (batch, Histogram.from_bytes(data)) for key, batch, data in rows}


def save(connection: Connection, found: Mapping[str, tuple[int, bytes]]) -> None:
    old = bulk.among(connection, case_histograms.c.key, found)
    connection.execute(delete(case_histograms).where(old))
    rows = ({"key": key, "batch": batch, "data": data} for key, (batch, data) in found.items())
    bulk.insert_all(connection, case_histograms, rows)


def drop_before(connection: Connection, batch: int) -> None:
    connection.execute(delete(case_histograms).where(case_histograms.c.batch < batch))
