"""Starting, retiring and resuming analyses, each on the record."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.config import Protocol, Watch
from monitor.service.analysis.ledger_view import batches_for
from monitor.service.families import shares
from monitor.service.families.family_rule import JOINED, LEFT, REPLACED
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, troubles
from monitor.store.analyses import StoredAnalysis


class Definition(NamedTuple):
    """An analysis that has yet to start."""

    watch: str
    entry: str
    version: int
    product: str
    event: str
    protocol: str


def definition(watch: Watch) -> Definition:
    protocol = watch.protocol.to_json()
    return Definition(
        watch.id, watch.entry.name, watch.version, watch.product, watch.event, protocol
    )


def start(
    runtime: Runtime,
    connection: Connection,
    new: Iterable[Definition],
    why: str,
    actor: str = audit.SERVICE,
    *,
    replacing: Sequence[StoredAnalysis] = (),
    with_batch: bool = False,
) -> list[StoredAnalysis]:
    """Start analyses from the ledger as it stands.

    `with_batch` says that this is the transaction that stores the latest batch.
    """
    now, batch = runtime.now(), audit.lock_head(connection).batch
    rows = [
        StoredAnalysis(number, *one, start_batch=batch, started_at=now, active=True)
        for number, one in enumerate(new, analyses.next_id(connection))
    ]
    analyses.add(connection, rows)
    deeds = [
        audit.Deed("analysis.started", f"watch:{row.watch}", described(row) | {"why": why}, actor)
        for row in rows
    ]
    audit.record(connection, now, deeds)
    shares.enrol(connection, rows, replacing, with_batch)
    return rows


def described(row: StoredAnalysis) -> dict[str, Any]:
    """The parts of an analysis that never change, as the audit trail gives them."""
    return {
        "analysis": row.id,
        "watch": row.watch,
        "version": row.version,
        "product": row.product,
        "event": row.event,
        "protocol": json.loads(row.protocol),
        "start_batch": row.start_batch,
    }


def retire(
    runtime: Runtime,
    connection: Connection,
    rows: Sequence[StoredAnalysis],
    why: str,
    actor: str = audit.SERVICE,
) -> None:
    """Stop analyses. Their looks and signals stay."""
    analyses.set_active(connection, [row.id for row in rows], False)
    _record(runtime, connection, "analysis.retired", rows, why, actor)
    shares.note(connection, rows, LEFT)
    subjects = {f"watch:{row.watch}" for row in rows}
    for trouble in troubles.open_ones(connection, "watch.failing"):
        if trouble.subject in subjects:
            troubles.end(connection, trouble.type, trouble.subject)


def restart(
    runtime: Runtime,
    connection: Connection,
    rows: Sequence[StoredAnalysis],
    why: str,
    actor: str = audit.SERVICE,
) -> None:
    """Put new analyses, under the same protocols, in the place of these."""
    retire(runtime, connection, [row for row in rows if row.active], why, actor)
    again = [Definition(*(getattr(row, name) for name in Definition._fields)) for row in rows]
    start(runtime, connection, again, why, actor, replacing=rows)
    shares.note(connection, rows, REPLACED)


def resume(runtime: Runtime, connection: Connection, rows: Sequence[StoredAnalysis]) -> None:
    """Have watches that were out of the config for a while take in what they missed."""
    positions = analyses.positions(connection, [row.id for row in rows])
    missed = []
    for row in rows:
        after = positions[row.id].through_batch or row.start_batch
        later = batches_for(connection, runtime.catalogue, Protocol.from_json(row.protocol), after)
        missed += [(row.id, batch) for batch in later]
    analyses.mark(connection, missed)
    analyses.set_active(connection, [row.id for row in rows], True)
    _record(runtime, connection, "analysis.resumed", rows, "the config changed")
    shares.note(connection, rows, JOINED)


def _record(
    runtime: Runtime,
    connection: Connection,
    action: str,
    rows: Sequence[StoredAnalysis],
    why: str,
    actor: str = audit.SERVICE,
) -> None:
    deeds = [
        audit.Deed(action, f"watch:{row.watch}", {"analysis": row.id, "why": why}, actor)
        for row in rows
    ]
    runtime.record(connection, *deeds)
