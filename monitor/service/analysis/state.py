"""What an analysis remembers from batch to batch, as plain JSON data."""

from datetime import date
from typing import Any

from monitor.designs.shared.totals import Totals, restore_totals
from monitor.errors import InputError
from monitor.records.dates import parse_period
from monitor.store.encoding import from_text

State = dict[str, Any]

VERSION = 2

_FIRST: State = {
    "version": VERSION,
    "since": None,  # the last batch taken in
    "error": None,  # why the batches after it could not be judged
    "design": None,
    "latest": None,  # the last point judged, with its methods' replays
    "began": None,  # the day of the first look, and the last day of its period
    "looks": 0,
    "restated": None,  # the first look that followed a revision
    "signalled": [],  # the methods whose signal the data support
    "ended": [],  # and those that have ended with none
    "untested": [],  # those that no count could have made signal at their last look
    "doubts": {},
    "wake": None,
    "waiting": None,
}


def read_state(text: str | None) -> State:
    state: State = from_text(text) if text else dict(_FIRST)
    if state["version"] > VERSION:
        raise InputError(
            f"This watch's stored state has version {state['version']}, not {VERSION}.",
            "Use the release of aemonitor that wrote the database, or a later one.",
        )
    return _from_version_1(state) if state["version"] == 1 else state


def _from_version_1(old: State) -> State:
    """Upgrade a state of version 1. That version kept no path, so the next step restates it."""
    stopped = [key for key, method in old["methods"].items() if method["stopped"]]
    state = _FIRST | {key: old[key] for key in ("since", "error", "looks", "waiting")}
    state |= {
        "design": {key: (old["design"] or {}).get(key, []) for key in ("silent", "lacking")}
        | {"held": True},
        "signalled": list(old["signalled"]),
        "ended": [key for key in stopped if key not in old["signalled"]],
        "wake": date.min.isoformat(),
    }
    if old["totals"]:
        period = list(parse_period(old["totals"]["period"]))
        figures = {key: [one["limit"], one["false_alarm"]] for key, one in old["methods"].items()}
        earlier = {"number": 0, "period": period, "totals": old["totals"], "memo": None}
        told_under = [key for key, standing in old["signalled"].items() if standing == "revised"]
        state["latest"] = earlier | {"figures": figures, "under": told_under}
    return state


def totals_in(state: State) -> Totals | None:
    """The latest totals that were judged, or None if no judged data stand."""
    return restore_totals(state["latest"]["totals"]) if state["latest"] else None
