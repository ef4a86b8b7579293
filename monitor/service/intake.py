"""A batch's way into the ledger: read whole, then stored whole with its feed's cursor."""

from dataclasses import dataclass, field
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.errors import InputError
from monitor.plugin import Batch
from monitor.records.types import Remark, RowsRead, SetAside
from monitor.service import count_intake, notices
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, batches, feeds
from monitor.store.batches import Appended, StoredBatch

log = structlog.get_logger()


@dataclass
class Contents:
    """Everything that a format made of a batch."""

    records: list[Any] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    rows: list[RowsRead] = field(default_factory=list)


@dataclass(frozen=True)
class Receipt:
    new: int = 0
    revised: int = 0
    unchanged: int = 0
    set_aside: int = 0
    repeated: bool = False
    """The feed had already stored a batch with this key."""


def read(feed: FeedConfig, batch: Batch) -> Contents:
    contents = Contents()
    lists: dict[type, list[Any]] = {
        SetAside: contents.set_aside,
        Remark: contents.remarks,
        RowsRead: contents.rows,
    }
    for reading in feed.format.read(batch.documents):
        lists.get(type(reading), contents.records).append(reading)
    return contents


def take(
    runtime: Runtime, feed: FeedConfig, batch: Batch, fingerprint: str | None = None
) -> Receipt:
    """Store a batch, or raise InputError and store nothing of it."""
    with runtime.database.read() as connection:
        earlier = _earlier(connection, feed, batch)
    contents = None if earlier or not batch.documents else read(feed, batch)
    if contents is None and batch.cursor is None:
        return _repeat(earlier, fingerprint)
    if contents:
        _check_share_set_aside(feed, batch, contents)

    with runtime.database.write() as connection:
        audit.lock_head(connection)
        if batch.cursor is not None:
            feeds.change(connection, feed.name, cursor=batch.cursor)
        earlier = _earlier(connection, feed, batch)  # another instance may have been quicker
        if earlier or contents is None:
            return _repeat(earlier, fingerprint)
        receipt = _store(runtime, connection, feed, batch, contents, fingerprint)
    runtime.to_judge.set()
    log.info("batch stored", feed=feed.name, batch=batch.name, **vars(receipt))
    return receipt


def reject(runtime: Runtime, feed: FeedConfig, batch: Batch, error: InputError) -> bool:
    """Record a bad batch and send `feed.rejected`. False if that has been done before."""
    reason = runtime.hide(str(error) if error.file else f"{batch.name}: {error}")
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        if batch.skip_if_bad and batch.cursor is not None:
            feeds.change(connection, feed.name, cursor=batch.cursor)
        key = batch.key or batch.name
        fresh = feeds.reject(connection, runtime.now(), feed.name, batch.name, key, reason)
        if fresh:
            data = {"name": batch.name, "reason": reason}
            alert = notices.about_feed(runtime.config, "feed.rejected", feed.name, data)
            notices.send(runtime, connection, alert)
    runtime.to_deliver.set()
    log.error("batch rejected, and nothing of it stored", feed=feed.name, reason=reason)
    return fresh


def _earlier(connection: Connection, feed: FeedConfig, batch: Batch) -> StoredBatch | None:
    return batches.with_key(connection, feed.name, batch.key) if batch.key else None


def _repeat(earlier: StoredBatch | None, fingerprint: str | None) -> Receipt:
    if earlier is None:
        return Receipt()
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


def _store(
    runtime: Runtime,
    connection: Connection,
    feed: FeedConfig,
    batch: Batch,
    contents: Contents,
    fingerprint: str | None,
) -> Receipt:
    now, kind = runtime.now(), feed.format.kind
    number = batches.begin(connection, now, feed.name, kind, batch.name, batch.key, fingerprint)
    appended: Appended = count_intake.append(
        runtime, connection, feed.name, number, contents.records
    )
    batches.finish(connection, number, appended, aside=contents.set_aside)
    analyses.mark(connection, [(analysis, number) for analysis in appended.touched])
    feeds.mend(connection, feed.name, batch.name)
    if appended.new or appended.revised:
        feeds.change(connection, feed.name, last_data=now)
        notices.feed_recovered(runtime, connection, feed.name, "feed.stale")
    return Receipt(appended.new, appended.revised, appended.unchanged, len(contents.set_aside))
