"""The ledger that holds each kind of record."""

from sqlalchemy import Connection

from monitor.service.feeding import case_intake, count_intake
from monitor.service.runtime import Runtime
from monitor.store import cases
from monitor.store.batches import Appended, StoredBatch


def undo(runtime: Runtime, connection: Connection, voided: StoredBatch, batch: int) -> Appended:
    """Append, as `batch`, whatever takes the voided batch back."""
    assert voided.feed is not None
    ledger = case_intake.undo if voided.kind == "cases" else count_intake.undo
    return ledger(runtime, connection, voided.feed, voided.id, batch)


def digest(runtime: Runtime, connection: Connection, batch: StoredBatch) -> str:
    """Of what the ledger holds now for a batch, to hold against the audit trail."""
    if batch.kind == "cases":
        return cases.digest(connection, batch.id)
    return count_intake.digest(runtime, connection, batch.id)
