"""The ledger that holds each kind of record."""

from sqlalchemy import Connection

from monitor.service import count_intake
from monitor.service.runtime import Runtime
from monitor.store.batches import Appended, StoredBatch


def undo(runtime: Runtime, connection: Connection, voided: StoredBatch, batch: int) -> Appended:
    """Append, as `batch`, whatever takes the voided batch back."""
    assert voided.feed is not None
    return count_intake.undo(runtime, connection, voided.feed, voided.id, batch)


def digest(runtime: Runtime, connection: Connection, batch: StoredBatch) -> str:
    """Of what the ledger holds now for a batch, to hold against the audit trail."""
    return count_intake.digest(runtime, connection, batch.id)
