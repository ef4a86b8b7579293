"""The rare-event comparison of two periods: Yoshida and Iwasaki (2013).

The test is planned for `horizon` patients. Counts only rise, so it signals as soon as they reach
the critical count, and its false alarms need no recursion until a look overshoots.
"""

from functools import lru_cache
from math import inf
from typing import Annotated, Literal

from pydantic import Field

from monitor.designs import Design, Totals, TwoPeriod
from monitor.errors import SettingError
from monitor.methods import cautions
from monitor.methods.base import Alpha, Judgement, Method, State
from monitor.methods.state import Reading, conclude, resume
from monitor.records.types import MAX_COUNT
from monitor.stats.monotone import least_count
from monitor.stats.rare_event import SecondPeriod

MOST_CASES = 20_000

_critical_count = lru_cache(maxsize=4096)(SecondPeriod.critical_count)


class RareEvent(Method):
    type: Literal["rare-event"] = "rare-event"
    horizon: Annotated[int, Field(gt=0, le=MAX_COUNT)] | None = None
    """Patients to follow; by default as many as the baseline had."""
    alpha: Alpha = 0.05
    mid_p: bool = True
    """Count half of the observed count's own probability, as the paper does. It can pass alpha."""
    model: Literal["exact", "limit"] = "exact"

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
        assert isinstance(design, TwoPeriod)
        return self.horizon or design.baseline_patients

    def promised_alpha(self, design: Design) -> float | None:
        return None if self.mid_p else self.alpha

    def warnings(self, design: Design) -> list[str]:
        count = self.critical_count(design)
        size = self.second_period(design).at_least(count, self.horizon_for(design)) if count else 0
        if size <= self.alpha * (1 + 1e-9):
            return [cautions.UNKNOWN_RATE]
        return [
            f"The mid-P test signals at {count} cases, and its true false-alarm probability is "
            f"{size:.3g} ({cautions.percent(size)}), above alpha {self.alpha:g}. "
            "Set mid_p: false to hold alpha.",
            cautions.UNKNOWN_RATE,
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
        return conclude(state, totals, Reading(totals.cases, threshold, {"p_value": p_value}))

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
