"""Starting, retiring and resuming analyses, each on the record."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection

from monitor.config import Protocol, Watch
from monitor.service.analysis.ledger_view import batches_for
from monitor.service.families import shares
from monitor.service.families.family_rule import JOINED, LEFT, REPLACED
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, troubles
from monitor.store.analyses import StoredAnalysis

CONFIG_CHANGED = "the config changed"

Rows = Sequence[StoredAnalysis]


def unstarted(watch: Watch) -> StoredAnalysis:
    names = watch.id, watch.entry.name, watch.version, watch.product, watch.event
    return StoredAnalysis(0, *names, watch.protocol.to_json())


def start(
    runtime: Runtime,
    connection: Connection,
    new: Iterable[StoredAnalysis],
    why: str,
    actor: str = audit.SERVICE,
    *,
    replacing: Rows = (),
    with_batch: bool = False,
) -> list[StoredAnalysis]:
    """Start analyses from the ledger as it stands.

    `with_batch` says that this is the transaction that stores the latest batch.
    """
    now, batch = runtime.now(), audit.lock_head(connection).batch
    rows = [
        replace(one, id=number, start_batch=batch, started_at=now, active=True, checkpoint=None)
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


def retire(runtime: Runtime, connection: Connection, rows: Rows, why: str, actor: str) -> None:
    """Stop analyses. Their looks and signals stay."""
    analyses.set_active(connection, [row.id for row in rows], False)
    runtime.record(connection, *_deeds("analysis.retired", rows, why, actor))
    shares.note(connection, rows, LEFT)
    subjects = {f"watch:{row.watch}" for row in rows}
    for trouble in troubles.open_ones(connection, "watch.failing"):
        if trouble.subject in subjects:
            troubles.end(connection, trouble.type, trouble.subject)


def restart(runtime: Runtime, connection: Connection, rows: Rows, why: str, actor: str) -> None:
    """Put new analyses, under the same protocols, in the place of these."""
    retire(runtime, connection, [row for row in rows if row.active], why, actor)
    start(runtime, connection, rows, why, actor, replacing=rows)
    shares.note(connection, rows, REPLACED)


def resume(runtime: Runtime, connection: Connection, rows: Rows) -> None:
    """Have watches that were out of the config for a while take in what they missed."""
    positions = analyses.positions(connection, [row.id for row in rows])
    missed = []
    for row in rows:
        after = positions[row.id].through_batch or row.start_batch
        later = batches_for(connection, runtime.catalogue, Protocol.from_json(row.protocol), after)
        missed += [(row.id, batch) for batch in later]
    analyses.mark(connection, missed)
    analyses.set_active(connection, [row.id for row in rows], True)
    runtime.record(connection, *_deeds("analysis.resumed", rows, CONFIG_CHANGED, audit.SERVICE))
    shares.note(connection, rows, JOINED)


def _deeds(action: str, rows: Rows, why: str, actor: str) -> Iterator[audit.Deed]:
    for row in rows:
        yield audit.Deed(action, f"watch:{row.watch}", {"analysis": row.id, "why": why}, actor)
