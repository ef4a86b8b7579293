"""A signal's life, after EU GVP Module IX: who decided what, when and why."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sqlalchemy import Connection

from monitor.errors import InputError, quoted
from monitor.service.runtime import Runtime
from monitor.store import audit, signals
from monitor.store.analyses import StoredAnalysis
from monitor.store.signals import CLOSED, NEW, Signal

ACTION = "signal.reviewed"
LONGEST_REASON = 4000

NEXT = {
    NEW: ("acknowledged",),
    "acknowledged": ("validated", "not-validated"),
    "validated": ("confirmed", "refuted"),
    "not-validated": (CLOSED,),
    "confirmed": (CLOSED,),
    "refuted": (CLOSED,),
    CLOSED: ("reopened",),
    "reopened": ("validated", "not-validated"),
}
"""What may follow each status. Nothing follows itself, so of two rival decisions one is refused."""

STATUSES = tuple(NEXT)
OPEN = tuple(status for status in STATUSES if status != CLOSED)

ReviewDecision = dict[str, Any]


class NoSuchSignalError(InputError):
    def __init__(self, number: int) -> None:
        super().__init__(f"There is no signal {number}.", "`aemonitor signals` lists them.")


class OutOfTurnError(InputError):
    """The decision does not follow from the signal's status, as when a colleague was first."""


def decide(runtime: Runtime, number: int, status: str, actor: str, why: str) -> Signal:
    """Move a signal to its next status, and return it with all its decisions."""
    if status not in STATUSES[1:]:
        raise InputError(
            f"{quoted(status)} is not a decision.", f"Choose from {', '.join(STATUSES[1:])}."
        )
    if not actor.strip():
        raise InputError("A decision needs the name of whoever made it.", "Give one.")
    why = checked_reason(why)
    with runtime.transaction() as connection:
        signal = get(connection, number)
        if status not in NEXT[signal["status"]]:
            raise _out_of_turn(signal, status)
        signals.set_status(connection, [number], status)
        data = {"signal": number, "from": signal["status"], "status": status, "why": why}
        deed = audit.Deed(ACTION, f"watch:{signal['watch']}", data, actor)
        runtime.record(connection, deed)
        return get(connection, number)


def acknowledge_all(runtime: Runtime, scan: str, through: int, actor: str, why: str) -> int:
    """Acknowledge a scan's new signals up to a number, and return how many those were."""
    why, status = checked_reason(why), NEXT[NEW][0]
    with runtime.transaction() as connection:
        new = [
            one["signal"]
            for one in signals.page(connection, watch=scan, status=NEW)[0]
            if "scan" in one
        ]
        new = [number for number in new if number <= through]
        signals.set_status(connection, new, status)
        data = ({"signal": number, "from": NEW, "status": status, "why": why} for number in new)
        runtime.record(
            connection, *(audit.Deed(ACTION, f"watch:{scan}", one, actor) for one in data)
        )
    return len(new)


def checked_reason(why: str) -> str:
    why = why.replace("\r\n", "\n").strip()
    if not why:
        raise InputError("A reason is needed.", "Say why, for whoever reads the audit trail.")
    if len(why) > LONGEST_REASON:
        raise InputError(f"The reason is over {LONGEST_REASON:,} characters.", "Shorten it.")
    return why.encode(errors="replace").decode()  # JSON can hold half a character


def get(connection: Connection, number: int) -> Signal:
    signal = signals.get(connection, number)
    if signal is None:
        raise NoSuchSignalError(number)
    return with_decisions(connection, [signal])[0]


def of_analyses(connection: Connection, rows: Iterable[StoredAnalysis]) -> list[Signal]:
    wanted, (every, _) = {row.id for row in rows}, signals.page(connection)
    return with_decisions(connection, [one for one in every if one["analysis"] in wanted])


def with_decisions(connection: Connection, found: Sequence[Signal]) -> list[Signal]:
    watches = {signal["watch"] for signal in found}
    made = decisions(connection, watches if len(watches) <= 1000 else None) if found else {}
    return [signal | {"decisions": made.get(signal["signal"], [])} for signal in found]


def decisions(
    connection: Connection, watches: Collection[str] | None = None
) -> dict[int, list[ReviewDecision]]:
    """Each signal's decisions, the oldest first, as the audit trail has them."""
    subjects = None if watches is None else [f"watch:{watch}" for watch in watches]
    found = defaultdict(list)
    for entry in audit.entries(connection, subjects=subjects, actions=[ACTION]):
        data = json.loads(entry.data)
        found[data["signal"]].append(
            {
                "status": data["status"],
                "by": entry.actor,
                "at": entry.at.isoformat(timespec="seconds"),
                "why": data["why"],
                "entry": entry.entry,
            }
        )
    return dict(found)


def _out_of_turn(signal: Signal, wanted: str) -> OutOfTurnError:
    stands = f"Signal {signal['signal']} is {signal['status']}"
    if signal["decisions"]:
        last = signal["decisions"][-1]
        stands += f" (by {last['by']}, {last['at'][:16].replace('T', ' ')} UTC)"
    return OutOfTurnError(
        f"{stands}, so it cannot be marked {wanted} now.",
        f"Next it can be {' or '.join(NEXT[signal['status']])}.",
    )
