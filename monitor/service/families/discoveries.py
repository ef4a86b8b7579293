"""False-discovery families: deciding on each batch once every member has taken it in."""

import json
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection

from monitor.config.families import Family
from monitor.service.active import Analysis
from monitor.service.alerting import notices
from monitor.service.analysis import findings
from monitor.service.analysis.engine import Run
from monitor.service.families import shares
from monitor.service.families.family_rule import (
    JOINED,
    FamilyState,
    Verdict,
    as_evidence,
    signal_fields,
)
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, families
from monitor.store.looks import LookJson
from monitor.store.outbox import NewAlert

DECIDED = "family.decided"
LOOKS_AT_ONCE = 20_000


def hand_over(connection: Connection, runs: Sequence[Run]) -> None:
    """Queue the looks of false-discovery families' members, for `decide` to take in."""
    runs = [run for run in runs if (family := run.analysis.protocol.family) and family.decides]
    if not runs:
        return
    changes = families.changes(connection, [run.analysis.id for run in runs])
    joined = {change.analysis: change for change in changes if change.change == JOINED}
    evidence = [
        (family.name, one)
        for run in runs
        if (family := run.analysis.protocol.family)
        for batch, method, look in run.looks
        if method in family.methods
        for one in as_evidence(family, joined[run.analysis.id], batch, look)
    ]
    families.queue(connection, evidence)
    # Judging has just set each standing from the watch's own method alone.
    families.show_signals(
        connection, [n for n in families.unshown_signals(connection) if n in joined]
    )


def any_due(runtime: Runtime) -> bool:
    """Whether a family can decide on a batch, or has a signal that a standing does not show."""
    with runtime.database.read() as connection:
        names = names_of_deciding(connection)
        ready = any(_is_ready(connection, name) for name in names)
        return ready or bool(names and families.unshown_signals(connection))


def decide(runtime: Runtime, connection: Connection) -> bool:
    """Decide on one transaction's worth of batches for each family. False if there were none."""
    last = audit.read_head(connection).batch
    decided = [_decide(runtime, connection, name, last) for name in names_of_deciding(connection)]
    families.show_signals(connection, families.unshown_signals(connection))
    return any(decided)


def names_of_deciding(connection: Connection) -> list[str]:
    terms = sorted(families.terms(connection).items())
    return [name for name, text in terms if Family.model_validate_json(text).decides]


def annotated(connection: Connection, looks: Iterable[LookJson]) -> list[LookJson]:
    """The looks, with `family_signal` on those at which a false-discovery family signalled."""
    raised = {}
    for name in names_of_deciding(connection):
        for signal in map(json.loads, families.signals_of(connection, name).values()):
            found = signal["family"] | {"false_alarm": signal["false_alarm"]}
            raised[signal["watch"], signal["method"], signal["look"]] = {"family_signal": found}
    return [look | raised.get((look["watch"], look["method"], look["look"]), {}) for look in looks]


def _is_ready(connection: Connection, name: str) -> bool:
    first = families.queued_batch(connection, name)
    return first is not None and not families.any_behind(connection, name, first)


def _decide(runtime: Runtime, connection: Connection, name: str, last_batch: int) -> bool:
    through = families.queued_batch(connection, name, skip=LOOKS_AT_ONCE) or last_batch
    if (untaken := families.first_untaken(connection, name, through)) is not None:
        through = untaken - 1
    evidence = families.take_queued(connection, name, through)
    if not evidence:  # a member is behind, or another instance was quicker
        return False
    state = FamilyState.from_json(families.state(connection, name))
    verdicts = state.take(evidence)
    families.set_state(connection, name, state.to_json())

    through = max(one.batch for one in evidence)
    failing = families.failing(connection, name, through)
    data = {"through_batch": through, "discoveries": len(state.found), "passed_over": failing}
    runtime.record(connection, audit.Deed(DECIDED, f"family:{name}", data))
    # One broken watch must not silence the rest. Its looks count from when it makes them.
    shares.record_changes(connection, dict.fromkeys(failing, name), JOINED)

    members = _analyses(runtime, connection, {verdict.analysis for verdict in verdicts})
    alerts = [_tell(runtime, connection, members[v.analysis], v) for v in verdicts]
    notices.send(runtime, connection, *filter(None, alerts))
    return True


def _analyses(runtime: Runtime, connection: Connection, ids: set[int]) -> dict[int, Analysis]:
    """Look analyses up by id, even one retired between its look and the family's decision."""
    running = runtime.active(connection).analyses
    if ids <= running.keys():
        return running
    return {
        row.id: Analysis.from_stored(row) for row in analyses.stored(connection) if row.id in ids
    }


def _tell(
    runtime: Runtime, connection: Connection, analysis: Analysis, verdict: Verdict
) -> NewAlert | None:
    membership = analysis.protocol.family
    assert membership is not None
    (method,) = membership.methods
    look = json.loads(families.look_body(connection, analysis.id, verdict.look, method))
    if verdict.type == "signal.raised":
        look |= signal_fields(membership, verdict)
    return findings.record(runtime, connection, analysis, verdict.type, look)
