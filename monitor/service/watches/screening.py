"""Screens: starting a watch for each pair that appears, in the transaction that brings it.

A pair must not owe its share to having had cases, or the family would test only the lucky ones. So
count rows must include those with no cases, and in case reports every product that has appeared is
paired with every event that has, whether or not they were ever reported together.
"""

import heapq
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count
from math import expm1, log
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config.screens import Screen
from monitor.errors import quoted
from monitor.records.names import name_key
from monitor.records.types import CountRow
from monitor.service.active import Analysis, row_design
from monitor.service.alerting import notices
from monitor.service.analysis import case_view
from monitor.service.families import shares
from monitor.service.runtime import Runtime
from monitor.service.watches.lifecycle import start
from monitor.service.watches.row_checks import check_fit
from monitor.store import counts, screens, troubles
from monitor.store.analyses import StoredAnalysis
from monitor.store.counts import Series

MOST_PAIRS = 100_000
"""The most pairs in a screen that has no family to set a capacity."""
_LEAST_ROWS, _IMPLAUSIBLE = 20, log(1e-9)
_LONGEST_IN_ID = 200
_UNSTORABLE = re.compile(r"[\0\ud800-\udfff]")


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


def reads_cases(connection: Connection, feed: str) -> bool:
    """Whether `admit` will count case reports."""
    protocols = (screen.protocol for screen in running(connection))
    return any(one.records == "cases" and feed in one.feeds for one in protocols)


def admit(
    runtime: Runtime, connection: Connection, feed: str, batch: int, rows: Sequence[CountRow]
) -> None:
    """Start the pairs that a batch brings, or raise InputError if its rows do not suit them.

    This changes the active analyses, so it comes last in the batch's transaction.
    """
    watching = [screen for screen in running(connection) if feed in screen.protocol.feeds]
    added = counts.series_after(connection, len(runtime.catalogue.by_id)) if watching else []
    for screen in watching:
        if screen.protocol.records == "cases":
            _grow(runtime, connection, screen, _crossed(runtime, connection, screen, batch), batch)
        elif added:
            found = _in_rows(screen, [*runtime.catalogue.all(), *added])
            _check_rows(screen, _grow(runtime, connection, screen, found, batch), rows)
        _doubt_missing_zeros(runtime, connection, screen, rows)


def catch_up(runtime: Runtime, connection: Connection) -> None:
    """Start the pairs that the ledger already has. The catalogue must be fresh."""
    for screen in running(connection):
        if screen.protocol.records == "cases":
            found = _crossed(runtime, connection, screen, None)
        else:
            found = _in_rows(screen, runtime.catalogue.all())
        _grow(runtime, connection, screen, found, None)


def _in_rows(screen: Screen, series: Sequence[Series]) -> Iterator[Candidate]:
    """The pairs that have a count row, by the batch that brought their first."""
    seen = set()
    for one in sorted(series):
        if one.event_key and one.feed in screen.protocol.feeds:
            for product, event in screen.pairs_for(one.product, one.event):
                if (keys := (name_key(product), name_key(event))) not in seen:
                    seen.add(keys)
                    yield Candidate(one.first_batch, keys, product, event)


def _crossed(
    runtime: Runtime, connection: Connection, screen: Screen, batch: int | None
) -> Iterator[Candidate]:
    """Every product with every event, those that chance would bring together most often first."""
    named = case_view.names(runtime, connection, screen.protocol.feeds, storing=batch)
    products, events = (
        [(name_key(name), name, 1) for name in listed]
        if listed
        else [
            (key, name, reports)
            for key, (name, reports) in found.items()
            if key and reports >= screen.min_reports and not _UNSTORABLE.search(name)
        ]
        for listed, found in zip((screen.products, screen.events), named, strict=True)
    )
    for product_key, product, with_product in products:
        for event_key, event, with_event in events:
            yield Candidate(-with_product * with_event, (product_key, event_key), product, event)


def _grow(
    runtime: Runtime,
    connection: Connection,
    screen: Screen,
    found: Iterable[Candidate],
    batch: int | None,
) -> list[StoredAnalysis]:
    pairs = screens.pairs(connection)
    known = {(name_key(p.product), name_key(p.event)) for p in pairs if p.entry == screen.name}
    room = _room(connection, screen, len(known))
    waiting = count()  # there may be millions, so they are counted as they pass
    unknown = (one for one in found if one.keys not in known)
    first = heapq.nsmallest(room + 1, (one for one, _ in zip(unknown, waiting, strict=False)))
    ids = {pair.watch for pair in pairs}
    new = [_unstarted(screen, one, ids) for one in first[:room]]
    why = "it is in the ledger" if batch is None else f"it appeared in batch {batch}"
    started = start(runtime, connection, new, why, with_batch=batch is not None)
    screens.set_left_out(connection, screen.name, next(waiting) - len(new))
    if len(first) > room:
        data = {"reason": _full(screen, first[-1])}
        alert = notices.about_watch(runtime.config, "screen.full", screen.name, screen.name, data)
        notices.announce(runtime, connection, alert)
    else:
        troubles.end(connection, "screen.full", f"watch:{screen.name}")
    return started


def _room(connection: Connection, screen: Screen, started: int) -> int:
    membership = screen.protocol.family
    if membership is None:
        return max(MOST_PAIRS - started, 0)
    budget = shares.budgets(connection).get(membership.name) or shares.Budget(membership.family)
    return budget.room_for(membership)


def _unstarted(screen: Screen, pair: Candidate, ids: set[str]) -> StoredAnalysis:
    """A new pair's analysis. Its id gets a number if another pair's is spelt the same."""
    plain = watch = f"{screen.name}/{pair.product[:_LONGEST_IN_ID]}/{pair.event[:_LONGEST_IN_ID]}"
    numbers = count(2)
    while watch in ids:
        watch = f"{plain} ({next(numbers)})"
    ids.add(watch)
    protocol = screen.protocol_for(pair.product, pair.event)
    assert protocol is not None
    return StoredAnalysis(
        0, watch, screen.name, screen.version, pair.product, pair.event, protocol.to_json()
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
    """Check the rows against the watches just started. Intake has done so for the others."""
    new = {(name_key(row.product), name_key(row.event)): row for row in started}
    analysis_of = lru_cache(maxsize=None)(Analysis.from_stored)
    for row in rows if new else ():
        for product, event in screen.pairs_for(row.product, row.event):
            if stored := new.get((name_key(product), name_key(event))):
                check_fit(analysis_of(stored), row)


def _doubt_missing_zeros(
    runtime: Runtime, connection: Connection, screen: Screen, rows: Sequence[CountRow]
) -> None:
    """Tell when a batch seems to leave out the rows that have no cases."""
    design, subject = row_design(screen.protocol), f"screen:{screen.name}"
    if design is None or design.background != "known":
        return
    own = (row for row in rows if screen.pairs_for(row.product, row.event))
    expected = []
    for row in own:
        if not row.cases:
            troubles.end(connection, "design.biased", subject)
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
