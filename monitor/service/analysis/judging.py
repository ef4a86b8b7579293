"""Judging the watches that batches have marked, and storing each look with its consequences."""

from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import structlog
from sqlalchemy import Connection

from monitor.config import Config
from monitor.methods.look import Look
from monitor.service.active import Analysis
from monitor.service.alerting import notices
from monitor.service.analysis import findings
from monitor.service.analysis.engine import Run, take_in
from monitor.service.analysis.ledger_view import LedgerView
from monitor.service.analysis.slow_steps import Slice, SlowSteps, busy_analyses
from monitor.service.logs import describe
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, looks, revisions, troubles
from monitor.store.analyses import Position
from monitor.store.encoding import to_json, to_text
from monitor.store.looks import StoredLook

log = structlog.get_logger()

WATCHES_AT_ONCE = 250
STEPS_AT_ONCE = 2000
RETRY_AFTER = timedelta(minutes=1)


class Work(NamedTuple):
    """New looks and states to store, worked out beforehand to keep their transaction short."""

    generation: int
    """The head's generation when judging began. If that has risen since, the work is dropped."""
    runs: list[Run]
    looks: list[StoredLook]
    progress: dict[int, dict[str, Any]]
    points: dict[tuple[int, int], str | None]
    were_failing: set[int]


def make_looks(runtime: Runtime, connection: Connection, slow: SlowSteps | None) -> Work | None:
    """Claim some marked analyses, and take them through their batches. Nothing is written.

    With `slow`, judging is sliced by time, and slow steps are left for a later call.
    """
    left = busy_analyses(runtime, connection, slow) | runtime.active(connection).scans
    claimed = _claim(runtime, connection, left)
    if not claimed:
        return None
    active = runtime.active(connection)
    claimed = [one for one in claimed if one.analysis not in active.scans]
    positions = {p.analysis: p for p in claimed if p.analysis in active.analyses}
    runs = {
        number: Run.resume(active.analyses[number], position.through_batch, position.state)
        for number, position in positions.items()
    }
    marked = analyses.marked(connection, runs, STEPS_AT_ONCE)
    plan = {batch: [runs[number] for number in numbers] for batch, numbers in marked.items()}
    within = Slice(slow, connection) if slow else None
    take_in(LedgerView(runtime, connection, runs), plan, within)
    taken = [
        runs[number]
        for number in sorted({n for some in marked.values() for n in some})
        if not runs[number].put_off or runs[number].through_batch != positions[number].through_batch
    ]
    made = [_stored(run.analysis, *one) for run in taken for one in run.looks]
    progress = {run.analysis.id: _progress(runtime, run) for run in taken}
    passed = {
        (run.analysis.id, number): point and to_text(point)
        for run in taken
        for number, point in run.points.items()
    }
    failing = {position.analysis for position in claimed if position.error}
    return Work(active.generation, taken, made, progress, passed, failing)


def store_looks(runtime: Runtime, connection: Connection, work: Work) -> None:
    """Store the looks, their digest in the audit trail, and each analysis's new state."""
    if work.looks:
        data = {"looks": len(work.looks), "digest": f"{looks.digest(work.looks):064x}"}
        entry = runtime.record(connection, audit.Deed("looks.made", "looks", data))
        looks.add(connection, entry, work.looks)
        log.debug("looks made", looks=len(work.looks))
    analyses.save(connection, work.progress)
    revisions.change_points(connection, work.points)


def report_failures(runtime: Runtime, connection: Connection, work: Work) -> None:
    """Tell of the watches that cannot be judged, and of those that can again."""
    for analysis in (run.analysis for run in work.runs):
        about = partial(findings.new_alert, runtime.config, analysis)
        if error := work.progress[analysis.id]["error"]:
            notices.announce(runtime, connection, about("watch.failing", {"reason": error}))
        elif analysis.id in work.were_failing and troubles.end(
            connection, "watch.failing", analysis.subject
        ):
            notices.send(runtime, connection, about("watch.recovered", {}))


def _claim(runtime: Runtime, connection: Connection, busy: set[int]) -> list[Position]:
    """Claim the next marked analyses, in rotation, so that none keeps the others waiting."""
    now = runtime.now()
    for after in dict.fromkeys([runtime.last_judged, 0]):
        while ids := analyses.marked_after(connection, after, WATCHES_AT_ONCE):
            runtime.last_judged = after = ids[-1]
            free = [number for number in ids if number not in busy]
            if claimed := analyses.claim(connection, free, now - RETRY_AFTER, now):
                return claimed
    return []


def _stored(analysis: Analysis, batch: int, method: str, look: Look) -> StoredLook:
    body = to_json(look.as_json(analysis.watch, method))
    return StoredLook(analysis.id, look.look, method, batch, body)


def _progress(runtime: Runtime, run: Run) -> dict[str, Any]:
    state = run.state
    values = {
        "state": to_text(state),
        "wake": state["wake"] and date.fromisoformat(state["wake"]),
        "waiting": state["waiting"],
        "error": state["error"],
        "failed_at": None,
        "blind": findings.blind_spots(runtime.config, run.analysis, state),
    }
    if run.through_batch is not None:
        values["through_batch"] = run.through_batch
    if run.crash:
        log.error("a watch cannot be judged", watch=run.analysis.watch, exc_info=run.crash)
        values |= {"error": runtime.hide(describe(run.crash)), "failed_at": runtime.now()}
    if run.looks:
        last = {
            method: look for _, method, look in run.looks[-len(run.analysis.protocol.methods) :]
        }
        values |= _in_brief(runtime.config, run, last)
    return values


def _in_brief(config: Config, run: Run, last: dict[str, Look]) -> dict[str, Any]:
    """Sum up the last looks for `progress`. The standing goes by the alerting methods, if any."""
    telling = [key for key in last if findings.is_alerting(config, run.analysis, key)] or list(last)
    first = next(iter(last.values()))
    going = [last[key] for key in telling if last[key].decision == "continue"]
    if any(key in run.state["signalled"] for key in telling):
        standing = "signal"
    elif not run.state["latest"]:  # all its data have been taken back
        standing = analyses.NO_DATA
    else:
        standing = "watching" if going else "ended"
    # Between group looks there is no limit to be close to, so the last figure stands.
    testing = [look for look in going if look.cases_to_signal is not None]
    closeness = {"closeness": max(map(_closeness, testing), default=0.0)}
    interval = first.details.get("odds_ratio_interval")
    return {
        "standing": standing,
        **(closeness if testing or not going else {}),
        "looks": run.state["looks"],
        **{key: getattr(first, key) for key in ("period", "cases", "rr", "expected")},
        # An odds ratio that is unbounded ranks by the least that it is likely to be.
        "estimate": first.details.get("odds_ratio") or (interval or [None])[0],
    }


def _closeness(look: Look) -> float:
    """How far the cases have come from those expected (0) to those that signal (1)."""
    if "since" in look.details:  # a CUSUM has forgotten the periods before
        return (look.statistic or 0.0) / (look.threshold or 1.0)
    expected = look.expected or 0.0
    room = (look.cases_to_signal or 0) - expected
    return max(0.0, float((look.cases - expected) / room)) if room > 0 else 0.0
