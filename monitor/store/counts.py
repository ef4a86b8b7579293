"""The ledger of count and exposure rows."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, func, insert, select

from monitor.records.periods import Period, PeriodUnit
from monitor.records.types import CountRow
from monitor.store.bulk import among, insert_rows
from monitor.store.encoding import digest_of, from_text, to_json
from monitor.store.schema.ledger import batches, counts, repeats, series, units


class Series(NamedTuple):
    """A feed's product and event, as they were first spelt. Exposure has the event ""."""

    id: int
    feed: str
    product_key: str
    event_key: str
    product: str
    event: str
    first_batch: int


class Key(NamedTuple):
    series: int
    unit: PeriodUnit
    ordinal: int
    stratum: str

    @property
    def period(self) -> Period:
        return Period(self.unit, self.ordinal)


class Values(NamedTuple):
    cases: int | None = None
    controls: int | None = None
    expected: float | None = None
    person_time: float | None = None
    patients: int | None = None
    ratio: float | None = None
    doses: float | None = None

    def row(self, product: str, event: str, period: Period, stratum: str) -> CountRow:
        return CountRow._make((product, event, period, stratum, *self[:-1], None, self.doses))


WITHDRAWN = Values()


class Version(NamedTuple):
    """A row as one batch gave it."""

    key: Key
    batch: int
    values: Values
    repeated_in: int | None = None


_COLUMNS = [column.name for column in counts.c]
_ORDER = counts.c.series, counts.c.unit, counts.c.period, counts.c.stratum, counts.c.batch
_LATER = counts.alias("later")


def series_after(connection: Connection, last_id: int) -> list[Series]:
    query = select(series).where(series.c.id > last_id).order_by(series.c.id)
    return [Series(*row) for row in connection.execute(query).all()]


def add_series(connection: Connection, new: Iterable[Series]) -> None:
    insert_rows(connection, series, Series._fields, [tuple(one) for one in new])


def append(connection: Connection, batch: int, rows: Sequence[tuple[Key, Values]]) -> None:
    insert_rows(
        connection, counts, _COLUMNS, [(*key, batch, *values, None) for key, values in rows]
    )


def note_repeats(connection: Connection, batch: int, keys: Iterable[Key]) -> None:
    """Keep which rows a batch gave again, since they stand if the first to give them is voided."""
    streams = defaultdict(list)
    for one, unit, ordinal, stratum in sorted(keys):
        streams[one, unit, stratum].append(ordinal)
    if streams:
        packed = zlib.compress(to_json(list(streams.items())).encode())
        connection.execute(insert(repeats), {"batch": batch, "rows": packed})


def repeating_batches(connection: Connection, feed: str) -> set[int]:
    return set(connection.scalars(select(repeats.c.batch).join(batches).filter_by(feed=feed)))


def repeated_by(connection: Connection, batch: int) -> set[Key]:
    packed = connection.scalar(select(repeats.c.rows).where(repeats.c.batch == batch))
    streams = from_text(zlib.decompress(packed).decode()) if packed else []
    return {Key(one, unit, n, stratum) for (one, unit, stratum), all_n in streams for n in all_n}


def history(
    connection: Connection, series_ids: Collection[int], *conditions: ColumnElement[bool]
) -> list[Version]:
    """Every version of these series' rows, each row's oldest first."""
    if not series_ids:
        return []
    query = select(counts).where(among(connection, counts.c.series, series_ids), *conditions)
    return [_version(row) for row in connection.execute(query.order_by(*_ORDER)).all()]


def between(
    connection: Connection, series_ids: Collection[int], first: Period, last: int
) -> list[Version]:
    """Every version of the rows from a period to an ordinal."""
    periods = counts.c.unit == first.unit, counts.c.period.between(first.ordinal, last)
    return history(connection, series_ids, *periods)


def superseded(as_of: int | None = None) -> ColumnElement[bool]:
    same_row = [_LATER.c[column.name] == column for column in _ORDER[:4]]
    by_then = [] if as_of is None else [_LATER.c.batch <= as_of]
    return exists().where(*same_row, _LATER.c.batch > counts.c.batch, *by_then)


def current(
    connection: Connection,
    series_ids: Collection[int],
    as_of: int,
    *,
    first: Period | None = None,
    last: Period | None = None,
) -> dict[Key, Version]:
    """The rows that stood once batch `as_of` was stored, from period `first` to `last`."""
    conditions = [counts.c.batch <= as_of, counts.c.cases.is_not(None), ~superseded(as_of)]
    if first:
        conditions += [counts.c.unit == first.unit, counts.c.period >= first.ordinal]
    if last:
        conditions.append(counts.c.period <= last.ordinal)
    return {row.key: row for row in history(connection, series_ids, *conditions)}


def changed(
    connection: Connection, series_ids: Collection[int], after: int, through: int
) -> list[Version]:
    """The rows that some batches changed, as the last of those left them. Withdrawn ones too."""
    between = counts.c.batch.between(after + 1, through)
    return history(connection, series_ids, between, ~superseded(through))


def row_counts(connection: Connection, series_ids: Collection[int]) -> dict[int, int]:
    """How many rows stand in each of these series that has any."""
    query = select(counts.c.series, func.count()).where(counts.c.cases.is_not(None), ~superseded())
    query = query.where(among(connection, counts.c.series, series_ids))
    return dict(connection.execute(query.group_by(counts.c.series)).all())


def in_batch(
    connection: Connection, batch: int, series_ids: Collection[int] | None = None
) -> list[Version]:
    query = select(counts).where(counts.c.batch == batch)
    if series_ids is not None:
        query = query.where(among(connection, counts.c.series, series_ids))
    return [_version(row) for row in connection.execute(query).all()]


def series_given_by(connection: Connection, batch: int) -> set[int]:
    """The series of the rows that a batch brought or repeated."""
    given = (counts.c.batch == batch) | (counts.c.repeated_in == batch)
    brought = connection.scalars(select(counts.c.series).where(given).distinct())
    return {*brought, *(key.series for key in repeated_by(connection, batch))}


def batches_touching(connection: Connection, series_ids: Collection[int], after: int) -> set[int]:
    wanted = counts.c.batch > after, among(connection, counts.c.series, series_ids)
    return set(connection.scalars(select(counts.c.batch).where(*wanted).distinct()))


def units_used(connection: Connection, series_ids: Collection[int]) -> dict[int, set[PeriodUnit]]:
    """The kinds of period that each of these series has ever had."""
    used: dict[int, set[PeriodUnit]] = {one: set() for one in series_ids}
    query = select(units).where(among(connection, units.c.series, series_ids))
    for one, unit in connection.execute(query).all():
        used[one].add(unit)
    return used


def add_units(connection: Connection, new: Sequence[tuple[int, PeriodUnit]]) -> None:
    insert_rows(connection, units, ("series", "unit"), new)


def digest(rows: Iterable[tuple[Series, Key, Values]]) -> str:
    """The digest of a batch's rows, whatever their order."""
    return digest_of(
        sorted(
            to_json([one.feed, one.product_key, one.event_key, *key, *values])
            for one, key, values in rows
        )
    )


def _version(row: Sequence[Any]) -> Version:
    return Version(Key(*row[:4]), row[4], Values(*row[5:12]), row[12])
