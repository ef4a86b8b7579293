"""Making the stored analyses follow the config, without changing a running protocol."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.config import Protocol, Watch
from monitor.errors import InputError, quoted
from monitor.service import notices
from monitor.service.ledger_view import batches_for
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, batches, episodes, feeds
from monitor.store.analyses import StoredAnalysis


@dataclass
class Changes:
    """What the config asks of the stored analyses."""

    start: list[Watch] = field(default_factory=list)
    resume: list[StoredAnalysis] = field(default_factory=list)
    retire: list[StoredAnalysis] = field(default_factory=list)
    refused: dict[str, InputError] = field(default_factory=dict)


def compare(connection: Connection, watches: Mapping[str, Watch]) -> Changes:
    latest = {row.watch: row for row in analyses.stored(connection)}
    changes = Changes(retire=[r for r in latest.values() if r.active and r.watch not in watches])
    started = analyses.with_looks(connection)
    for watch in watches.values():
        row = latest.get(watch.id)
        refusal = _refusal(watch, row) if row else None
        # Until its first look a watch has spent nothing, and may still be put right.
        if row is None or watch.version > row.version or (refusal and row.id not in started):
            changes.start.append(watch)
            changes.retire += [row] if row and row.active else []
            continue
        if refusal:
            changes.refused[watch.id] = refusal
        if not row.active:
            changes.resume.append(row)
    return changes


def _refusal(watch: Watch, row: StoredAnalysis) -> InputError | None:
    if watch.version < row.version:
        cause = f"has already run as version {row.version}"
    elif row.protocol == watch.protocol.to_json():
        return None
    elif keys := watch.protocol.differences(Protocol.from_json(row.protocol)):
        cause = f"is running, and changing its {' and '.join(keys)} would void its error guarantee"
    else:
        return None
    return watch.entry.node.error(
        f"The watch {quoted(watch.id)} {cause}, so it keeps its stored protocol.",
        f"Undo the change, or set `version: {row.version + 1}` to start a new analysis.",
    )


def synchronise(runtime: Runtime) -> list[InputError]:
    """Start, resume and retire analyses as the config says. Returns the changes refused."""
    config = runtime.config
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        runtime.catalogue.refresh(connection)
        feeds.register(connection, runtime.now(), config.feeds)
        changes = compare(connection, config.watches)
        retire(runtime, connection, changes.retire, "the config changed")
        start(runtime, connection, map(definition, changes.start), "the config changed")
        _resume(runtime, connection, changes.resume)
        _announce_refusals(runtime, connection, changes.refused)
    with runtime.database.write() as connection:
        analyses.retry_failed(connection)
    return list(changes.refused.values())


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
) -> list[StoredAnalysis]:
    """Start analyses from the ledger as it stands."""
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
    for row in rows:
        episodes.end(connection, "watch.failing", f"watch:{row.watch}")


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
    start(runtime, connection, again, why, actor)


def _resume(runtime: Runtime, connection: Connection, rows: Sequence[StoredAnalysis]) -> None:
    """Have watches that were out of the config for a while take in what they missed."""
    positions = analyses.positions(connection, [row.id for row in rows])
    for row in rows:
        protocol = Protocol.from_json(row.protocol)
        after = positions[row.id].through_batch or row.start_batch
        if any((b.voided_by or 0) > after for b in batches.latest(connection, protocol.feeds)):
            restart(runtime, connection, [row], "a batch was voided while it was retired")
            continue
        missed = batches_for(connection, runtime.catalogue, protocol, after)
        analyses.mark(connection, [(row.id, batch) for batch in missed])
        analyses.set_active(connection, [row.id], True)
        _record(runtime, connection, "analysis.resumed", [row], "the config changed")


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
    audit.record(connection, runtime.now(), deeds)


def _announce_refusals(
    runtime: Runtime, connection: Connection, refused: Mapping[str, InputError]
) -> None:
    """One notice for each key under `watches:`, however many watches it makes."""
    config = runtime.config
    by_entry = {config.watches[watch].entry.name: error for watch, error in refused.items()}
    for episode in episodes.open_ones(connection, "watch.refused"):
        if episode.subject.removeprefix("watch:") not in by_entry:
            episodes.end(connection, episode.type, episode.subject)
    for entry, error in by_entry.items():
        alert = notices.about_watch(config, "watch.refused", entry, entry, {"reason": str(error)})
        notices.announce(runtime, connection, alert)
