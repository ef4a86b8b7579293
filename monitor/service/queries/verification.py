"""Checking the store against its audit trail, and every look against the records."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection

from monitor.errors import quoted
from monitor.service import case_ledger
from monitor.service.active import Analysis
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.analysis.engine import Run, take_in
from monitor.service.analysis.ledger_view import LedgerView, batches_for
from monitor.service.analysis.state import VERSION, State
from monitor.service.families import family_verification
from monitor.service.logs import describe
from monitor.service.review import reviewing
from monitor.service.runtime import Runtime
from monitor.service.scans import findings as scan_findings
from monitor.service.scans import verification as scan_verification
from monitor.service.watches import lifecycle
from monitor.store import analyses, audit, batches, looks, signals
from monitor.store import counts as count_rows
from monitor.store.analyses import Position, StoredAnalysis
from monitor.store.cases import erasures, indexing
from monitor.store.encoding import chunks
from monitor.store.looks import StoredLook

# Another processor or library version may round differently. The digests allow no difference.
RELATIVE_TOLERANCE = 1e-9
WATCHES_AT_ONCE = 200


@dataclass
class Verification:
    audit_entries: int = 0
    audit_hash: str = ""
    batches: int = 0
    looks: int = 0
    """The looks that were checked, apart from `looks_before_erasure`."""
    looks_of_earlier_releases: int = 0
    """How many of `looks` were made under earlier rules, and so checked by digest alone."""
    looks_before_erasure: int = 0
    """The looks that rest on an erased case, and were checked against their digests alone."""
    differences: list[str] = field(default_factory=list)


@dataclass
class _Trail:
    """What the audit trail says that the store should hold."""

    batches: dict[int, dict[str, Any]] = field(default_factory=dict)
    analyses: dict[int, dict[str, Any]] = field(default_factory=dict)
    looks: dict[int, tuple[int, int]] = field(default_factory=dict)
    signals: dict[int, dict[str, Any]] = field(default_factory=dict)
    rounds: dict[int, dict[int, dict[str, Any]]] = field(default_factory=dict)
    """By a scan's analysis and the round's number."""


def verify(runtime: Runtime) -> Verification:
    """Check everything up to the present end of the trail. The service may run meanwhile."""
    with runtime.database.read() as connection:
        head = audit.read_head(connection)
        result = Verification(head.entry, head.hash)
        trail = _walk_trail(connection, head, result)
        view = LedgerView(runtime, connection, cases=CaseCache(stored=False))
        _check_batches(view, head.batch, trail, result)
        if not (result.differences or indexing.is_sound(case_ledger.opened(runtime, connection))):
            result.differences.append("The index of case reports does not agree with them.")
        _check_analyses(view, trail, result)
        _check_signals(connection, trail, result)
        result.differences += family_verification.differences(connection)
    return result


def _walk_trail(connection: Connection, head: audit.Head, result: Verification) -> _Trail:
    trail, number, previous = _Trail(), 0, ""
    for entry in audit.entries(connection, through=head.entry):
        intact = entry.entry == number + 1 and entry.expected_hash(previous) == entry.hash
        number, previous = entry.entry, entry.hash
        if not intact:
            result.differences.append(f"Audit entry {number}, or the one before it, was altered.")
        elif entry.action == "batch.stored":
            data = json.loads(entry.data)
            trail.batches[data["batch"]] = data
        elif entry.action == "analysis.started":
            data = json.loads(entry.data)
            trail.analyses[data["analysis"]] = data
        elif entry.action == "looks.made":
            data = json.loads(entry.data)
            trail.looks[number] = data["looks"], int(data["digest"], 16)
        elif entry.action == scan_findings.ACTION:
            data = json.loads(entry.data)
            trail.rounds.setdefault(data["analysis"], {})[data["round"]] = data
        elif entry.action == "alert.created":
            data = json.loads(entry.data)
            if data["type"] == "signal.raised":
                trail.signals[data["data"]["signal"]] = data["data"]
    if (number, previous) != (head.entry, head.hash):
        result.differences.append(
            f"The audit trail should end at entry {head.entry}, and does not."
        )
    return trail


def _check_batches(view: LedgerView, last: int, trail: _Trail, result: Verification) -> None:
    stored = batches.numbered(view.connection, range(1, last + 1))
    for number in sorted(stored.keys() | trail.batches.keys()):
        batch, recorded = stored.get(number), trail.batches.get(number)
        result.batches += 1
        if batch is None or recorded is None or not _within(batches.described(batch), recorded):
            result.differences.append(f"Batch {number} is not as the audit trail has it.")
        elif batch.kind != batches.CLOCK:
            try:
                intact = _digest(view, batch) == recorded["digest"]
            except (LookupError, TypeError, ValueError):
                intact = False
            if not intact:
                result.differences.append(
                    f"The records of batch {number} ({quoted(batch.name)}) were altered."
                )


def _digest(view: LedgerView, batch: batches.StoredBatch) -> str:
    """The digest of what the ledger now holds for a batch."""
    if batch.kind == "cases":
        return case_ledger.opened(view.runtime, view.connection).digest(batch.id)
    series, rows = view.runtime.catalogue.by_id, count_rows.in_batch(view.connection, batch.id)
    return count_rows.digest((series[row.key.series], row.key, row.values) for row in rows)


def _check_analyses(view: LedgerView, trail: _Trail, result: Verification) -> None:
    stored = {row.id: row for row in analyses.stored(view.connection)}
    sound = []
    for number, recorded in trail.analyses.items():
        try:
            intact = _within(lifecycle.described(stored[number]), recorded)
        except (KeyError, ValueError):
            intact = False
        if not intact:
            result.differences.append(f"The protocol of {quoted(recorded['watch'])} was altered.")
        elif recorded["protocol"].get("scan"):
            _check_scan(
                view, Analysis.from_stored(stored[number]), trail.rounds.get(number, {}), result
            )
        else:
            sound.append(stored[number])

    counts: Counter[int] = Counter()
    digests: Counter[int] = Counter()
    for some in chunks(sound, WATCHES_AT_ONCE):
        anew = LedgerView(view.runtime, view.connection, cases=view.cases)
        for look, entry in _check_looks(anew, some, result):
            counts[entry] += 1
            digests[entry] += looks.digest([look])
    for entry in sorted(counts.keys() | trail.looks.keys()):
        if (counts[entry], digests[entry] % 2**256) != trail.looks.get(entry):
            result.differences.append(f"The looks of audit entry {entry} do not match its digest.")


def _check_scan(
    view: LedgerView, analysis: Analysis, rounds: scan_verification.Recorded, result: Verification
) -> None:
    ledger = case_ledger.opened(view.runtime, view.connection)
    result.differences += scan_verification.differences(ledger, analysis, rounds)
    erased = erasures.latest(view.connection)
    again = sum(one["batch"] > erased for one in rounds.values())
    result.looks += again
    result.looks_before_erasure += len(rounds) - again


def _check_looks(
    view: LedgerView, rows: Sequence[StoredAnalysis], result: Verification
) -> list[tuple[StoredLook, int]]:
    """Compute these analyses' looks again. Returns the stored ones that the trail covers."""
    ids, connection = [row.id for row in rows], view.connection
    positions = analyses.positions(connection, ids)
    stored = looks.of_analyses(connection, ids)
    runs, checkpoints, plan, upgraded = {}, {}, defaultdict(list), set()
    for row in rows:
        start, state = json.loads(row.checkpoint or "[null, null]")
        runs[row.id] = run = Run.resume(Analysis.from_stored(row), start, state)
        checkpoints[row.id] = run.state["looks"]
        if state and json.loads(state)["version"] < VERSION:
            upgraded.add(row.id)
        after = row.start_batch if start is None else start
        later = batches_for(connection, view.runtime.catalogue, run.analysis.protocol, after)
        end = positions[row.id].through_batch if row.id in positions else None
        for batch in later if start is not None else [row.start_batch, *later]:
            if end is not None and batch <= end:
                plan[batch].append(run)
    try:
        take_in(view, plan)  # with none of the stored points
    except KeyError:  # a batch is missing, which has been reported
        return stored

    again = {
        (number, made.look, key): made.as_json(run.analysis.watch, key)
        for number, run in runs.items()
        for _, key, made in run.looks
    }
    for look, entry in stored:
        expected = again.pop(look[:3], None)
        name = _name(runs[look.analysis], look.look, look.method)
        if look.look <= checkpoints[look.analysis] and look.analysis in upgraded:
            result.looks += 1
            result.looks_of_earlier_releases += 1
        elif look.look <= checkpoints[look.analysis]:
            result.looks_before_erasure += 1
        elif expected is not None:
            result.looks += 1
            result.differences += (f"{name}: {text}" for text in _compare(look.body, expected))
        elif entry <= result.audit_entries and not runs[look.analysis].crash:  # that is told below
            result.differences.append(f"{name} is stored, but the records do not give it.")
    for number, look_number, method in again:
        result.differences.append(f"{_name(runs[number], look_number, method)} is missing.")
    for number, run in runs.items():
        result.differences += _check_state(run, positions.get(number))
    return [(look, entry) for look, entry in stored if entry <= result.audit_entries]


def _check_state(run: Run, position: Position | None) -> list[str]:
    """Check the stored running totals, since the next look would build on an altered one."""
    watch = quoted(run.analysis.watch)
    if run.crash:
        return [f"{watch} cannot be computed again. {describe(run.crash)}"]
    try:
        stored = position and Run.resume(run.analysis, None, position.state).state
        intact = stored and _close(_totals(stored), _totals(run.state))
    except (KeyError, TypeError, ValueError):
        intact = False
    return [] if intact else [f"The running totals of {watch} are not those of its records."]


def _totals(state: State) -> Any:
    return state["latest"] and state["latest"]["totals"]


def _check_signals(connection: Connection, trail: _Trail, result: Verification) -> None:
    stored = {signal["signal"]: signal for signal in signals.page(connection)[0]}
    decisions = reviewing.decisions(connection)
    of_scans: dict[int, dict[str, Any]] = {
        number: {} for number in stored if "scan" in stored[number]
    }  # rounds' digests cover their data
    for number, recorded in (of_scans | trail.signals).items():
        possible = [signals.NEW]  # the status when the check began, and any given since
        for decision in decisions.get(number, ()):
            since = possible if decision["entry"] > result.audit_entries else []
            possible = [*since, decision["status"]]
        signal = stored.get(number, {})
        if not _within(recorded, signal) or signal["status"] not in possible:
            result.differences.append(f"Signal {number} is missing, or was altered.")


def _name(run: Run, look: int, method: str) -> str:
    return f"Look {look} of {quoted(run.analysis.watch)} under {quoted(method)}"


def _within(part: dict[str, Any], whole: dict[str, Any]) -> bool:
    return all(key in whole and whole[key] == value for key, value in part.items())


def _compare(body: str, expected: dict[str, Any]) -> list[str]:
    """List how a stored look differs, in its own fields only: a later release may add more."""
    try:
        stored = dict(json.loads(body))
    except (TypeError, ValueError):
        return ["it cannot be read."]
    return [
        f"{key} is stored as {value}, but the records give {expected.get(key)}."
        for key, value in stored.items()
        if not _close(value, expected.get(key))
    ]


def _close(stored: Any, expected: Any) -> bool:
    if isinstance(stored, float) and isinstance(expected, float):
        return math.isclose(stored, expected, rel_tol=RELATIVE_TOLERANCE, abs_tol=1e-15)
    if isinstance(stored, list) and isinstance(expected, list | tuple):
        return len(stored) == len(expected) and all(map(_close, stored, expected))
    if isinstance(stored, dict) and isinstance(expected, dict):
        return all(_close(value, expected.get(key)) for key, value in stored.items())
    return bool(stored == expected)
