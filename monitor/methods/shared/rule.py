"""The step that all rules on a count share. A rule adds only its boundary and its statistic."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from math import ceil, log
from typing import NamedTuple

import numpy as np

from monitor.designs import Design, Totals
from monitor.designs.base import Incremental
from monitor.errors import InputError, SettingError
from monitor.methods.shared.group_looks import looks_reached, reached
from monitor.methods.shared.method import Judgement, Method, State
from monitor.methods.shared.plans import WEEKS, Assumed, CountBoundary, Layout, in_batches
from monitor.methods.shared.state import Evidence, accepts, conclude, resume
from monitor.stats.distributions import DEPTH, Distribution, pack, unpack
from monitor.stats.null_counts import Binomials, NullCount, Poisson, least_excess
from monitor.stats.recursion import Arrival, WideArrival
from monitor.stats.staircase import NEVER, Staircase

MOST_VARIANCE = 4_000_000
"""The widest count whose distribution is carried from look to look."""
MOST_EXPECTED = 1e15
# For plans: the most events to follow one by one, the looks that stand in for one at every case,
# the expected cases to follow with no horizon, and the most that an exact boundary may cover.
MOST_EVENT_LOOKS, FINE_LOOKS, OPEN_ENDED_CASES, MOST_PLANNED_CASES = 3000, 1000, 125, 100_000


class Limits(NamedTuple):
    """What a rule does with each running total of cases at one look."""

    signal: int | None
    """The least count that signals; None if none does."""
    accepted: range = range(0)
    """The counts that end surveillance with no signal."""


class PlannedLook(NamedTuple):
    information: float
    limits: Limits
    false_alarm: float


class Rule(Method):
    """A method that comes down to "signal at this many cases" on a count that adds up.

    Write `boundary`, `read` and `describe`. The exact false-alarm probability, raising the limits
    to hold `promised_alpha`, and the plan all follow from `boundary`.
    """

    @property
    def needs_likelihood(self) -> bool:
        """Whether the limits depend on the likelihood, which on `reports` costs more to keep."""
        return True

    @abstractmethod
    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        """The rule's own limits at a look, before any is raised to keep within the budget."""

    @abstractmethod
    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        """The statistic, and the look's other fields. `state` has the limits that now stand."""

    def budget(self, design: Design, information: float) -> float | None:
        """The most that `false_alarm` may be at this information. None leaves limits as fixed."""
        return self.promised_alpha(design)

    def limits(self, design: Design, information: float) -> Limits:
        """`boundary` at a look with this information, as a plan would have it."""
        information = ceil(information - 1e-9) if design.has_whole_information else information
        return self._limits_of_excess(design, planned_null(design, information), information)

    def schedule(
        self, design: Design, looks: Iterable[float], share: float = Assumed().share
    ) -> list[PlannedLook]:
        """The limits that a watch would use at these looks, with spending and raising applied."""
        state, planned = resume(None), []
        for information in looks:
            totals = incremental(design).planned_totals(information, state["information"], share)
            self._advance(design, state, totals)
            low, high = state["accepted"] or (0, -1)
            limits = Limits(state["limit"], range(low, high + 1))
            planned.append(PlannedLook(totals.information, limits, state["false_alarm"]))
            if state["closed"]:
                break
        return planned

    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        state = resume(state)
        null = self._advance(design, state, totals)
        return conclude(state, totals, self.read(design, null, totals.cases, state))

    def check(self, design: Design) -> None:
        super().check(design)
        horizon = self.horizon_for(design)
        if horizon is not None:
            check_horizon(design, horizon, MOST_VARIANCE // 2, "a watch")

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        horizon = self.horizon_for(design)
        end = horizon or assumed.end or self.planned_end(design, assumed.share)
        end = ceil(end) if design.has_whole_information else end
        notes = []
        if not horizon:
            check_horizon(design, end, MOST_VARIANCE // 2, "a plan")
            notes.append(
                f"The method has no horizon. Figures are for the first {end:,.10g} {design.unit}."
            )
        looks = assumed.looks(design, end)
        notes += in_batches(looks)
        looks = looks or self.planned_looks(design) or ()
        steps = self.every_case(design, end) if not looks and comes_one_by_one(design) else None
        # A look at every event can also be followed as a watch would, while they are few.
        chose = not (looks or steps or (design.null_odds and end <= MOST_EVENT_LOOKS))
        if chose:
            looks = assumed.looks(design, end, otherwise=self.batches_to_assume(design))
            what = "limits" if design.overdispersion == 1 else "figures"
            notes.append(
                f"The {what} depend on when data come. This plan takes {len(looks)} equal "
                "batches; set batches to your own."
            )
        elif not looks:
            notes.append("There is a look at every event. Batches of data delay a signal.")
        steps = steps or staircase(
            self.schedule(design, looks or range(1, int(end) + 1), assumed.share)
        )
        boundary = CountBoundary(incremental(design), steps, assumed.share)
        return Layout(
            boundary, bool(looks), chose, (*notes, boundary.design.planned_with(assumed.share))
        )

    def every_case(self, design: Design, end: float) -> Staircase | None:
        """The boundary with a look at every case, if the rule has an exact form for that."""
        return None

    def planned_end(self, design: Design, share: float) -> float:
        """How far a plan follows the rule when it has no horizon."""
        return ceil(OPEN_ENDED_CASES / (share if design.needs_margins else design.null_rate))

    def batches_to_assume(self, design: Design) -> int:
        """For a plan that has no exact form. Many come close to a look at every case."""
        return FINE_LOOKS if comes_one_by_one(design) else WEEKS

    def _advance(self, design: Design, state: State, totals: Totals) -> NullCount:
        """Bring the limits, the false-alarm probability and the distribution up to the totals."""
        information = totals.information
        budget = self.budget(design, information)
        # The tails must reach well past the smallest probability that could set a limit.
        depth = DEPTH if not budget else min(max(DEPTH, 30 - log(budget)), 700.0)
        null, increment, state["seen"] = incremental(design).follow(
            state["seen"], totals, depth, self.needs_likelihood
        )
        if null.mean > MOST_EXPECTED:
            raise too_wide(null)
        if state["closed"]:
            return null
        horizon = self.horizon_for(design)
        last = horizon is not None and reached(information, horizon)
        due = self._due(design, state, information)
        if increment is not None or (due and information > state["information"] * (1 + 1e-12)):
            limits = self._limits_of_excess(design, null, information) if due else Limits(None)
            arrival = _arrive(
                Distribution(state["offset"], unpack(state["mass"])), increment, depth
            )
            _cut(state, arrival, limits, budget, null.most)
            if null.variance > MOST_VARIANCE or isinstance(arrival, WideArrival):
                signals = state["limit"] is not None and totals.cases >= state["limit"]
                if not (last or signals or state["stopped"] or accepts(state, totals.cases)):
                    raise too_wide(null)
                last = True
            elif not last:
                offset, mass = arrival.survivors(state["limit"], limits.accepted)
                state["offset"], state["mass"] = offset, pack(mass)
        state["information"] = information
        if last:
            state["closed"], state["mass"] = True, ""
        return null

    def _due(self, design: Design, state: State, information: float) -> bool:
        """Whether this look can signal: it is the first to reach a planned one, or repeats it."""
        planned = self.planned_looks(design)
        if planned is None:
            return True
        if information == state["information"]:
            return state["limit"] is not None
        return looks_reached(planned, information) > looks_reached(planned, state["information"])

    def _limits_of_excess(self, design: Design, null: NullCount, information: float) -> Limits:
        limits = self.boundary(design, null, information)
        if not (isinstance(limits, Limits) and isinstance(limits.signal, int | np.integer | None)):
            raise TypeError(f"{self.type}'s `boundary` must give Limits(a whole number or None).")
        signal, accepted = limits
        if signal is not None:
            signal = max(signal, least_excess(null.mean))
        return Limits(signal if signal is not None and signal <= null.most else None, accepted)


def incremental(design: Design) -> Incremental:
    """Narrow the design's type to `Incremental`, as a rule's shared step and plan need."""
    assert isinstance(design, Incremental)
    return design


def planned_null(design: Design, information: float) -> NullCount:
    """The count of cases under the null, when one batch brings this information."""
    totals = incremental(design).planned_totals(information, 0, Assumed().share)
    return incremental(design).follow(None, totals, DEPTH, cumulants=True).null


def comes_one_by_one(design: Design) -> bool:
    """Whether a plan can look at every case. Tables and overdispersed counts come in lumps."""
    return not design.needs_margins and design.overdispersion == 1


def staircase(planned: Sequence[PlannedLook]) -> Staircase:
    times = np.array([look.information for look in planned], dtype=float)
    limits = np.array([look.limits.signal or NEVER for look in planned])
    accepted = [look.limits.accepted or range(-1, 0) for look in planned]
    floors, spared = np.array([(counts[-1], counts[0]) for counts in accepted]).T
    if floors.max() < 0:
        return Staircase(times, limits)
    return Staircase(times, limits, floors=floors, spared=spared)


def _arrive(
    paths: Distribution, increment: Poisson | Binomials | Distribution | None, depth: float
) -> Arrival | WideArrival:
    if increment is None:
        return Arrival(paths)
    if isinstance(increment, Distribution):
        return Arrival(paths.plus(increment, depth))
    if increment.variance <= MOST_VARIANCE:
        return Arrival(paths.plus(increment.distribution(depth), depth))
    if isinstance(increment, Poisson):
        return WideArrival(paths, increment)
    *narrow, widest = sorted(increment.parts, key=lambda part: Binomials((part,)).variance)
    rest = Binomials(tuple(narrow))
    if rest.variance > MOST_VARIANCE:
        raise too_wide(increment)
    return WideArrival(paths.plus(rest.distribution(depth), depth), Binomials((widest,)))


def _cut(
    state: State, arrival: Arrival | WideArrival, limits: Limits, budget: float | None, most: float
) -> None:
    """Set the look's limits, raised as far as the budget needs, and count its false alarms."""
    limit, spent = limits.signal, state["false_alarm"]
    if limit is not None and budget is not None:
        # The margin lets a limit that spends exactly the budget stand, despite rounding.
        allowance = max(budget * (1 + 1e-12) - spent, 0.0)
        limit = max(limit, arrival.least_limit(allowance))
        if limit > most or budget < 1e-280:
            limit = None
    if limit is not None:
        state["false_alarm"] = min(spent + arrival.at_least(limit), max(budget or 1.0, spent))
    state["limit"], state["raised"] = limit, limit != limits.signal
    state["accepted"] = [limits.accepted[0], limits.accepted[-1]] if limits.accepted else None


def too_wide(null: NullCount) -> InputError:
    return InputError(
        f"These totals imply {null.mean:,.0f} cases with no excess risk. Exact probabilities are "
        f"carried from look to look up to a variance of {MOST_VARIANCE:,}, about as many cases.",
        "Look for a mistyped count and void its batch, or give the method a horizon.",
    )


def check_horizon(design: Design, horizon: float, most_cases: float, purpose: str) -> None:
    """Refuse a horizon at which more than `most_cases` are expected, or that much variance."""
    most = most_cases / design.overdispersion
    if horizon * design.null_rate > most:
        raise SettingError(
            f"A horizon of {horizon:,.10g} {design.unit} is too long for {purpose}.",
            f"The limit is {most / design.null_rate:,.0f} {design.unit} with this design.",
            key="horizon",
        )


def check_every_case(design: Design, end: float) -> None:
    check_horizon(design, end, MOST_PLANNED_CASES, "a plan with a look at every case")


def check_raised_risk(design: Design, rr: float) -> None:
    """Refuse an `rr` to detect that is no excess, or that cannot be."""
    if rr <= design.null_rr * (1 + 1e-6):
        raise SettingError(
            f"rr {rr:g} is no excess over null_rr {design.null_rr:g}.",
            "Give the raised relative risk that the test should detect.",
            key="rr",
        )
    if rr >= (most := design.highest_rr):
        raise SettingError(
            f"risk {1 / most:g} times rr {rr:g} is not a probability.",
            f"Give an rr under {most:g}.",
            key="rr",
        )


def check_attainable(design: Design, horizon: float | None, alpha: float) -> None:
    """Refuse an alpha under the chance that every single event up to the horizon is a case."""
    if design.null_odds is None or horizon is None:
        return
    chance = design.null_rate
    if (least := chance ** ceil(horizon)) > alpha * (1 + 1e-12):
        raise SettingError(
            f"No count of cases among {horizon:g} {design.unit} can signal at alpha {alpha:g}.",
            f"Raise alpha to {least:.6g}, or the horizon to {ceil(log(alpha) / log(chance))}.",
            key="alpha",
        )
