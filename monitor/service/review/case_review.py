"""Chart review: the cases behind a look, and ruling one out."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.population import among
from monitor.designs.shared.terms import Terms
from monitor.designs.shared.updates import Moment
from monitor.errors import InputError, nearest, quoted
from monitor.records.cases.blocks import Label, RowKind, Statement, bare, block_of
from monitor.records.cases.index import NO_ROW, CaseIndex
from monitor.records.dates import parse_period
from monitor.records.names import name_key
from monitor.records.types import Event
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, case_view
from monitor.service.feeding import case_intake
from monitor.service.runtime import Runtime
from monitor.store import audit, batches, looks


class CaseLine(NamedTuple):
    feed: str
    id: str
    received: date
    days_to_onset: int | None
    window: Literal["risk", "control"] | None
    """None where the design has no window, or the case lacks a date."""
    ruled_out: bool
    """Whether it was ruled out at that look, and so is not among the look's cases."""
    ruled_out_now: bool


def cases_behind(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: int
) -> list[CaseLine]:
    """A look's cases and controls, and those ruled out, by date received. Erased ones are gone."""
    protocol = analysis.protocol
    made = next(iter(looks.through(connection, analysis.id, look, look).values()), None)
    if protocol.records != "cases" or made is None:
        return []
    batch, period = made[0]["batch"], parse_period(made[0]["period"])
    moment = Moment(batch, batches.numbered(connection, [batch])[batch].stored_at.date(), None)
    with case_cache.reading(runtime, connection, audit.read_head(connection).batch) as cache:
        step = case_view.step_at(runtime, connection, cache, analysis, moment)
        counted, every = (
            found.only(found.periods <= period.ordinal)
            for found in map(protocol.design.counted, (step, replace(step, with_ruled_out=True)))
        )
        ruled_out = every.only(~among(every.places, step.with_both))
        windowed = getattr(protocol.design, "risk_window", None) is not None
        lines = [*_lines(step, counted, windowed, False), *_lines(step, ruled_out, windowed, True)]
    return sorted(lines, key=lambda line: (line.received, line.feed, line.id))


def _lines(
    step: CasesAtStep, some: CountedCases, windowed: bool, ruled_out: bool
) -> Iterator[CaseLine]:
    index = step.population.index
    columns = step.population.rows[some.places], some.dated, some.onset - some.given, some.control
    for row, dated, days, control in zip(*(column.tolist() for column in columns), strict=True):
        feed, case = index.feeds.values[index.rows["feed"][row]], index.rows["case"][row]
        window: Literal["risk", "control"] = "control" if control else "risk"
        yield CaseLine(
            feed,
            index.ids.values[case],
            date.fromordinal(index.rows["received"][row]),
            days if dated else None,
            window if windowed and dated else None,
            ruled_out,
            _is_ruled_out(index, index.standing(feed)[case], step.event),
        )


def rule_out(
    runtime: Runtime,
    feed: str,
    case_id: str,
    who: str,
    why: str,
    *,
    event: Terms | None = None,
    undo: bool = False,
) -> int:
    """Record that a case did not have an event, or with `undo` that it did. Returns the batch.

    The ruling is on those of the case's terms that `event` matches, for every watch that uses
    them, and it outlasts follow-ups. With no `event` it is on all that the case reports.
    """
    check_reason(why)
    with runtime.transaction() as connection:
        name = "reinstating a case" if undo else "ruling out a case"
        batch = batches.begin(connection, runtime.now(), feed, "cases", name)
        with case_cache.appending(runtime, connection, batch) as cache:
            id_ = known_id(runtime, cache.index, feed, case_id)
            events = _events_to_rule_on(cache.index, feed, id_, event, undo)
            record = int(cache.index.rows_of(feed, id_)[0])
        kind = RowKind.REINSTATEMENT if undo else RowKind.RULING
        arrivals = case_intake.Arrivals([block_of([Statement(kind, bare(id_, events=events))])])
        appended = case_intake.append(runtime, connection, feed, batch, arrivals)
        # The trail can never be changed, so it names the case by its first row in the ledger.
        details = {"record": record, "why": without_id(why, id_)}
        batches.finish(connection, batch, appended, actor=who, details=details)
    runtime.to_judge.set()
    return batch


def check_reason(why: str) -> None:
    if not why.strip():
        raise InputError("This needs a reason.", "Give one, with no detail of the patient.")


def known_id(runtime: Runtime, index: CaseIndex, feed: str, case_id: str) -> str:
    """The id as the ledger has it. Some sources pad theirs with zeros."""
    for id_ in case_id, case_id.strip(), case_id.strip().lstrip("0"):
        if len(index.rows_of(feed, id_)):
            return id_
    if feed not in runtime.config.feeds:
        closest = quoted(nearest(feed, runtime.config.feeds))
        raise InputError(f"There is no feed {quoted(feed)}.", f"Did you mean {closest}?")
    raise InputError(f"The feed {quoted(feed)} has no case with that id.", "Check the id.")


def without_id(text: str, id_: str) -> str:
    return id_pattern(id_).sub("[the case]", text)


def id_pattern(id_: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])0*{re.escape(id_)}(?![^\W_])", re.IGNORECASE)


def _events_to_rule_on(
    index: CaseIndex, feed: str, id_: str, terms: Terms | None, undo: bool
) -> tuple[Event, ...]:
    row = index.standing(feed)[index.ids.numbers[id_]]
    if row == NO_ROW or index.rows["kind"][row] == RowKind.GONE:
        raise InputError("That case has been withdrawn, so no watch counts it.")
    own = _events(index, row, terms)
    if not own:
        raise InputError("That case does not report the event.", "Check the id and the watch.")
    if all(ruled_out != undo for _, ruled_out in own):
        raise InputError(f"That case is {'not ruled out' if undo else 'ruled out already'}.")
    return tuple(Event(names) for names, _ in own) if terms else ()


def _is_ruled_out(index: CaseIndex, row: int, terms: Terms) -> bool:
    own = _events(index, row, terms) if index.rows["ruled_out"][row] else []
    return bool(own) and all(ruled_out for _, ruled_out in own)


def _events(index: CaseIndex, row: int, terms: Terms | None) -> list[tuple[Label, bool]]:
    """The names of a row's events that match, and whether each is ruled out."""
    places = index.items_of("events", np.array([row]))
    labels = (index.labels.values[label] for label in index.events["label"][places])
    return [
        (names, ruled_out)
        for names, ruled_out in zip(labels, index.events["ruled_out"][places].tolist(), strict=True)
        if terms is None or terms.matches_any(map(name_key, names))
    ]
