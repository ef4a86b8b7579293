"""The rare-event comparison of two periods: Yoshida and Iwasaki (2013).

The test is planned for `horizon` patients. Counts only rise, so it signals as soon as they reach
the critical count, and its false alarms need no recursion until a look overshoots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, log1p
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field
from scipy import special

from monitor.designs import Design, Totals, TwoPeriod
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.method import Alpha, Judgement, Method, State
from monitor.methods.shared.plans import Assumed, Boundary, Layout, Performance, Point, in_batches
from monitor.methods.shared.state import Evidence, conclude, resume
from monitor.records.types import MAX_COUNT
from monitor.stats import conditional_poisson
from monitor.stats.monotone_search import least_count
from monitor.stats.quadrature import panels
from monitor.stats.rare_event import SecondPeriod
from monitor.stats.staircase import Outcome

MOST_CASES = 20_000

_critical_count = lru_cache(maxsize=4096)(SecondPeriod.critical_count)


class RareEvent(Method):
    """Yoshida and Iwasaki's comparison of new patients with those of an earlier study.

    >>> RareEvent().critical_count(TwoPeriod(baseline_cases=1, baseline_patients=3000))
    6
    """

    type: Literal["rare-event"] = "rare-event"
    horizon: Annotated[int, Field(gt=0, le=MAX_COUNT)] | None = None
    """Patients to follow; by default as many as the baseline had."""
    alpha: Alpha = 0.05
    mid_p: bool = True
    """Count half of the observed count's own probability, as the paper does. It can pass alpha."""
    model: Literal["exact", "limit"] = "exact"

    title = "Rare event"
    example: ClassVar = {"rr": "2, 5, 10"}
    designs = ("two-period",)
    statistic_name = "count of cases"

    def second_period(self, design: Design, rr: float | None = None) -> SecondPeriod:
        """The distribution of the cases at a relative risk; by default under the null."""
        assert isinstance(design, TwoPeriod)
        risk = design.null_rr if rr is None else rr
        return SecondPeriod(design.baseline_cases, design.baseline_patients, risk, self.model)

    def critical_count(self, design: Design, patients: int | None = None) -> int | None:
        """The count that signals among so many patients; by default at the horizon."""
        patients = patients or self.horizon_for(design)
        return _critical_count(self.second_period(design), patients, self.alpha, self.mid_p)

    def check(self, design: Design) -> None:
        super().check(design)
        null, horizon = self.second_period(design), self.horizon_for(design)
        expected = (null.baseline_cases + 1) * null.rr * horizon / null.baseline_patients
        if max(expected, null.baseline_cases) > MOST_CASES:
            raise SettingError(
                f"The rare-event test takes up to {MOST_CASES:,} cases in either period.",
                "Shorten the horizon, or use the historical or the cohort design.",
                key="horizon",
            )
        if self.critical_count(design) is None:
            least = null.p_value(horizon, horizon, self.mid_p)
            raise SettingError(
                f"No count of cases among {horizon} patients can signal at alpha {self.alpha:g}.",
                f"Raise alpha above {least:.6g}, or raise the horizon.",
                key="alpha",
            )

    def describe(self, design: Design) -> str:
        kind = "mid-P" if self.mid_p else "exact P"
        end = f"to {self.horizon_for(design):,} patients"
        return f"rare-event comparison, {kind}, alpha {self.alpha:g}, {end}"

    def horizon_for(self, design: Design) -> int:
        return self.horizon or self.second_period(design).baseline_patients

    def promised_alpha(self, design: Design) -> float | None:
        return None if self.mid_p else self.alpha

    def holds_no_alpha(self) -> SettingError:
        return SettingError("The mid-P test does not hold an alpha.", "Set `mid_p: false`.")

    def warnings(self, design: Design) -> list[str]:
        count = self.critical_count(design)
        size = self.second_period(design).at_least(count, self.horizon_for(design)) if count else 0
        if size <= self.alpha * (1 + 1e-9):
            return [warnings.UNKNOWN_RATE]
        return [
            f"The mid-P test signals at {count} cases, and its true false-alarm probability is "
            f"{size:.3g} ({warnings.percent(size)}), above alpha {self.alpha:g}. "
            "Set mid_p: false to hold alpha.",
            warnings.UNKNOWN_RATE,
        ]

    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        state = resume(state)
        null, horizon = self.second_period(design), self.horizon_for(design)
        patients = int(totals.information)
        if not state["closed"] and patients > state["information"]:
            count = self.critical_count(design)
            if patients > horizon:
                self._overshoot(design, state, patients)
            elif count is not None:
                state["limit"] = count if count <= patients else None
                state["false_alarm"] = null.at_least(count, patients) if state["limit"] else 0.0
            state["false_alarm"] = min(state["false_alarm"], self.promised_alpha(design) or 1.0)
            state["information"], state["closed"] = patients, patients >= horizon
        p_value = null.p_value(totals.cases, max(patients, horizon), self.mid_p)
        threshold = state["limit"] or self.critical_count(design)
        return conclude(state, totals, Evidence(totals.cases, threshold, {"p_value": p_value}))

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        end, count = self.horizon_for(design), self.critical_count(design)
        assert count is not None
        looks = tuple(map(int, assumed.looks(design, end)))
        note = "Figures average over what the baseline leaves unknown about the risk."
        boundary = SecondPeriodBoundary(self.second_period(design), count, end, looks)
        return Layout(boundary, bool(looks), False, (*in_batches(looks), note))

    def figures(self, design: Design, boundary: Boundary) -> tuple[float | None, dict[str, Any]]:
        return self.critical_count(design), {}

    def one_test_bounds_power(self, design: Design) -> bool:
        return True

    def most_power(self, design: Design, rr: float, horizon: float = inf) -> float:
        if self.mid_p or self.model != "limit" or horizon < inf:
            return 1.0
        earlier = self.second_period(design).baseline_cases + 1
        return conditional_poisson.most_power(earlier, self.alpha, rr / design.null_rr)

    def _overshoot(self, design: Design, state: State, patients: int) -> None:
        """The last look uses the critical count for the patients really seen."""
        null, spent = self.second_period(design), state["false_alarm"]

        def total(count: int) -> float:
            if state["limit"] is None:
                return null.at_least(count, patients)
            later = null.only_later(state["limit"], state["information"], count, patients)
            return float(spent + later)

        count = self.critical_count(design, patients)
        if count is not None and not self.mid_p:
            most = patients if self.model == "exact" else inf
            count = least_count(lambda n: total(n) <= self.alpha * (1 + 1e-9), count, most)
        if count is not None and count <= patients:
            state["false_alarm"], state["limit"] = total(count), count
        else:
            state["limit"] = None


@dataclass(frozen=True)
class SecondPeriodBoundary(Boundary):
    """A signal at `count` cases, seen at once or else at the first of `looks` to have them."""

    null: SecondPeriod
    count: int
    patients: int
    looks: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.patients

    def power(self, rr: float) -> float:
        return replace(self.null, rr=rr).at_least(self.count, self.end)

    def outcome(self, rr: float) -> Outcome:
        period, power = replace(self.null, rr=rr), self.power(rr)
        if self.looks:
            by_look = [period.at_least(self.count, look) for look in self.looks]
            signal_time = float(np.diff(by_look, prepend=0.0) @ self.looks)
        else:
            signal_time = _signal_time(period, self.count, self.end)
        length = signal_time + (1 - power) * self.end
        return Outcome(power, signal_time / power if power > 0 else None, length)

    def performance(self, rr: float) -> Performance:
        """Add the chance of each count at the horizon, to the critical one: 10 to 100 counts."""
        period, counts = replace(self.null, rr=rr), min(100, max(10, self.count + 1))
        each = tuple(period.exactly(cases, self.end) for cases in range(counts))
        return Performance(rr, *self.outcome(rr), each)

    def points(self) -> tuple[Point, ...]:
        risk = self.null.baseline_cases / self.null.baseline_patients
        looks = self.looks or (self.end,)
        return tuple(Point(n, n * risk, self.count if self.count <= n else None) for n in looks)

    @classmethod
    def any_false_alarm(cls, several: Sequence[Self], null_rr: float) -> tuple[float, bool]:
        rules: list[Self] = []
        for one in sorted(several, key=lambda one: (one.count, -one.end)):
            if not rules or one.end > rules[-1].end:  # else a lower count runs at least as long
                rules.append(one)
        if len({one.null.model for one in several}) > 1 or len(rules) > 2:
            return super().any_false_alarm(several, null_rr)
        first, *later = rules
        more = (first.null.only_later(first.count, first.end, one.count, one.end) for one in later)
        return first.power(null_rr) + sum(more), True


def _signal_time(period: SecondPeriod, count: int, patients: int) -> float:
    """The mean of the patient who is case number `count`, taken as 0 if that is past `patients`."""
    if period.model == "exact":
        risks, weights = period.risks((count + 1, patients + 1))
        reached = special.betainc(count + 1, patients + 1 - count, risks)
        return float(weights @ (count / risks * reached))
    scale, earlier = period.baseline_patients / period.rr, period.baseline_cases
    if earlier:
        reached = special.betainc(count + 1, earlier, patients / (patients + scale))
        return float(scale * count / earlier * reached)
    # With no earlier case the mean wait is infinite, and its part within the horizon has no
    # beta form. Integrate over z = ln(1 + patients / scale).
    nodes, weights = panels(log1p(patients / scale) * (1 - np.append(0, np.geomspace(1e-6, 1, 40))))
    return float(scale * count * (weights @ (-np.expm1(-nodes)) ** count))
