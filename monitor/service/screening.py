"""Screens: starting a watch for each pair that appears, in the transaction that brings it.

A pair must not owe its share to having had cases, or the family would test only the lucky ones. So
count rows must include those with no cases, and in case reports every product that has appeared is
paired with every event that has, whether or not they were ever reported together.
"""

import heapq
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count
from math import expm1, log
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config.screens import Screen
from monitor.designs import Cohort, Expected
from monitor.errors import quoted
from monitor.records.names import name_key
from monitor.records.types import CountRow
from monitor.service import count_intake, notices, shares
from monitor.service.lifecycle import Definition, start
from monitor.service.roster import Analysis
from monitor.service.runtime import Runtime
from monitor.store import counts, episodes, screens
from monitor.store.analyses import StoredAnalysis
from monitor.store.counts import Series

MOST_PAIRS = 100_000
"""Of a screen that has no family to set a capacity."""
_LEAST_ROWS, _IMPLAUSIBLE = 20, log(1e-9)


class Candidate(NamedTuple):
    rank: int
    """Lower is admitted first. It never depends on the pair's own cases."""
    keys: tuple[str, str]
    product: str
    event: str


@lru_cache(maxsize=64)
def read(definition: str) -> Screen:
    return Screen.model_validate_json(definition)


def running(connection: Connection) -> list[Screen]:
    return [read(row.definition) for row in screens.stored(connection).values() if row.active]


def admit(
    runtime: Runtime, connection: Connection, feed: str, batch: int, rows: Sequence[CountRow]
) -> None:
    """Start the pairs that a batch brings, or raise InputError if its rows do not suit them.

    This changes the roster, so it comes last in the batch's transaction.
    """
    watching = [screen for screen in running(connection) if feed in screen.protocol.feeds]
    added = counts.series_after(connection, len(runtime.catalogue.by_id)) if watching else []
    for screen in watching:
        if added or screen.protocol.records == "cases":
            series = list({one.id: one for one in (*runtime.catalogue.all(), *added)}.values())
            _check_rows(screen, _grow(runtime, connection, screen, series, batch), rows)
        _doubt_missing_zeros(runtime, connection, screen, rows)


def catch_up(runtime: Runtime, connection: Connection) -> None:
    """Start the pairs that the ledger already has. The catalogue must be fresh."""
    for screen in running(connection):
        _grow(runtime, connection, screen, runtime.catalogue.all(), None)


def _grow(
    runtime: Runtime,
    connection: Connection,
    screen: Screen,
    series: Sequence[Series],
    batch: int | None,
) -> list[StoredAnalysis]:
    pairs = screens.pairs(connection)
    known = {(name_key(p.product), name_key(p.event)) for p in pairs if p.entry == screen.name}
    waiting = [one for one in _candidates(connection, screen, series) if one.keys not in known]
    chosen = heapq.nsmallest(_room(connection, screen, len(known)), waiting) if waiting else []
    ids = {pair.watch for pair in pairs}
    new = [_definition(screen, one, ids) for one in chosen]
    why = "it is in the ledger" if batch is None else f"it appeared in batch {batch}"
    started = start(runtime, connection, new, why, with_batch=batch is not None)
    left_out = len(waiting) - len(chosen)
    screens.set_left_out(connection, screen.name, left_out)
    if left_out:
        data = {"reason": _full(screen, heapq.nsmallest(len(chosen) + 1, waiting)[-1])}
        alert = notices.about_watch(runtime.config, "screen.full", screen.name, screen.name, data)
        notices.announce(runtime, connection, alert)
    else:
        episodes.end(connection, "screen.full", f"watch:{screen.name}")
    return started


def _candidates(
    connection: Connection, screen: Screen, series: Sequence[Series]
) -> Iterator[Candidate]:
    seen = set()
    for one in sorted(series):
        if one.event_key and one.feed in screen.protocol.feeds:
            for product, event in screen.pairs_for(one.product, one.event):
                if (keys := (name_key(product), name_key(event))) not in seen:
                    seen.add(keys)
                    yield Candidate(one.first_batch, keys, product, event)


def _room(connection: Connection, screen: Screen, started: int) -> int:
    membership = screen.protocol.family
    if membership is None:
        return max(MOST_PAIRS - started, 0)
    budget = shares.budgets(connection).get(membership.name) or shares.Budget(membership.family)
    return budget.room_for(membership)


def _definition(screen: Screen, pair: Candidate, ids: set[str]) -> Definition:
    """Names with slashes in them can spell another pair's id, so an id may need a number."""
    plain = watch = f"{screen.name}/{pair.product}/{pair.event}"
    numbers = count(2)
    while watch in ids:
        watch = f"{plain} ({next(numbers)})"
    ids.add(watch)
    protocol = screen.protocol_for(pair.product, pair.event)
    assert protocol is not None
    return Definition(
        watch, screen.name, screen.version, pair.product, pair.event, protocol.to_json()
    )


def _full(screen: Screen, first: Candidate) -> str:
    family = screen.protocol.family
    cause = f"it has {MOST_PAIRS:,} pairs"
    if family:
        cause = f"the family {quoted(family.name)} has given out its capacity"
    return (
        f"The screen is not watching {quoted(first.product)} with {quoted(first.event)}, nor any "
        f"pair that appears later, because {cause}. Their records are stored. To watch them, put "
        "the screen in a new family with a larger `capacity`, and raise its `version`."
    )


def _check_rows(
    screen: Screen, started: Sequence[StoredAnalysis], rows: Sequence[CountRow]
) -> None:
    """Intake has checked the rows against the watches that there were before this batch."""
    new = {(name_key(row.product), name_key(row.event)): row for row in started}
    analysis_of = lru_cache(maxsize=None)(Analysis.from_stored)
    for row in rows if new else ():
        for product, event in screen.pairs_for(row.product, row.event):
            if stored := new.get((name_key(product), name_key(event))):
                count_intake.check_fit(analysis_of(stored), row)


def _doubt_missing_zeros(
    runtime: Runtime, connection: Connection, screen: Screen, rows: Sequence[CountRow]
) -> None:
    """Tell when a batch seems to leave out the rows that have no cases."""
    design, subject = screen.protocol.design, f"screen:{screen.name}"
    if not isinstance(design, Expected | Cohort):
        return
    own = (row for row in rows if screen.pairs_for(row.product, row.event))
    expected = []
    for row in own:
        if not row.cases:
            episodes.end(connection, "design.biased", subject)
            return
        if not design.missing_column(row):
            expected.append(design.add(None, "", [row]).expected or 1e-300)
    if len(expected) >= _LEAST_ROWS and sum(log(-expm1(-e)) for e in expected) < _IMPLAUSIBLE:
        reason = (
            "A batch has no row with zero cases, though its expected counts call for many. If the "
            "feed leaves such rows out, the screen sees only the pairs and periods that had cases, "
            "and false alarms are far more likely than stated. Send every row."
        )
        data = {"reason": reason}
        alert = notices.about_watch(runtime.config, "design.biased", screen.name, screen.name, data)
        notices.announce(runtime, connection, alert._replace(subject=subject))
