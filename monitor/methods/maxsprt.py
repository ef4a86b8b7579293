"""The maximised sequential probability ratio test, with a flat boundary or alpha spending.

Kulldorff et al. (2011), Sequential Analysis 30:58-78, as set out by Silva (2014). The statistic is
the log-likelihood ratio (LLR) of `stats/maxsprt.py`. With a flat boundary:

- A look signals if the LLR is at least the critical value (CV), there are `min_events` cases
  (Silva's M), and the information has reached `delay` (D). The watch ends at `horizon` (T).
- CV is the lowest value at which the exact chance of that, with no excess risk, is within alpha.

Where the real looks would pass alpha, as at one that overshoots the horizon, `Rule` raises the
limit. With spending there is no CV: each limit is the least count that keeps within `budget`. On
`historical` the test is the conditional one, whose step is in `cmaxsprt.py`.
"""

from functools import lru_cache
from math import ceil, inf, sqrt
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from monitor.designs import Design, Historical, Totals
from monitor.designs.base import NullModel
from monitor.errors import SettingError
from monitor.methods import cmaxsprt
from monitor.methods.shared import warnings
from monitor.methods.shared.group_looks import (
    Looks,
    check_looks,
    describe_looks,
    look_points,
    reached,
)
from monitor.methods.shared.method import Alpha, Judgement, State
from monitor.methods.shared.plans import WEEKS, Assumed, Boundary, Layout, weekly_looks
from monitor.methods.shared.rule import (
    Limits,
    Rule,
    check_attainable,
    check_every_case,
    check_horizon,
    incremental,
)
from monitor.methods.shared.spending import OptionalSpending
from monitor.methods.shared.state import Evidence
from monitor.settings import Positive
from monitor.stats import conditional_poisson, critical_values, flat_boundaries
from monitor.stats.monotone_search import least_count
from monitor.stats.null_counts import NullCount, count_with
from monitor.stats.staircase import Staircase

MOST_FLAT_CASES = 100_000
_TIE = 1e-12  # an LLR this far under the critical value differs from it by rounding alone


class MaxSprt(Rule):
    """MaxSPRT: signal when the log-likelihood ratio, at the likeliest excess, is high enough.

    With no `spending`, that is one critical value, at which false alarms up to `horizon` come to
    `alpha`. With it, each look gets the lowest limit that its share of alpha allows, which suits
    data that come in batches.

    >>> from monitor.designs import Expected
    >>> round(MaxSprt(horizon=10).critical_value_for(Expected()), 6)  # Kulldorff's Table 1
    3.467952
    >>> from monitor import analyse
    >>> [look] = analyse("maxsprt", "expected", [{"cases": 5, "expected": 1.0}], horizon=10)
    >>> round(look.statistic, 4), look.decision  # 1 − 5 + 5 ln 5
    (4.0472, 'signal')
    """

    type: Literal["maxsprt"] = "maxsprt"
    horizon: Positive
    alpha: Alpha = 0.05
    min_events: int = Field(1, ge=1, le=1_000_000)
    """The fewest cases that can signal."""
    delay: float = Field(0.0, ge=0)
    """The information before which nothing signals."""
    looks: Looks = "continuous"
    spending: OptionalSpending = None
    critical_value: Annotated[float, Field(gt=0, le=500)] | None = None
    """A flat boundary fixed outright, in place of the one that alpha gives."""

    title = "MaxSPRT"
    null_models: ClassVar[tuple[NullModel, ...]] = (
        "poisson",
        "binomial",
        "hypergeometric",
        "conditional-poisson",
    )
    statistic_name = "log-likelihood ratio"

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        check_looks(self.looks, self.horizon)
        if self.spending and self.critical_value:
            raise SettingError(
                "critical_value and spending each set the boundary.",
                "Keep one of them.",
                key="critical_value",
            )
        if self.delay > self.horizon:
            raise SettingError(
                f"The delay of {self.delay:g} is past the horizon, so nothing could signal.",
                f"Give a delay of at most {self.horizon:g}.",
                key="delay",
            )
        return self

    def check(self, design: Design) -> None:
        super().check(design)
        if _as_historical(design):
            most = cmaxsprt.MOST_SPENDING_CASES if self.spending else cmaxsprt.MOST_FLAT_CASES
            check_horizon(design, self.horizon, most, "this boundary")
        elif not self.spending and not self.critical_value:
            most_flat = MOST_FLAT_CASES / design.overdispersion  # a dispersion lengthens every step
            check_horizon(design, self.horizon, most_flat, "a flat boundary without spending")
        if design.has_whole_information and self.min_events > ceil(self.horizon):
            raise SettingError(
                f"{self.min_events} cases cannot come within {self.horizon:g} {design.unit}.",
                f"Lower min_events to {ceil(self.horizon)} or less, or raise the horizon.",
                key="min_events",
            )
        if not self.critical_value:
            check_attainable(design, self.horizon, self.alpha)

    def describe(self, design: Design) -> str:
        name = "CMaxSPRT" if _as_historical(design) else "MaxSPRT"
        shape = [describe_looks(self.looks)] if self.looks != "continuous" else []
        if self.spending:
            shape.append(self.spending.describe())
        level = f"alpha {self.alpha:g}"
        if self.critical_value:
            level = f"critical value {self.critical_value:g}"
        end = f"to {self.horizon:,.10g} {design.unit}"
        return ", ".join([name, *(shape or ["continuous"]), level, end])

    def horizon_for(self, design: Design) -> float:
        return self.horizon

    def promised_alpha(self, design: Design) -> float | None:
        return None if self.critical_value else self.alpha

    def planned_looks(self, design: Design) -> tuple[float, ...] | None:
        return look_points(self.looks, self.horizon, design.has_whole_information)

    # The statistic

    @property
    def needs_likelihood(self) -> bool:
        return self.spending is None

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        """The LLR, and its threshold: the critical value, or with spending the limit's LLR."""
        if not self.spending:
            details = {"limit_raised": state["raised"]}
            return Evidence(null.llr(cases), self.critical_value_for(design), details)
        limit = state["limit"]
        return Evidence(null.llr(cases), None if limit is None else null.llr(limit), {})

    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        if history := _as_historical(design):
            return cmaxsprt.step(self.case_boundary(history), history, state, totals)
        return super().step(design, state, totals)

    # The boundary

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        """The least count whose LLR reaches the critical value."""
        if not reached(information, self.delay):
            return Limits(None)
        value = self.critical_value_for(design)
        if value is None:
            return Limits(self.min_events)  # with spending, `Rule` raises this to fit `budget`
        guess = null.mean + sqrt(2 * value * null.variance) + value / 3
        least = max(self.min_events, int(null.mean))
        most = null.most if null.mean else 0
        return Limits(least_count(lambda x: null.llr(x) >= value - _TIE, least, most, guess))

    def critical_value_for(self, design: Design) -> float | None:
        """The height of the flat boundary. None with spending."""
        if self.spending or self.critical_value:
            return self.critical_value
        return _critical_value(self, design)

    def _find_critical_value(self, design: Design) -> float:
        looks, rate = self.planned_looks(design), design.null_rate
        horizon, alpha, least, delay = self.horizon, self.alpha, self.min_events, self.delay
        if history := _as_historical(design):
            return critical_values.conditional_critical_value(
                history.history_cases, horizon, alpha, least, delay, looks
            )
        if odds := design.null_odds:
            return critical_values.binomial_critical_value(
                horizon, alpha, odds, least, delay, looks
            )
        if design.needs_margins:
            # Margins to come are unknown, so allow for every expected count up to the horizon.
            return critical_values.poisson_critical_value(horizon, alpha, least, 0.0, None)
        looks, spread = looks and tuple(rate * look for look in looks), design.overdispersion
        return critical_values.poisson_critical_value(
            rate * horizon, alpha, least, rate * delay, looks, spread
        )

    def budget(self, design: Design, information: float) -> float | None:
        if self.spending is None or reached(information, self.horizon):
            return self.promised_alpha(design)
        return self.spending.budget(self.alpha, information / self.horizon)

    def case_boundary(self, design: Historical) -> cmaxsprt.CaseBoundary:
        """On `historical`, the latest time at which each case number signals."""
        return _case_boundary(self, design.history_cases)

    # Planning and warnings

    @property
    def is_flat(self) -> bool:
        return self.looks == "continuous" and not self.spending

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        if history := _as_historical(design):
            return cmaxsprt.lay_out(self.case_boundary(history), history, assumed, self.looks)
        return super().lay_out(design, assumed)

    def every_case(self, design: Design, end: float) -> Staircase | None:
        if self.spending:
            return None
        check_every_case(design, end)
        value, rate, least = self.critical_value_for(design), design.null_rate, self.min_events
        assert value is not None
        if odds := design.null_odds:
            lattice = flat_boundaries.binomial_continuous(ceil(end), odds, least, self.delay, value)
            return lattice.at(value - _TIE)
        steps = flat_boundaries.poisson_continuous(value, rate * end, least, rate * self.delay)
        return Staircase(steps.times / rate, steps.limits, steps.prompt)

    def batches_to_assume(self, design: Design) -> int:
        return WEEKS

    def figures(self, design: Design, boundary: Boundary) -> tuple[float | None, dict[str, Any]]:
        return self.critical_value_for(design), {}

    def fixed_boundary(self, design: Design) -> dict[str, float | None]:
        return {"critical_value": self.critical_value_for(design)}

    def check_plan(self, design: Design, layout: Layout) -> None:
        """Refuse an alpha that a continuous boundary cannot attain even if any excess signals."""
        is_lowest = self.critical_value_for(design) == critical_values.LOWEST
        if is_lowest and not (self.critical_value or layout.grouped or design.null_odds):
            raise SettingError(
                f"alpha {self.alpha:g} cannot be attained: even if any excess signals, the chance "
                f"of a false alarm is only {layout.boundary.false_alarm(design.null_rr):.6g}.",
                "Give an alpha under that, a longer horizon or a lower min_events.",
                key="alpha",
            )

    def most_power(self, design: Design, rr: float, horizon: float = inf) -> float:
        if not (history := _as_historical(design)) or self.critical_value:
            return 1.0
        excess = rr / design.null_rr
        return conditional_poisson.most_power(history.history_cases, self.alpha, excess, horizon)

    def most_cases_to_try(self, design: Design, one_by_one: bool) -> int:
        if _as_historical(design):
            return cmaxsprt.MOST_SPENDING_CASES
        usual = super().most_cases_to_try(design, one_by_one)
        return MOST_FLAT_CASES if self.is_flat and one_by_one else usual

    def warnings(self, design: Design) -> list[str]:
        return list(_warnings(self, design))


_critical_value = lru_cache(maxsize=4096)(MaxSprt._find_critical_value)


def _as_historical(design: Design) -> Historical | None:
    """The design if it is `historical`, where the test is CMaxSPRT, and otherwise None."""
    return design if isinstance(design, Historical) else None


@lru_cache(maxsize=256)
def _case_boundary(rule: MaxSprt, history_cases: int) -> cmaxsprt.CaseBoundary:
    design = Historical(history_cases=history_cases, history_person_time=1.0)
    looks = rule.planned_looks(design)
    cases = critical_values.conditional_looks(rule.horizon, rule.min_events, rule.delay, looks)
    value = rule.critical_value_for(design)
    budgets = [rule.budget(design, case) or 0.0 for case in cases.tolist()]
    if value is None:
        latest = conditional_poisson.latest_times(history_cases, cases.tolist(), budgets)
    else:
        latest = flat_boundaries.conditional_latest(cases, history_cases, value)
    held = None if rule.critical_value else budgets
    return cmaxsprt.CaseBoundary(history_cases, cases.tolist(), latest.tolist(), held, value)


@lru_cache(maxsize=1024)
def _warnings(rule: MaxSprt, design: Design) -> tuple[str, ...]:
    found = [_fixed_value_warning(rule, design)] if rule.critical_value else []
    is_from_alpha = not rule.spending and not rule.critical_value
    if _as_historical(design):
        if is_from_alpha:
            found.append(
                "A flat boundary is set for cases seen one by one. On batched data it is safe but "
                "wasteful. Add spending: {type: power, rho: 1} to use the rest of alpha."
            )
        return (*found, warnings.UNKNOWN_RATE)
    if design.needs_margins:
        if is_from_alpha:
            found.append(
                "A flat boundary on reports must allow for margins that are not known yet, so it "
                "uses little of alpha. Add spending: {type: power, rho: 1} to signal sooner."
            )
        return tuple(found)
    spread = design.overdispersion
    if not design.has_whole_information and not rule.critical_value:
        most = count_with(rule.horizon * design.null_rate, spread).at_least(rule.min_events)
        if most < rule.alpha:
            return (
                f"min_events {rule.min_events:,} is so high for this horizon that at most "
                f"{most:.2g} of alpha {rule.alpha:g} can be used, which costs power. "
                "Lower min_events, or raise the horizon.",
                *warnings.wrong_rate(rule, design),
            )
    value = rule.critical_value_for(design)
    continuous = value is not None and rule.looks == "continuous"
    if continuous and is_from_alpha:
        looks = rule.schedule(design, weekly_looks(design, rule.horizon))
        if looks[-1].false_alarm < 0.9 * rule.alpha:
            found.append(
                f"A continuous boundary on batched data is safe but wasteful: in {len(looks)} "
                f"equal batches it uses {looks[-1].false_alarm:.2g} of alpha {rule.alpha:g}. "
                "Add spending: {type: power, rho: 1} to use the rest."
            )
    known_rate = warnings.takes_rate_as_known(design) and not design.has_whole_information
    if value and continuous and known_rate and rule.horizon * spread <= MOST_FLAT_CASES / spread:
        steps = flat_boundaries.poisson_continuous(
            value, rule.horizon, rule.min_events, rule.delay, spread
        )
        chances = [steps.power(incremental(design).arrivals(error)) for error in (1.1, 1.2)]
        return (*found, warnings.wrong_rate_warning(*chances, basis="by the horizon"))
    return (*found, *warnings.wrong_rate(rule, design))


def _fixed_value_warning(rule: MaxSprt, design: Design) -> str:
    warning = "critical_value fixes the boundary, so alpha is not held."
    if history := _as_historical(design):
        chance = warnings.percent(rule.lay_out(history, Assumed()).boundary.power(design.null_rr))
        return f"{warning} With each case seen as it comes, a false alarm has a {chance} chance."
    if design.needs_margins:
        return f"{warning} Each look reports the true chance of a false alarm."
    points = rule.planned_looks(design) or weekly_looks(design, rule.horizon)
    size = rule.schedule(design, points)[-1].false_alarm
    return f"{warning} At {len(points)} looks a false alarm has a {warnings.percent(size)} chance."
