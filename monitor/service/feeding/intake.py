"""A batch's way into the ledger: read whole, then stored whole with its feed's cursor."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import groupby
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.errors import InputError
from monitor.plugin import Batch, Format, Receiver, TableLayout
from monitor.records.cases.blocks import Block
from monitor.records.types import CaseReport, Nullification, Remark, Replacement, RowsRead, SetAside
from monitor.service.alerting import notices
from monitor.service.analysis import case_cache
from monitor.service.feeding import case_intake, count_intake, progress
from monitor.service.feeding.case_intake import Arrivals
from monitor.service.runtime import Runtime
from monitor.service.watches import screening
from monitor.store import batches, feeds, suspects
from monitor.store.batches import Appended

log = structlog.get_logger()

SAVED_TOGETHER = timedelta(seconds=2)  # files this close in time say nothing by their order


@dataclass
class Contents:
    """Everything that a format made of a batch."""

    records: list[Any] = field(default_factory=list)
    """Count or exposure rows."""
    cases: Arrivals = field(default_factory=Arrivals)
    set_aside: list[SetAside] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    rows: list[RowsRead] = field(default_factory=list)

    def tally(self) -> list[dict[str, Any]]:
        """For each file, its rows: read = used + left_out + set_aside."""
        return [
            rows._asdict() | {"set_aside": rows.read - rows.used - rows.left_out}
            for rows in self.rows
        ]


@dataclass(frozen=True)
class Receipt:
    new: int = 0
    revised: int = 0
    unchanged: int = 0
    set_aside: int = 0
    repeated: bool = False
    """The feed had already stored a batch with this key."""
    doubts: tuple[str, ...] = ()


Read = Callable[[FeedConfig, Batch], Contents]
Store = Callable[[Batch, Read], Receipt]


def read(feed: FeedConfig, batch: Batch) -> Contents:
    contents = contents_of(feed.format, batch)
    _check_accounts(feed, contents)
    return contents


def contents_of(reader: Format, batch: Batch) -> Contents:
    contents = Contents()
    lists: dict[type, list[Any]] = {
        SetAside: contents.set_aside,
        Remark: contents.remarks,
        RowsRead: contents.rows,
    }
    meter = progress.meter.get()
    with _collector_paused() if reader.kind == "cases" else nullcontext():
        yielded = meter.following(reader.read_blocks(meter.reading(batch)))
        for kind, readings in groupby(yielded, type):
            if kind in (CaseReport, Block, Nullification, Replacement):
                for records in contents.cases.add(kind, readings):
                    meter.made(records)
                    gc.collect(0)
            else:
                lists.get(kind, contents.records).extend(readings)
    meter.storing()
    return contents


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which would search millions of records again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _check_accounts(feed: FeedConfig, contents: Contents) -> None:
    """Raise if the format has lost rows, or yielded records that its feed cannot hold."""
    if contents.records if feed.format.kind == "cases" else contents.cases.blocks:
        raise TypeError(f"The format of the feed {feed.name} must yield only {feed.format.kind}.")
    unused = sum(file["set_aside"] for file in contents.tally())
    if contents.rows and unused != len(contents.set_aside):
        raise ValueError(
            f"The format of the feed {feed.name} did not use {unused:,} of the rows that it read, "
            f"and set aside {len(contents.set_aside):,}."
        )


def repeat_of(
    runtime: Runtime, feed: FeedConfig, batch: Batch, fingerprint: str | None
) -> Receipt | None:
    """The receipt for a batch whose key the feed has stored before."""
    with runtime.database.read() as connection:
        return _repeat(connection, feed, batch, fingerprint)


def append(
    runtime: Runtime,
    connection: Connection,
    feed: FeedConfig,
    batch: Batch,
    contents: Contents | None,
    fingerprint: str | None,
) -> Receipt:
    """Move the feed's cursor, and add what was read to the ledger. The head must be locked."""
    if contents:
        _check_share_set_aside(feed, batch, contents)
    if batch.cursor is not None:
        feeds.change(connection, feed.name, cursor=batch.cursor)
    repeat = _repeat(connection, feed, batch, fingerprint)  # another instance may have been quicker
    if repeat or contents is None:
        return repeat or Receipt()
    kind = feed.format.kind
    with case_cache.held(runtime, screening.reads_cases(connection, feed.name)):
        now = runtime.now()
        number = batches.begin(
            connection, now, feed.name, kind, batch.name, batch.key, fingerprint, batch.written_at
        )
        if kind == "cases":
            is_sent = isinstance(feed.source, Receiver) or batch.skip_if_bad or batch.tell
            is_stream = bool(is_sent) and isinstance(feed.format, TableLayout)
            appended = case_intake.append(
                runtime, connection, feed.name, number, contents.cases, is_stream
            )
            details = {"files": contents.tally()}
        else:
            appended = count_intake.append(runtime, connection, feed.name, number, contents.records)
            details = {}
        batches.finish(connection, number, appended, aside=contents.set_aside, details=details)
        feeds.mend(connection, feed.name, batch.name)
        suspects.clear(connection, feed.name, batch.name, batch.key)
        for reason in (*appended.doubts, *_later_files(connection, batch, appended)):
            data = {"batch": number, "reasons": [reason]}
            alert = notices.about_feed(runtime.config, "data.suspect", feed.name, data)
            notices.send(runtime, connection, alert)
        if appended.new or appended.revised:
            feeds.change(connection, feed.name, last_data=now)
            notices.feed_recovered(runtime, connection, feed.name, "feed.stale")
        rows = contents.records if kind == "counts" else ()
        screening.admit(runtime, connection, feed.name, number, rows)
    counts = appended.new, appended.revised, appended.unchanged, len(contents.set_aside)
    return Receipt(*counts, doubts=appended.doubts)


def note_stored(runtime: Runtime, feed: FeedConfig, batch: Batch, receipt: Receipt) -> None:
    runtime.to_judge.set()
    counts = {name: value for name, value in vars(receipt).items() if name != "doubts"}
    log.info("batch stored", feed=feed.name, batch=batch.name, **counts)


def reject(
    runtime: Runtime, feed: FeedConfig, batch: Batch, error: InputError, tell: bool = True
) -> bool:
    """Record a bad batch, and `tell` of it. False if that has been done before."""
    reason = runtime.hide(str(error) if error.file else f"{batch.name}: {error}")
    with runtime.transaction() as connection:
        if batch.skip_if_bad and batch.cursor is not None:
            feeds.change(connection, feed.name, cursor=batch.cursor)
        key = batch.key or batch.name
        fresh = feeds.reject(connection, runtime.now(), feed.name, batch.name, key, reason)
        if fresh and tell:
            data = {"name": batch.name, "reason": reason}
            alert = notices.about_feed(runtime.config, "feed.rejected", feed.name, data)
            notices.send(runtime, connection, alert)
    if tell:
        runtime.to_deliver.set()
        log.error("batch rejected, and nothing of it stored", feed=feed.name, reason=reason)
    return fresh


def _repeat(
    connection: Connection, feed: FeedConfig, batch: Batch, fingerprint: str | None
) -> Receipt | None:
    earlier = batches.with_key(connection, feed.name, batch.key) if batch.key else None
    if earlier is None:
        return None
    if fingerprint and earlier.fingerprint and fingerprint != earlier.fingerprint:
        raise InputError(
            "This Idempotency-Key has been used for a request with other content.",
            "Send new content with a new key.",
        )
    rows = earlier.new + earlier.revised + earlier.unchanged
    return Receipt(unchanged=rows, set_aside=earlier.set_aside, repeated=True)


def _check_share_set_aside(feed: FeedConfig, batch: Batch, contents: Contents) -> None:
    aside, rows = len(contents.set_aside), sum(file.read for file in contents.rows)
    if aside > feed.settings.max_set_aside * rows:
        first = contents.set_aside[0]
        raise InputError(
            f"{first.reason.rstrip('.')}. In all, {aside:,} of {rows:,} rows in {batch.name} are "
            f"bad, which is over the limit of {feed.settings.max_set_aside * 100:g}%.",
            "Correct them, or raise the feed's `max_set_aside` to store the rest.",
            file=first.file,
            line=first.line,
            column=first.column,
        )


def _later_files(connection: Connection, batch: Batch, appended: Appended) -> Iterator[str]:
    """Warn if a file replaces rows of one saved later, as a backlog read in name order can."""
    if batch.written_at:
        for other in batches.numbered(connection, appended.overrules).values():
            if other.written_at and other.written_at - batch.written_at > SAVED_TOGETHER:
                yield f"{batch.name} has replaced rows of {other.name}, which was saved later."
