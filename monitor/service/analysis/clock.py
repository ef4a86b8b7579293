"""Time in the ledger: batches with no records, by which a watch learns the date."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import Connection

from monitor.service.runtime import Runtime
from monitor.store import analyses, batches

LONGEST_HOLD = 600.0  # seconds


@dataclass
class _ClockState:
    upgraded: bool = False
    held_since: float | None = None
    """The monotonic time from which a poll has kept the date out of the ledger."""


def mark_upgrade(runtime: Runtime) -> None:
    """Have the analyses of an earlier release restated, once, with no need for new data."""

    def is_due(connection: Connection) -> bool:
        return analyses.any_of_version_1(connection) and not batches.has_upgrade(connection)

    if runtime.memory(_ClockState).upgraded:
        return
    with runtime.database.read() as connection:
        due = is_due(connection)
    if due and _more_reports_are_coming(runtime):
        return
    if due:
        with runtime.transaction() as connection:
            if is_due(connection):
                _tick(runtime, connection, batches.UPGRADE, runtime.active(connection).analyses)
    runtime.memory(_ClockState).upgraded = True


def mark_settled_periods(runtime: Runtime) -> bool:
    """Put the date in the ledger if a period has settled, so that `verify` can repeat its look."""
    now = runtime.now()
    with runtime.database.read() as connection:
        if not analyses.any_awake(connection, now.date()):
            return False
    if _more_reports_are_coming(runtime):
        return False
    with runtime.transaction() as connection:
        if analyses.any_awake(connection, now.date()):
            timed = [a.id for a in runtime.active(connection).analyses.values() if a.protocol.timed]
            _tick(runtime, connection, now.date().isoformat(), timed)
    return True


def _tick(runtime: Runtime, connection: Connection, name: str, ids: Iterable[int]) -> None:
    batch = batches.begin(connection, runtime.now(), None, batches.CLOCK, name)
    batches.finish(connection, batch, batches.Appended(touched=frozenset(ids)))


def _more_reports_are_coming(runtime: Runtime) -> bool:
    """Whether to let a poll of case reports end first, lest its next file or page count as late."""

    def is_being_polled(name: str) -> bool:
        with runtime.database.turn(f"feed:{name}") as free:
            return not free

    feeds, memory = runtime.config.feeds, runtime.memory(_ClockState)
    if not any(is_being_polled(name) for name in feeds if feeds[name].format.kind != "counts"):
        memory.held_since = None
        return False
    memory.held_since = memory.held_since or time.monotonic()
    return time.monotonic() - memory.held_since < LONGEST_HOLD
