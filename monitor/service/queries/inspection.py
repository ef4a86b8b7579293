"""How files are understood, and what each watch would count, with nothing stored."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.config import Config, FeedConfig
from monitor.designs.cases import doubts
from monitor.designs.cases.breakdown import breakdown
from monitor.designs.shared.updates import Moment
from monitor.errors import InputError
from monitor.plugin import Batch
from monitor.records.cases.blocks import RowKind, as_date
from monitor.service import pipeline
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, case_view
from monitor.service.feeding import intake
from monitor.service.queries import status
from monitor.service.queries.assigning import take_files
from monitor.service.runtime import Runtime, scratch
from monitor.service.watches import protocols
from monitor.store import audit, counts

LISTED = 20  # of a batch's rows set aside


def inspect(config: Config, files: Sequence[str | Path], feed: str | None = None) -> dict[str, Any]:
    """Describe files and what each watch would count. One that is rejected, as far as read."""
    with scratch(config) as runtime:
        protocols.synchronise(runtime)
        taken = take_files(config, files, feed, partial(_take, runtime))
        used = {batch["feed"] for batch in taken.results if not batch["rejected"]}
        with runtime.database.read() as connection:
            runtime.catalogue.refresh(connection)
            watches = [
                {"watch": one.watch, "product": one.product, "event": one.event}
                | _matches(runtime, connection, one)
                for one in runtime.active(connection).analyses.values()
                if used.intersection(one.protocol.feeds)
            ]
            states = status.feed_states(runtime, connection)
    unmatched = [{"feed": one["feed"], **stray} for one in states for stray in one["unmatched"]]
    return {
        "batches": taken.results,
        "watches": watches,
        "unmatched": unmatched,
        "notes": taken.notes,
    }


def _take(runtime: Runtime, feed: FeedConfig, batch: Batch) -> dict[str, Any]:
    contents = intake.read(feed, batch)
    found = {"feed": feed.name, "name": batch.name, "kind": feed.format.kind, **_about(contents)}
    try:
        receipt = pipeline.store(runtime, feed, batch, lambda *_: contents)
    except InputError as error:
        return found | {"rejected": str(error)}
    outcome = {key: getattr(receipt, key) for key in ("new", "revised", "unchanged", "doubts")}
    return found | outcome | {"rejected": None}


def _about(contents: intake.Contents) -> dict[str, Any]:
    reasons = Counter((row.file, row.column, row.reason) for row in contents.set_aside)
    first = {(row.file, row.column, row.reason): row for row in reversed(contents.set_aside)}
    return {
        **_extent(contents),
        "files": contents.tally(),
        "remarks": [remark._asdict() for remark in contents.remarks],
        "set_aside": [
            first[key]._asdict() | {"rows": rows} for key, rows in reasons.most_common(LISTED)
        ],
    }


def _extent(contents: intake.Contents) -> dict[str, Any]:
    """The records, and their first and last period or day received."""
    blocks = contents.cases.blocks
    days = [block.rows["received"][block.rows["kind"] == RowKind.REPORT.value] for block in blocks]
    received = np.concatenate([np.empty(0, int), *days])
    ends: list[Any] = sorted({row.period for row in contents.records})
    if len(received):
        ends = [as_date(int(received.min())), as_date(int(received.max()))]
    return {
        "records": len(contents.records) + len(received),
        "removals": sum(len(block.ids) for block in blocks) - len(received),
        "replaces": contents.cases.replaces,
        "first": str(ends[0]) if ends else None,
        "last": str(ends[-1]) if ends else None,
    }


def _matches(runtime: Runtime, connection: Connection, analysis: Analysis) -> dict[str, Any]:
    protocol, batch = analysis.protocol, audit.read_head(connection).batch
    if protocol.records == "counts":
        series = [one.id for one in runtime.catalogue.of(protocol)]
        rows = counts.current(connection, series, batch)
        notes = [] if rows else ["No row has this product and event."]
        return {"rows": len(rows), "periods": len({key.period for key in rows}), "notes": notes}
    with case_cache.reading(runtime, connection, batch) as cache:
        case_view.prepare(cache, [protocol], batch, near=True)
        moment = Moment(batch, runtime.now().date(), None)
        step = case_view.step_at(runtime, connection, cache, analysis, moment)
        account = breakdown(step, protocol.design.account)
        notes = doubts.about_terms(step.population, step.product, step.event)
        return account | {"notes": account["notes"] + notes + doubts.future_dates(step)}
