"""The real engine on files, in a store that is thrown away."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from monitor.config import Config
from monitor.errors import InputError, quoted
from monitor.records.dates import parse_period
from monitor.records.periods import Period
from monitor.service import pipeline
from monitor.service.analysis import case_view
from monitor.service.families import discoveries
from monitor.service.queries import status
from monitor.service.queries.assigning import take_files
from monitor.service.runtime import Runtime, scratch
from monitor.service.watches import protocols
from monitor.store import analyses, audit, coverage, looks
from monitor.store.looks import LookJson
from monitor.wording import stretch


@dataclass(frozen=True)
class ReplayResult:
    looks: list[LookJson]
    notes: list[str]
    """Rows that matched no watch, watches that are waiting, and large excesses."""


def replay(
    config: Config,
    files: Sequence[str | Path],
    feed: str | None = None,
    today: date | None = None,
) -> ReplayResult:
    """Each file is a batch; `take_files` says from which feed.

    Case reports are all stored before the first look, so they are judged by date received.
    """
    with scratch(config) as runtime:
        if today:
            runtime.now = partial(datetime.combine, today, time(), UTC)
        protocols.synchronise(runtime)
        notes = take_files(config, files, feed, partial(pipeline.store, runtime)).notes
        pipeline.judge_all(runtime)
        with runtime.database.read() as connection:
            made = looks.bodies(connection, [row.id for row in analyses.stored(connection)])
            made_with_families = discoveries.annotated(connection, made)
            notes += _past_the_reports(runtime, connection, made_with_families)
            notes += _excesses(connection) + _shortfalls(runtime, connection)
        report = status.status(runtime)
    notes += (
        f"Scan {name} is not replayed. `aemonitor scan FILE... --config CONFIG` scans files."
        for name in config.scans
    )
    for watch in report["watches"]:
        if watch["error"]:
            raise InputError(
                f"The watch {quoted(watch['watch'])} cannot be judged. {watch['error']}"
            )
    return ReplayResult(made_with_families, notes + status.notes(report))


def _shortfalls(runtime: Runtime, connection: Connection) -> list[str]:
    running = runtime.active(connection).analyses
    return [
        f"Watch {running[number].watch}: {text}"
        for number, spots in coverage.found_in_judging(connection).items()
        for kind, _, text in spots
        if kind == "shortfall"
    ]


def _excesses(connection: Connection) -> list[str]:
    """What the guard would have told, which no look shows."""
    told = (
        json.loads(entry.data) for entry in audit.entries(connection, actions=["alert.created"])
    )
    return [
        f"Watch {one['data']['watch']}: its guard finds a large excess. {stretch(one['data'])}"
        for one in told
        if one["type"] == "watch.excess"
    ]


def _past_the_reports(runtime: Runtime, connection: Connection, made: list[LookJson]) -> list[str]:
    """Notes for watches whose looks go on past the newest case report in the files."""
    last = {look["watch"]: look["period"] for look in made}
    notes = []
    for analysis in runtime.active(connection).analyses.values():
        protocol = analysis.protocol
        if protocol.records != "cases" or analysis.watch not in last:
            continue
        newest = case_view.newest_report(runtime, connection, protocol)
        if newest and parse_period(last[analysis.watch]) > Period.containing(
            newest, protocol.period
        ):
            notes.append(
                f"The newest report was received on {newest}. Looks at later periods take it that "
                "none came after it; --today stops the replay on a day of your choice."
            )
    return list(dict.fromkeys(notes))
