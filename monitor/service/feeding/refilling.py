"""Reading once more a batch that an earlier release stored with fewer fields.

Only reports that agree with those stored are taken, so an old file cannot undo a correction.
"""

import structlog
from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.errors import InputError
from monitor.plugin import Batch
from monitor.service.feeding import case_intake, intake
from monitor.service.runtime import Runtime
from monitor.store import batches, suspects
from monitor.store.batches import StoredBatch
from monitor.store.cases import spans

log = structlog.get_logger()


def read_again_if_brief(
    runtime: Runtime, feed: FeedConfig, batch: Batch, read: intake.Read
) -> None:
    if feed.format.kind != "cases" or not batch.documents:
        return
    with runtime.database.read() as connection:
        if not _unfilled(connection, feed, batch):
            return
    try:
        arrivals = read(feed, batch).cases
    except InputError as error:  # it is stored already, so nothing is lost
        log.warning("a stored batch cannot be read again", reason=runtime.hide(str(error)))
        arrivals = case_intake.Arrivals()
    with runtime.transaction() as connection:
        if first := _unfilled(connection, feed, batch):
            name = f"filling in batch {first.id}"
            number = batches.begin(connection, runtime.now(), feed.name, "cases", name, _key(first))
            appended = case_intake.fill_in(
                runtime, connection, feed.name, number, arrivals, first.id
            )
            batches.finish(connection, number, appended)
        suspects.clear(connection, feed.name, batch.name, batch.key)
    runtime.to_judge.set()


def filling_of(connection: Connection, first: StoredBatch) -> StoredBatch | None:
    return batches.with_key(connection, first.feed or "", _key(first))


def _key(first: StoredBatch) -> str:
    return f"filling in batch {first.id}"


def _unfilled(connection: Connection, feed: FeedConfig, batch: Batch) -> StoredBatch | None:
    first = batches.with_key(connection, feed.name, batch.key or "")
    if not first or first.voided_by or not spans.is_of_layout_1(connection, first.id):
        return None
    return None if filling_of(connection, first) else first
