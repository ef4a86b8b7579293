"""Voiding a batch: on the record, and with nothing deleted."""

from monitor.errors import InputError
from monitor.service.analysis import lifecycle
from monitor.service.feeding import ledgers
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, batches, cases


def void(runtime: Runtime, number: int, actor: str, why: str) -> list[str]:
    """Take a batch's records back, and start its watches anew from the corrected ledger.

    Returns those watches. Their earlier looks and signals stay, under the retired analyses.
    """
    if not why.strip():
        raise InputError("Voiding a batch needs a reason.", "Say what was wrong with it.")
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        batch = batches.numbered(connection, [number]).get(number)
        if batch is None or batch.feed is None:
            raise InputError(f"There is no batch {number}.", "`aemonitor batches` lists them.")
        if number in batches.voided_numbers(connection, batch.feed):
            raise InputError(
                f"Batch {number} is void already, or is itself the voiding of another.",
                "To bring data back, send them again.",
            )
        if any(erasure.batch == number for erasure in cases.erased(connection)):
            raise InputError(f"Batch {number} is an erasure, which nothing can take back.")
        name = f"voiding of batch {number}"
        undoing = batches.begin(connection, runtime.now(), batch.feed, batch.kind, name)
        appended = ledgers.undo(runtime, connection, batch, undoing)
        batches.mark_voided(connection, number, undoing)
        details = {"voids": number, "why": why}
        batches.finish(connection, undoing, appended, actor=actor, details=details)
        active = analyses.stored(connection, active_only=True)
        affected = [row for row in active if row.id in appended.touched]
        lifecycle.restart(runtime, connection, affected, f"batch {number} was voided", actor)
    runtime.to_judge.set()
    return [row.watch for row in affected]
