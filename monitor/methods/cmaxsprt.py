"""CMaxSPRT, which is MaxSPRT on the `historical` design: its step, and its plan.

Li and Kulldorff (2010), Statistics in Medicine 29:284-295.

Time is the person-time under surveillance, times `null_rr`, over the historical person-time. The
limits follow from the looks' times alone. The horizon is a count of cases, so under the null each
look ends some paths and leaves others going, and a limit can lie past the horizon.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, sqrt
from typing import Self

import numpy as np

from monitor.designs import Historical, Totals
from monitor.errors import InputError, SettingError
from monitor.methods.shared.group_looks import Looks
from monitor.methods.shared.method import Judgement, State
from monitor.methods.shared.plans import Assumed, Boundary, Layout, Point
from monitor.methods.shared.rule import MOST_EXPECTED
from monitor.methods.shared.state import Evidence, conclude, resume
from monitor.stats import conditional_poisson
from monitor.stats.conditional_poisson import ConditionalArrival, first_signals
from monitor.stats.distributions import DEPTH, Distribution, Floats, Ints, pack, unpack
from monitor.stats.maxsprt import conditional_llr
from monitor.stats.monotone_search import least_count
from monitor.stats.null_counts import least_excess
from monitor.stats.staircase import Outcome
from monitor.stats.tails import negative_binomial_at_least

MOST_FLAT_CASES = 20_000
MOST_SPENDING_CASES = 2_000

SURELY = 5
"""After this many looks of one case each, or at a signal, `false_alarm` is at least the plan's."""

RESERVE = 0.1
"""The share of alpha that is kept for the paths still going, in proportion to their mass."""


@dataclass(frozen=True)
class CaseBoundary:
    """CMaxSPRT as published and planned, with each case seen as it comes."""

    history_cases: int
    cases: list[int]
    """The case numbers that can signal. The last is the horizon."""
    latest: list[float]
    """The latest time at which each of `cases` signals."""
    budgets: list[float] | None
    """The cap on `false_alarm` with each of `cases` as the limit. None if alpha is not held."""
    critical_value: float | None

    @property
    def horizon(self) -> int:
        return self.cases[-1]

    def spent_by(self, count: int) -> float:
        """The chance of a false alarm at or before a case number."""
        passed = bisect_right(self.cases, count)
        return self._spent[passed - 1] if passed else 0.0

    @cached_property
    def _spent(self) -> list[float]:
        each = first_signals(self.history_cases, np.array(self.cases), np.array(self.latest))
        return list(np.minimum(each.cumsum(), self.budgets or 1.0).tolist())

    def limit_at(self, time: float) -> int:
        """The least case number that signals at this time, or else the first past the horizon."""
        first = bisect_left(self.latest, time)
        return self.cases[first] if first < len(self.cases) else self.horizon + 1

    def tested_from(self, count: int) -> int:
        """The least count from this one up that can be a limit. Past the horizon, any can."""
        return self.cases[bisect_left(self.cases, count)] if count < self.horizon else count

    def budget(self, limit: int) -> float:
        assert self.budgets is not None
        return self.budgets[bisect_left(self.cases, min(limit, self.horizon))]


def step(
    boundary: CaseBoundary, design: Historical, state: State | None, totals: Totals
) -> tuple[Judgement, State]:
    state, history = resume(state), design.history_cases
    time = (totals.person_time or 0.0) * design.null_rr / design.history_person_time
    if not state["closed"]:
        _advance(boundary, history, state, time)
        state["one_by_one"] = state.get("one_by_one", True) and (
            totals.cases == state["information"] + 1
        )
        state["information"] = totals.cases
        if totals.cases >= boundary.horizon:
            state["closed"], state["mass"] = True, ""
    threshold, details = boundary.critical_value, {"limit_raised": state["raised"]}
    if threshold is None:
        threshold, details = state["limit"] and conditional_llr(state["limit"], history, time), {}
    statistic = conditional_llr(totals.cases, history, time) if time > 0 else None
    judgement, state = conclude(state, totals, Evidence(statistic, threshold, details))
    if state["one_by_one"] and (state["information"] >= SURELY or judgement.decision == "signal"):
        # Each look has come with one case, so the cases time them, and the chain is the plan's.
        planned = boundary.spent_by(state["information"])
        judgement = replace(judgement, false_alarm=max(judgement.false_alarm, planned))
    return judgement, state


def _advance(boundary: CaseBoundary, history: int, state: State, time: float) -> None:
    """Bring the limit, the false-alarm probability and the distribution up to this time."""
    before, looks = state["seen"] or (0.0, 0)
    if time <= before * (1 + 1e-12):  # no new person-time, so the limit stands
        return
    if history * time > MOST_EXPECTED:
        raise InputError(
            f"This person-time implies {history * time:.3g} cases with no excess risk.",
            "Give it in the unit of history_person_time, or void the batch that mistyped it.",
        )
    paths, looks = Distribution(state["offset"], unpack(state["mass"])), looks + 1
    arrival = ConditionalArrival(paths, history, (time - before) / (1 + before))
    limit = lowest = _lowest_limit(boundary, history, time, looks)
    if boundary.budgets is not None:
        limit = _affordable(boundary, arrival, state["false_alarm"], lowest, looks)
    offset, mass = arrival.under(min(limit, boundary.horizon))
    # Only the lower tail is trimmed: the counts near the limit make the next false alarms.
    first = int((mass > mass.max() * exp(-DEPTH)).argmax()) if mass.any() else len(mass)
    state["offset"], state["mass"] = offset + first, pack(mass[first:])
    state["limit"], state["raised"], state["seen"] = limit, limit != lowest, [time, looks]
    state["false_alarm"] = min(state["false_alarm"] + arrival.at_least(limit), 1.0)


def _lowest_limit(boundary: CaseBoundary, history: int, time: float, looks: int) -> int:
    """The rule's own limit, before it is raised to keep within the budget."""
    mean, planned, value = history * time, boundary.limit_at(time), boundary.critical_value
    if value is not None and planned <= boundary.horizon:
        return planned

    def is_evidence(count: int) -> bool:
        if value is not None:
            return bool(conditional_llr(count, history, time) >= value)
        # Where most paths have ended, the budget alone would let a slight excess signal.
        return bool(negative_binomial_at_least(count, history, time) <= boundary.budget(count))

    # A look at each case is timed by the cases, which spending at fixed times does not allow for.
    # So a count that could have come one to a look never signals before the plan has it do so.
    least = planned if value is not None else min(planned, looks + 1)
    guess = mean + 2 * sqrt(mean * (1 + time))
    lowest = least_count(is_evidence, max(least, least_excess(mean)), guess=guess)
    assert lowest is not None
    return boundary.tested_from(lowest)


def _affordable(
    boundary: CaseBoundary, arrival: ConditionalArrival, spent: float, lowest: int, looks: int
) -> int:
    """The least limit from `lowest` up that keeps within its budget, and leaves the reserve."""
    horizon = boundary.horizon
    # Case by case the plan uses all of alpha, so its limits could not also leave a reserve.
    if lowest <= min(looks, horizon) and spent + arrival.at_least(lowest) < boundary.budget(lowest):
        return lowest
    alpha, going = boundary.budget(horizon), float(arrival.paths.mass.sum())
    free = max(alpha - spent - RESERVE * alpha * going, 0.0)
    kept = RESERVE * alpha if free or not going else (alpha - spent) / going
    ending = arrival.at_least(horizon)

    def holds(count: int) -> bool:
        limit = boundary.tested_from(count)
        alarms = arrival.at_least(limit)
        # Every path that stops here, with a signal or at the horizon, frees its part.
        within = alarms <= free + kept * max(alarms, ending)
        return within and spent + alarms <= boundary.budget(limit)

    limit = least_count(holds, lowest)
    assert limit is not None
    return boundary.tested_from(limit)


def lay_out(boundary: CaseBoundary, design: Historical, assumed: Assumed, looks: Looks) -> Layout:
    if assumed.batches != "continuous":
        raise SettingError(
            "On the historical design, information is the cases themselves, so the size of a "
            "batch is not known in advance.",
            "Leave batches out, or plan group looks with looks.",
            key="batches",
        )
    planned = ConditionalBoundary(design, np.array(boundary.cases), np.array(boundary.latest))
    notes = (
        "Each case is seen as it comes. Batches of data delay a signal. A watch sets limits for "
        "its own batches, and judges the one that passes the horizon on all its cases.",
        "Figures average over what the historical cases leave unknown about the rate.",
    )
    return Layout(planned, looks != "continuous", False, notes)


@dataclass(frozen=True)
class ConditionalBoundary(Boundary):
    """Case number `cases[i]` signals if it comes by the person-time ratio `latest[i]`."""

    design: Historical
    cases: Ints
    latest: Floats

    @property
    def end(self) -> float:
        return float(self.cases[-1])

    def power(self, rr: float) -> float:
        history, excess = self.design.history_cases, rr / self.design.null_rr
        return conditional_poisson.power(history, self.cases, self.latest, excess)

    def outcome(self, rr: float) -> Outcome:
        history, excess = self.design.history_cases, rr / self.design.null_rr
        return conditional_poisson.performance(history, self.cases, self.latest, self.end, excess)

    def points(self) -> tuple[Point, ...]:
        expected = self.latest * (self.design.history_cases / self.design.null_rr)
        return tuple(map(Point, self.cases.tolist(), expected.tolist(), self.cases.tolist()))

    @classmethod
    def any_false_alarm(cls, several: Sequence[Self], null_rr: float) -> tuple[float, bool]:
        cases, where = np.unique(
            np.concatenate([one.cases for one in several]), return_inverse=True
        )
        latest = np.zeros(len(cases))
        np.maximum.at(latest, where, np.concatenate([one.latest for one in several]))
        return replace(several[0], cases=cases, latest=latest).power(null_rr), True
