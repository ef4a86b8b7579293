"""Chart review: one case with all that has been said of it, and ruling it out."""

import re
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.designs.shared.terms import Terms
from monitor.errors import InputError, nearest, quoted
from monitor.records.cases.blocks import RowKind, Statement
from monitor.records.cases.packing import bare, block_of
from monitor.records.cases.rows import Rows
from monitor.records.names import name_key
from monitor.records.types import Event
from monitor.service import case_ledger
from monitor.service.feeding import case_intake
from monitor.service.runtime import Runtime
from monitor.store import batches
from monitor.store.batches import StoredBatch
from monitor.store.cases.ledger import CaseLedger


class CaseHistory(NamedTuple):
    id: str
    now: Statement | None
    """None if it has been withdrawn."""
    stated: list[tuple[StoredBatch, Statement]]
    """Each version, nullification and ruling, with the batch that first brought it."""


def history(runtime: Runtime, connection: Connection, feed: str, case_id: str) -> CaseHistory:
    rows = known_case(runtime, case_ledger.opened(runtime, connection), feed, case_id)
    stored = batches.numbered(connection, rows.batches.tolist())
    every = zip(rows.batches.tolist(), rows.block.statements(), strict=True)
    stated = [(stored[batch], one) for batch, one in every if one.kind < RowKind.MERGED]
    return CaseHistory(rows.block.ids[0], _standing(rows), stated)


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
        rows = known_case(
            runtime, case_ledger.opened(runtime, connection, batch - 1), feed, case_id
        )
        id_, record = rows.block.ids[0], int(rows.numbers[0])
        events = _events_to_rule_on(_standing(rows), event, undo)
        kind = RowKind.REINSTATEMENT if undo else RowKind.RULING
        arrivals = case_intake.Arrivals([block_of([Statement(kind, bare(id_, events=events))])])
        appended = case_intake.append(runtime, connection, feed, batch, arrivals)
        # The trail can never be changed, so it names the case by its first row in the ledger.
        details = {"record": record, "why": without_id(why, id_)}
        batches.finish(connection, batch, appended, actor=who, details=details)
    runtime.to_judge.set()
    return batch


def other_feeds_with(runtime: Runtime, feed: str, case_id: str) -> list[str]:
    with runtime.database.read() as connection:
        ledger = case_ledger.opened(runtime, connection)
        rows = ledger.of_case(known_case(runtime, ledger, feed, case_id).block.ids[0])
    return sorted(set(rows.feeds[rows.standing()]) - {feed})


def check_reason(why: str) -> None:
    if not why.strip():
        raise InputError("This needs a reason.", "Give one, with no detail of the patient.")


def known_case(runtime: Runtime, ledger: CaseLedger, feed: str, case_id: str) -> Rows:
    """All the rows of a case. Some sources pad their ids with zeros."""
    for id_ in case_id, case_id.strip(), case_id.strip().lstrip("0"):
        if id_ and feed and (rows := ledger.of_case(id_, feed)).block.ids:
            return rows
    if feed not in runtime.config.feeds:
        closest = quoted(nearest(feed, runtime.config.feeds))
        raise InputError(f"There is no feed {quoted(feed)}.", f"Did you mean {closest}?")
    raise InputError(f"The feed {quoted(feed)} has no case with that id.", "Check the id.")


def without_id(text: str, id_: str) -> str:
    return id_pattern(id_).sub("[the case]", text)


def id_pattern(id_: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])0*{re.escape(id_)}(?![^\W_])", re.IGNORECASE)


def _standing(rows: Rows) -> Statement | None:
    return next(rows.block.take(rows.standing()).statements(), None)


def _events_to_rule_on(
    case: Statement | None, terms: Terms | None, undo: bool
) -> tuple[Event, ...]:
    if case is None:
        raise InputError("That case has been withdrawn, so no watch counts it.")
    events = case.report.events
    own = [
        (event.names, place >= len(events) - case.ruled_out)
        for place, event in enumerate(events)
        if terms is None or terms.matches_any(map(name_key, event.names))
    ]
    if not own:
        raise InputError("That case does not report the event.", "Check the id and the watch.")
    if all(ruled_out != undo for _, ruled_out in own):
        raise InputError(f"That case is {'not ruled out' if undo else 'ruled out already'}.")
    return tuple(Event(names) for names, _ in own) if terms else ()
