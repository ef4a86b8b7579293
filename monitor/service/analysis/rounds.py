"""A round of analysis: everything that stored batches, and the passing of time, call for."""

import time

from monitor.service.analysis.judging import judge_some
from monitor.service.families import negative_controls
from monitor.service.families.discoveries import decide_some
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, batches

LONGEST_HOLD = 600.0  # seconds


def judge_all(runtime: Runtime) -> None:
    """Judge until nothing is left that this instance can take."""
    mark_time(runtime)
    while not runtime.stopping.is_set():
        judged = judge_some(runtime)
        if not (decide_some(runtime) or judged or mark_time(runtime)):
            negative_controls.review(runtime)
            return
        runtime.to_deliver.set()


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
            timed = [a.id for a in runtime.roster(connection).analyses.values() if a.protocol.timed]
            batch = batches.begin(connection, now, None, batches.CLOCK, now.date().isoformat())
            batches.finish(connection, batch, batches.Appended())
            analyses.mark(connection, [(analysis, batch) for analysis in timed])
    return True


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
