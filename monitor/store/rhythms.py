"""When feeds and series last brought something, without reading the whole ledger."""

from collections import Counter
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, func, select

from monitor.records.periods import Period, PeriodUnit
from monitor.store.bulk import among
from monitor.store.counts import superseded
from monitor.store.schema.ledger import batches, counts, series, units

_STANDS = counts.c.cases.is_not(None), ~superseded()
_ONE_DELIVERY = timedelta(hours=6)  # so that a load which runs past midnight is not two
_TELLING = 5  # events in a series, with fewer of which no run of zeros is remarkable


class Tick(NamedTuple):
    """A period for which a feed has rows."""

    ordinal: int
    batch: int
    """The first batch that gave any of its rows."""
    fewest: int
    """The fewest cases and controls in one row."""


def arrivals(connection: Connection, feed: str, days: int) -> list[datetime]:
    """The last time on each of the latest days that brought new records, the newest first."""
    query = select(batches.c.id, batches.c.stored_at).order_by(batches.c.id.desc()).limit(1)
    query = query.where(batches.c.feed == feed, batches.c.new > 0, batches.c.voided_by.is_(None))
    found: list[datetime] = []
    earlier = query
    while len(found) < days and (row := connection.execute(earlier).first()):
        found.append(row.stored_at)
        midnight = row.stored_at.replace(hour=0, minute=0, second=0, microsecond=0)
        before = min(midnight, row.stored_at - _ONE_DELIVERY)
        earlier = query.where(batches.c.id < row.id, batches.c.stored_at < before)
    return found


def feed_units(connection: Connection, feed: str) -> list[PeriodUnit]:
    query = select(units.c.unit).join_from(units, series).where(series.c.feed == feed)
    return sorted(connection.scalars(query.distinct()))


def last_periods(
    connection: Connection, ids: Collection[int], unit: PeriodUnit, latest: int
) -> dict[int, int]:
    """For each of these series that has rows in this unit, its last ordinal up to `latest`."""
    own = counts.c.series == series.c.id, counts.c.unit == unit, counts.c.period <= latest
    last = select(counts.c.period).where(*own, *_STANDS).order_by(counts.c.period.desc()).limit(1)
    query = select(series.c.id, last.scalar_subquery()).where(among(connection, series.c.id, ids))
    return {one: ordinal for one, ordinal in connection.execute(query).all() if ordinal is not None}


def ticks(connection: Connection, ids: Collection[int], first: Period, last: int) -> list[Tick]:
    events = counts.c.cases + func.coalesce(counts.c.controls, 0)
    query = select(counts.c.period, func.min(counts.c.batch), func.min(events))
    query = query.where(*_between(connection, ids, first, last)).group_by(counts.c.period)
    return [Tick(*row) for row in connection.execute(query.order_by(counts.c.period)).all()]


def reach(
    connection: Connection, ids: Collection[int], unit: PeriodUnit, latest: int
) -> list[tuple[int, int]]:
    """Each batch that gave rows which stand in these series, with the last of their ordinals."""
    query = select(counts.c.batch, func.max(counts.c.period)).group_by(counts.c.batch)
    query = query.where(*_between(connection, ids, Period(unit, -latest), latest))
    return [(batch, ordinal) for batch, ordinal in connection.execute(query).all()]


def with_lagging_strata(
    connection: Connection, ids: Collection[int], first: Period, last: int, before: int
) -> set[int]:
    """The series that have had a stratum from `first` on whose rows end before an ordinal."""
    query = select(counts.c.series).where(*_between(connection, ids, first, last))
    query = query.group_by(counts.c.series, counts.c.stratum)
    return set(connection.scalars(query.having(func.max(counts.c.period) < before)))


def gone_to_zero(
    connection: Connection, ids: Collection[int], first: Period, last: int, since: int
) -> dict[int, list[str]]:
    """For each series with events from `first` on, its strata that have none from `since` on.

    A series that has no strata is left out while it has a denominator.
    """
    events = counts.c.cases + func.coalesce(counts.c.controls, 0)
    amounts = (counts.c[name] for name in ("expected", "person_time", "patients", "doses"))
    anything = sum((func.coalesce(amount, 0) for amount in amounts), events)
    telling = case((counts.c.stratum == "", anything), else_=events)
    lately = func.max(case((counts.c.period >= since, telling)))
    key = counts.c.series, counts.c.stratum
    query = select(*key, lately, func.sum(events)).where(*_between(connection, ids, first, last))
    strata = connection.execute(query.group_by(*key)).all()
    seen: Counter[int] = Counter()
    for one, *_, own_events in strata:
        seen[one] += own_events
    found: dict[int, list[str]] = {}
    for one, stratum, most_lately, _ in strata:
        if most_lately == 0 and seen[one] >= _TELLING:
            found.setdefault(one, []).append(stratum)
    return found


def _between(
    connection: Connection, ids: Collection[int], first: Period, last: int
) -> list[ColumnElement[bool]]:
    periods = counts.c.unit == first.unit, counts.c.period.between(first.ordinal, last)
    return [among(connection, counts.c.series, ids), *periods, *_STANDS]
