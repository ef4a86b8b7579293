"""A round of analysis: everything that stored batches, and the passing of time, call for."""

import time
from collections.abc import Iterable

from sqlalchemy import Connection

from monitor.service.analysis.judging import judge_some
from monitor.service.families import negative_controls
from monitor.service.families.discoveries import decide_some
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, batches

LONGEST_HOLD = 600.0  # seconds


def judge_all(runtime: Runtime) -> None:
    """Judge until nothing is left that this instance can take."""
    mark_upgrade(runtime)
    mark_time(runtime)
    while not runtime.stopping.is_set():
        judged = judge_some(runtime)
        if not (decide_some(runtime) or judged or mark_time(runtime)):
            negative_controls.review(runtime)
            return
        runtime.to_deliver.set()


def mark_upgrade(runtime: Runtime) -> None:
    """Have the analyses of an earlier release restated, once, with no need for new data."""

    def is_due(connection: Connection) -> bool:
        return analyses.any_of_version_1(connection) and not batches.has_upgrade(connection)

    if runtime.caches.get("upgraded"):
        return
    with runtime.database.read() as connection:
        due = is_due(connection)
    if due and _more_reports_are_coming(runtime):
        return
    if due:
        with runtime.database.write() as connection:
            audit.lock_head(connection)
            if is_due(connection):
                _tick(runtime, connection, batches.UPGRADE, runtime.active(connection).analyses)
    runtime.caches["upgraded"] = True


def mark_time(runtime: Runtime) -> bool:
    """Put the date in the ledger if a period has settled, so that `verify` can repeat its look."""
    now = runtime.now()
    with runtime.database.read() as connection:
        if not analyses.any_awake(connection, now.date()):
            return False
    if _more_reports_are_coming(runtime):
        return False
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        if analyses.any_awake(connection, now.date()):
            timed = [a.id for a in runtime.active(connection).analyses.values() if a.protocol.timed]
            _tick(runtime, connection, now.date().isoformat(), timed)
    return True


def _tick(runtime: Runtime, connection: Connection, name: str, ids: Iterable[int]) -> None:
    batch = batches.begin(connection, runtime.now(), None, batches.CLOCK, name)
    batches.finish(connection, batch, batches.Appended())
    analyses.mark(connection, [(analysis, batch) for analysis in ids])


def _more_reports_are_coming(runtime: Runtime) -> bool:
    """Whether to let a poll of case reports end first, lest its next file or page count as late."""

    def is_being_polled(name: str) -> bool:
        with runtime.database.turn(f"feed:{name}") as free:
            return not free

    feeds = runtime.config.feeds
    if not any(is_being_polled(name) for name in feeds if feeds[name].format.kind != "counts"):
        runtime.caches.pop("clock held since", None)
        return False
    since: float = runtime.caches.setdefault("clock held since", time.monotonic())
    return time.monotonic() - since < LONGEST_HOLD
