"""Voiding a batch, and restarting a watch: on the record, and with nothing deleted."""

from monitor.errors import InputError, nearest, quoted
from monitor.service.feeding import case_intake, count_intake, refilling
from monitor.service.review.reviewing import checked_reason
from monitor.service.runtime import Runtime
from monitor.service.watches import lifecycle
from monitor.store import analyses, batches
from monitor.store.cases import erasures


def void(runtime: Runtime, number: int, actor: str, why: str) -> str:
    """Take a batch's records back, and say what has come of that."""
    if not why.strip():
        raise InputError("Voiding a batch needs a reason.", "Say what was wrong with it.")
    with runtime.transaction() as connection:
        batch = batches.numbered(connection, [number]).get(number)
        if batch is None or batch.feed is None:
            raise InputError(f"There is no batch {number}.", "`aemonitor batches` lists them.")
        if number in batches.voided_numbers(connection, batch.feed):
            raise InputError(
                f"Batch {number} is void already, or is itself the voiding of another.",
                "To bring data back, send them again. A file needs some change, to be read.",
            )
        if any(erasure.batch == number for erasure in erasures.listed(connection)):
            raise InputError(f"Batch {number} is an erasure, which nothing can take back.")
        name = f"voiding of batch {number}"
        undoing = batches.begin(connection, runtime.now(), batch.feed, batch.kind, name)
        filling = refilling.filling_of(connection, batch)
        voided = [number, filling.id] if filling and not filling.voided_by else [number]
        if batch.kind == "cases":
            appended = case_intake.undo(runtime, connection, batch.feed, voided, undoing)
        else:
            appended = count_intake.undo(runtime, connection, batch.feed, number, undoing)
        for one in voided:
            batches.mark_voided(connection, one, undoing)
        details = {"voids": number, "why": why}
        batches.finish(connection, undoing, appended, actor=actor, details=details)
    runtime.to_judge.set()
    said = f"Batch {number} is void. Watches that will be restated: {len(appended.touched):,}."
    if (kept := batch.new + batch.revised - appended.revised) > 0:
        said += f" Its records that other batches repeat or replace, which stay so: {kept:,}."
    return said


def restart(runtime: Runtime, watch: str, actor: str, why: str) -> None:
    """Judge one watch anew, period by period, under the same protocol.

    Its earlier looks and signals stay, under the analysis that this retires.
    """
    why = checked_reason(why)
    with runtime.transaction() as connection:
        rows = analyses.stored(connection, active_only=True, watch=watch)
        if not rows:
            running = [row.watch for row in analyses.stored(connection, active_only=True)]
            hint = f"Did you mean {quoted(nearest(watch, running))}?" if running else ""
            raise InputError(f"No watch {quoted(watch)} is running.", hint)
        lifecycle.restart(runtime, connection, rows, f"{actor} restarted it: {why}", actor)
    runtime.to_judge.set()
