"""MaxSPRT's step on the `historical` design, where the chain runs over case numbers.

Case number k signals if it comes early enough. Time is the person-time under surveillance, times
`null_rr`, over the historical person-time.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from monitor.designs import Historical, Totals
from monitor.methods.base import Judgement, State
from monitor.methods.state import Reading, conclude, resume
from monitor.stats import conditional_boundary, conditional_spending
from monitor.stats.maxsprt import conditional_latest
from monitor.stats.null_counts import Binomials

MOST_FLAT_CASES = 20_000
MOST_SPENDING_CASES = 2_000


class CaseBoundary(NamedTuple):
    cases: list[int]
    """The case numbers that can signal. The last is the horizon."""
    latest: list[float]
    """The latest time at which each does."""
    spent: list[float]
    """The probability of a false alarm at or before each."""
    critical_value: float | None


def flat_boundary(history_cases: int, cases: list[int], critical_value: float) -> CaseBoundary:
    latest = conditional_latest(np.array(cases), history_cases, critical_value)
    spent = conditional_boundary.first_signals(history_cases, np.array(cases), latest).cumsum()
    return CaseBoundary(cases, latest.tolist(), spent.tolist(), critical_value)


def spending_boundary(history_cases: int, cases: list[int], budgets: list[float]) -> CaseBoundary:
    latest, spent = conditional_spending.latest_times(history_cases, cases, budgets)
    return CaseBoundary(cases, latest.tolist(), spent.tolist(), None)


def step(
    boundary: CaseBoundary, design: Historical, state: State | None, totals: Totals
) -> tuple[Judgement, State]:
    state = resume(state)
    time = (totals.person_time or 0.0) * design.null_rr / design.history_person_time
    if not state["closed"]:
        # Withdrawn person-time lowers no limit, as withdrawn cases give back no alpha.
        state["seen"] = max(state["seen"] or 0.0, time)
        state["information"] = max(state["information"], totals.cases)
        first = bisect_left(boundary.latest, state["seen"])
        can_signal = state["seen"] > 0 and first < len(boundary.cases)
        state["limit"] = boundary.cases[first] if can_signal else None
        passed = bisect_right(boundary.cases, state["information"])
        state["false_alarm"] = boundary.spent[passed - 1] if passed else 0.0
        state["closed"] = passed == len(boundary.cases)
    threshold = boundary.critical_value
    if threshold is None and state["limit"] is not None:
        threshold = _llr(state["limit"], design.history_cases, time)
    reading = Reading(_llr(totals.cases, design.history_cases, time), threshold, {})
    return conclude(state, totals, reading)


def _llr(cases: int, history_cases: int, time: float) -> float | None:
    """Given the cases of both periods, those under surveillance are binomial with odds `time`."""
    return Binomials(((cases + history_cases, time),)).llr(cases) if time > 0 else None
