"""Taking a scan through the batches that have marked it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import structlog
from sqlalchemy import Connection

from monitor.designs.cases import blind_spots
from monitor.designs.shared.calendar import Calendar, days_of, periods_of
from monitor.errors import InputError, quoted
from monitor.records.periods import Period
from monitor.scanning import sequence
from monitor.scanning.incidence import Pairs
from monitor.scanning.result import NO_SCOPE, Scan
from monitor.scanning.triage import Priorities
from monitor.service import case_ledger
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, case_view
from monitor.service.analysis.engine import Run
from monitor.service.analysis.judging import RETRY_AFTER, Work
from monitor.service.logs import describe
from monitor.service.runtime import Runtime
from monitor.service.scans.scanner import Decision, Scanner, pair_id, rule_of, standing_after
from monitor.store import analyses, batches, scans
from monitor.store.cases import erasures
from monitor.store.encoding import to_json, to_text
from monitor.store.scans import Round

log = structlog.get_logger()

EVERY_MARK = 2**31 - 1


class Made(NamedTuple):
    """A round, with its ranking."""

    round: Round
    scope: dict[str, Any]
    pairs: list[dict[str, Any]]
    """The signals and those on the way, each as `PairScores` with its `pair` id and `level`."""


class Step(NamedTuple):
    analysis: Analysis
    work: Work
    made: Made | None


@dataclass
class _Memory:
    scanners: dict[tuple[int, int], Scanner] = field(default_factory=dict)
    """By the analysis and the last erasure."""
    last: int = 0


def take(runtime: Runtime, connection: Connection) -> Step | None:
    """Claim a marked scan, and work out what follows from its batches. Nothing is written."""
    active, now, memory = runtime.active(connection), runtime.now(), runtime.memory(_Memory)
    erasure = erasures.latest(connection) if memory.scanners else 0
    memory.scanners = {
        (n, e): one for (n, e), one in memory.scanners.items() if n in active.scans and e == erasure
    }
    for number in sorted(active.scans, key=lambda number: (number <= memory.last, number)):
        if not analyses.marked(connection, [number], 1):
            continue
        for position in analyses.claim(connection, [number], now - RETRY_AFTER, now):
            if marked := sorted(analyses.marked(connection, [number], EVERY_MARK)):
                memory.last = number
                run = Run.resume(active.analyses[number], position.through_batch, position.state)
                progress, made = _attempt(runtime, connection, run, marked)
                failing = {number} if position.error else set()
                if position.error and "state" not in progress:  # it has not been tried again yet
                    progress["error"] = progress["error"] or position.error
                work = Work(active.generation, [run], [], {number: progress}, {}, failing)
                return Step(run.analysis, work, made)
    return None


def _attempt(
    runtime: Runtime, connection: Connection, run: Run, marked: list[int]
) -> tuple[dict[str, Any], Made | None]:
    """The changes to `progress`, and any round. Rounds wait for a clock batch, as looks do."""
    ticks = [
        one for one in batches.numbered(connection, marked).values() if one.kind == batches.CLOCK
    ]
    progress: dict[str, Any] = {"error": None, "failed_at": None, "through_batch": marked[-1]}
    made = None
    try:
        if ticks:
            changes, made = _at_tick(
                runtime, connection, run, ticks[-1].id, ticks[-1].stored_at.date()
            )
            progress |= changes
    except InputError as error:
        progress |= {"error": str(error), "wake": None}
    except Exception as error:
        log.error("a scan fails", watch=run.analysis.watch, exc_info=error)
        return {"error": runtime.hide(describe(error)), "failed_at": runtime.now()}, None
    if not ticks or ticks[-1].id < marked[-1]:
        progress["wake"] = date.min
    return progress, made


def _at_tick(
    runtime: Runtime, connection: Connection, run: Run, batch: int, today: date
) -> tuple[dict[str, Any], Made | None]:
    analysis, protocol = run.analysis, run.analysis.protocol
    calendar = Calendar(protocol.period, protocol.settle, today)
    earlier = scans.rounds(connection, analysis.id)
    closed = max([calendar.closed, *(one.closed for one in earlier)])
    with case_cache.reading(runtime, connection, batch) as cache:
        population = case_view.population(cache, protocol, batch)
        rule = rule_of(protocol)
        doubts = blind_spots.of_scan(
            population, rule.products, rule.definitions, bool(rule.groups), today
        )
        unreported = ", ".join(map(quoted, blind_spots.unreported(population, rule.definitions)))
        days, reports = population.days_passing, population.unfiltered
    spots = [(doubt.blinds, name, doubt.text) for name, doubt in doubts.items()]
    progress = {
        "state": to_text(run.state | {"since": batch}),
        "wake": calendar.closes_on(closed + 1),
    }
    progress |= {"blind": to_json(spots) if spots else None, "waiting": None}
    in_closed = days.before(days_of(Period(protocol.period, closed))[1])
    if not in_closed:
        waiting = (
            "No period with reports has closed yet."
            if days.total
            else "No report passes the filter."
        )
        progress["waiting"] = waiting if reports else None
    elif unreported:
        progress["waiting"] = f"No report has had these definitions yet: {unreported}."
    if not (earlier or in_closed):
        return progress, None
    if earlier and not _has_changed(
        runtime, connection, run, earlier[-1], batch, closed, in_closed
    ):
        return progress, None

    memory, key = runtime.memory(_Memory), (analysis.id, erasures.latest(connection))
    scanner = memory.scanners.pop(key, None) or Scanner(connection, protocol)
    scanner.advance(case_ledger.opened(runtime, connection), batch, closed)
    memory.scanners[key] = scanner
    decision = scanner.decide(standing_after(earlier))
    entry = runtime.config.scans.get(analysis.watch)
    scope, pairs = _ranked(scanner, decision, entry.priorities if entry else Priorities())
    made = Round(len(earlier) + 1, batch, closed, decision.verdicts)
    progress |= {"looks": made.number, "period": scope["last_period"]}
    progress["standing"] = "watching" if scope["reports"] else analyses.NO_DATA
    return progress, Made(made, {"round": made.number, "batch": batch} | scope, pairs)


def _has_changed(
    runtime: Runtime,
    connection: Connection,
    run: Run,
    last: Round,
    batch: int,
    closed: int,
    reports: int,
) -> bool:
    """Whether the closed periods, which have so many reports, differ from the last round's."""
    protocol, scope = run.analysis.protocol, scans.scope(connection, run.analysis.id) or {}
    if reports != scope.get("reports") or last.batch < erasures.latest(connection) < batch:
        return True
    ledger = case_ledger.opened(runtime, connection)
    for cases in case_view.source_of(protocol).changes(ledger, run.state["since"], batch):
        own = cases.passes(protocol.filter) & (cases.now != 0)
        if (periods_of(cases.column("received")[own], protocol.period) <= closed).any():
            return True
    return False


def _ranked(
    scanner: Scanner, decision: Decision, priorities: Priorities
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    if not scanner.margins.sizes.any():
        return NO_SCOPE, []
    scan = Scan(scanner.tallies, decision.strong, decision.signals, priorities, scanner.prior())
    leading = [*scan.signals, *scan.approaching]
    products, events = scanner.reports.products, scanner.reports.events
    ours, theirs = ({name: n for n, name in enumerate(own.names)} for own in (products, events))
    places = [(ours[pair.product], theirs[pair.event]) for pair in leading]
    pairs = Pairs(*np.array(places, np.int64).reshape(-1, 2).T)
    levels = sequence.Bars(scanner.margins).level(pairs, len(scan.signals)).tolist()
    first, second = products.keys, events.keys
    return scan.scope(), [
        pair.as_dict() | {"pair": pair_id((first[product], second[event])), "level": level}
        for pair, (product, event), level in zip(leading, places, levels, strict=True)
    ]
