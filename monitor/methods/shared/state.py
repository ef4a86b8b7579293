"""What a method remembers between looks, and the decision that every method draws from it."""

from typing import Any, NamedTuple

import numpy as np

from monitor.designs import Totals
from monitor.errors import InputError
from monitor.methods.shared.group_looks import reached
from monitor.methods.shared.method import Decision, Judgement, State
from monitor.stats.distributions import pack

VERSION = 1


class Evidence(NamedTuple):
    """A look's statistic, what it is held against, and any further fields of the method's own."""

    statistic: float | None
    threshold: float | None
    details: dict[str, Any]


_START: State = {
    "version": VERSION,
    "information": 0,  # at the latest look, up to the one that reaches the horizon
    "limit": None,  # the standing limit
    "accepted": None,  # the first and last count that end surveillance with no signal
    "raised": False,  # whether the limit was raised over the boundary to hold alpha
    "false_alarm": 0.0,
    "closed": False,  # the horizon is reached, so nothing above changes again
    "stopped": False,  # some look has signalled or ended
    "offset": 0,  # with "mass", the null distribution among paths that have not stopped
    "mass": pack(np.ones(1)),
    "seen": None,  # the data that this distribution covers, in the design's own form
}


def resume(state: State | None) -> State:
    """A copy of the state, for one step to change."""
    if state is None:
        return dict(_START)
    if state["version"] != VERSION:
        raise InputError(
            f"This method's stored state has version {state['version']}, not {VERSION}.",
            "Use the release of aemonitor that wrote the database, or a later one.",
        )
    return dict(state)


def accepts(state: State, cases: int) -> bool:
    return bool(state["accepted"] and state["accepted"][0] <= cases <= state["accepted"][1])


def conclude(state: State, totals: Totals, evidence: Evidence) -> tuple[Judgement, State]:
    """Hold the cases against the limits that now stand in `state`, and record a stop there."""
    limit = state["limit"]
    decision: Decision = "continue"
    if state["stopped"]:
        decision = "stopped"
    elif limit is not None and totals.cases >= limit:
        decision = "signal"
    elif state["closed"] or accepts(state, totals.cases):
        decision = "ended"
    state["stopped"] = decision != "continue"
    if state["closed"] and not reached(state["information"], totals.information):
        limit = None
    judgement = Judgement(
        decision,
        evidence.statistic,
        evidence.threshold,
        limit,
        state["false_alarm"],
        evidence.details,
    )
    return judgement, state
