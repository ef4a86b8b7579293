"""Page's cumulative sum, for a risk that starts late and for surveillance with no end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp, expm1, floor, log1p
from statistics import median
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from monitor.designs import Design, Totals
from monitor.designs.base import Incremental
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.cusum_chart import CusumChart, Tuning, case_weight, tabulated
from monitor.methods.shared.method import Alpha, Judgement, Method, State
from monitor.methods.shared.plans import WEEKS, Assumed, Boundary, Layout, Performance, Point
from monitor.methods.shared.rule import check_raised_risk, incremental
from monitor.methods.shared.state import Evidence, conclude, resume
from monitor.stats.cusum import START, Survivors
from monitor.stats.distributions import Floats
from monitor.stats.null_counts import Binomials, Poisson, count_with, tilt
from monitor.stats.staircase import Outcome
from monitor.wording import percent

# The null distribution is held over some multiple of 1 / weight counts.
LEAST_EXCESS, LEAST_WEIGHT = 1.01, 0.003
RESOLUTION = 0.01
"""The most by which the recursion overstates the statistic, once it has had to join rows."""
_BINS = 128  # in a plan: enough to follow the usual 52 looks and 52 more exactly


class Cusum(Method):
    """Page's cumulative sum, which forgets quiet periods and has no horizon.

    Page (1954), Biometrika 41:100-115. `alpha` holds within each `span` of information.

    >>> from monitor import plan
    >>> round(plan(Cusum(rr=2, span=100), "expected", rr=()).false_alarm, 2)
    0.05
    """

    type: Literal["cusum"] = "cusum"
    rr: float = Field(2.0, gt=0, le=1e6)
    """The relative risk to detect."""
    alpha: Alpha = 0.05
    """The most chance of a false alarm within the first `span`."""
    span: float = Field(ge=1e-6, le=1e15)

    title = "CUSUM"
    example: ClassVar = {"rr": "2, 1.5, 3"}
    null_models = ("poisson", "binomial", "hypergeometric")
    statistic_name = "cumulative sum"
    statistic_caption = (
        "Reaching the threshold is a signal. "
        "The sum grows while cases are in excess, and never falls under zero."
    )
    boundary_caption = "It starts afresh whenever its statistic falls to zero."

    @property
    def hazard(self) -> float:
        """The false-alarm hazard per unit of information, a hair low lest rounding pass alpha."""
        return -log1p(-self.alpha) / self.span * (1 - 1e-10)

    def check(self, design: Design) -> None:
        super().check(design)
        check_raised_risk(design, self.rr)
        too_close = self.rr < design.null_rr * LEAST_EXCESS
        if too_close or case_weight(design, design.log_excess(self.rr)) < LEAST_WEIGHT:
            raise SettingError(
                f"rr {self.rr:g} is too close to null_rr {design.null_rr:g} for a CUSUM.",
                f"Raise it to at least {LEAST_EXCESS:g} times null_rr, and further with a large "
                "dispersion. A CUSUM also finds an excess somewhat under its rr.",
                key="rr",
            )

    def describe(self, design: Design) -> str:
        return (
            f"CUSUM for a relative risk of {self.rr:g}, alpha {self.alpha:g} "
            f"in {self.span:,.10g} {design.unit}, with no end"
        )

    def warnings(self, design: Design) -> list[str]:
        growth = (
            f"A CUSUM has no end, so the chance of a false alarm goes on rising: up to "
            f"{warnings.percent(self.alpha)} within {self.span:,.10g} {design.unit}, and "
            f"{warnings.percent(-expm1(10 * log1p(-self.alpha)))} within ten times as many."
        )
        known_rate = warnings.takes_rate_as_known(design)
        return [growth, warnings.wrong_rate_warning()] if known_rate else [growth]

    def caveats(self, design: Design) -> list[str]:
        return [
            "A CUSUM's chance of a false alarm grows for as long as it runs, by about "
            f"{percent(self.alpha)} in {self.span:,.10g} {design.unit}. The "
            "estimate and its interval are for all periods, and so understate a late risk."
        ]

    def setting_for_share(self, as_e_value: bool) -> str:
        raise SettingError(
            "A CUSUM has no end, so its false alarms would outgrow any share of a family's alpha.",
            "Give it `alert: false`, or put it on a watch of its own outside the family.",
        )

    @property
    def limit_bounds_power(self) -> bool:
        return False  # its limit follows the cases

    def tuning(self, design: Design) -> Tuning:
        """The chart's parameters on this design, such as the excess that it looks for."""
        excess = design.log_excess(self.rr)
        weight = case_weight(design, excess)
        bins = min(max(ceil(weight / RESOLUTION), 4), 256)
        return Tuning(excess, weight, -log1p(-self.alpha), bins)

    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        state, tuning = resume(state), self.tuning(design)
        before = CusumChart(*state.get("chart", ()))
        count = design.period_count(before.totals, totals)
        earned = self.hazard * (totals.information - before.information)
        chart = state["chart"] = before.after(tuning, design, totals, count, earned)
        if design.background == "concurrent" and count:
            state["most"] = before.cases + count.most
        elif design.background != "concurrent" and design.has_whole_information:
            state["most"] = totals.information  # any earlier patient may yet be reported as a case
        limit, most = chart.cases_to_signal(tuning), state.get("most")
        possible = limit is not None and (most is None or limit <= most)
        state["limit"], state["false_alarm"] = limit if possible else None, chart.false_alarm
        details = chart.stretch(tuning) | {"false_alarm_is_bound": chart.is_bound}
        return conclude(state, totals, Evidence(chart.statistic(tuning), chart.threshold, details))

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        end = assumed.end or self.span
        end = max(floor(end), 1) if design.has_whole_information else end
        looks, chosen = assumed.looks(design, end, otherwise=WEEKS), assumed.batches == "continuous"
        boundary = CusumBoundary(incremental(design), self, looks, assumed.share)
        notes = (
            f"The method has no horizon. Figures are for the first {end:,.10g} {design.unit}. A "
            "late risk starts after those, with no false alarm so far, and is followed for as many "
            "again.",
            f"Thresholds depend on when data come. This plan takes {len(looks)} "
            + ("equal batches; set batches to your own." if chosen else "batches."),
            "The critical value is the middle threshold, once they have settled. The limits are "
            "for an excess from the start. The mean time to a false alarm takes their rate to go "
            "on as it is in the looks followed.",
            boundary.design.planned_with(assumed.share),
        )
        return Layout(boundary, True, chosen, notes)

    def figures(self, design: Design, boundary: Boundary) -> tuple[float, dict[str, Any]]:
        assert isinstance(boundary, CusumBoundary)
        mean = boundary.mean_to_false_alarm()
        return boundary.threshold, {"threshold": boundary.threshold, "time_to_false_alarm": mean}


class _Look(NamedTuple):
    """One look of a CUSUM's plan. `drift` and `threshold` are measured in cases."""

    size: float
    drift: float
    threshold: float
    spent: float


@dataclass(frozen=True)
class CusumBoundary(Boundary):
    """A CUSUM's thresholds over a plan's looks, and as many again for a risk that starts late."""

    design: Incremental
    method: Cusum
    times: tuple[float, ...]
    """The information at each look."""
    share: float

    @property
    def end(self) -> float:
        return self.times[-1]

    def false_alarm(self, null_rr: float) -> float:
        """The chance of a false alarm, as a watch would state it at the last look."""
        return CusumChart(spent=self._early[-1].spent).false_alarm

    @property
    def threshold(self) -> float:
        """The median threshold of the later looks, by which the thresholds have settled."""
        weight = self.method.tuning(self.design).weight
        return weight * median(look.threshold for look in self._late)

    def mean_to_false_alarm(self) -> float | None:
        """Past the looks followed, the hazard is taken to stay as it was in their second half."""
        looks = self._looks
        going = np.exp(-np.array([0.0, *(look.spent for look in looks[:-1])]))
        hazard = (looks[-1].spent - self._early[-1].spent) / self.end
        if hazard < 1e-20:
            return None
        rest = 1 / hazard + self.end / len(self.times) / 2
        return float(going @ [look.size for look in looks]) + exp(-looks[-1].spent) * rest

    def outcome(self, rr: float) -> Outcome:
        return self._outcome(self._follow(START, self._early, rr)[0])

    def performance(self, rr: float) -> Performance:
        """A late risk starts after the last look, with no false alarm by then."""
        late = self._outcome(self._follow(self._settled, self._late, rr)[0])
        return Performance(rr, *self.outcome(rr), None, late.power, late.time_to_signal)

    def points(self) -> tuple[Point, ...]:
        """Each limit is the total that signals if the statistic has never fallen back to zero."""
        rate = self.design.rate_at(1.0, self.share)
        drifts = np.cumsum([look.drift for look in self._early]).tolist()
        points = []
        for time, look, drift in zip(self.times, self._early, drifts, strict=True):
            limit = ceil(look.threshold + drift)
            possible = limit <= time or not self.design.has_whole_information
            points.append(Point(time, time * rate, limit if possible else None))
        return tuple(points)

    @cached_property
    def _looks(self) -> list[_Look]:
        tuning, chart, looks = self.method.tuning(self.design), CusumChart(), []
        for size in np.diff(self.times, prepend=0.0).tolist() * 2:
            count = self._count(size, self.design.null_rr)
            drift = float(tilt(count, np.array(tuning.log_excess))[1])
            chart = chart.with_threshold(tuning, count, drift, self.method.hazard * size)
            assert chart.threshold is not None
            looks.append(
                _Look(size, drift / tuning.weight, chart.threshold / tuning.weight, chart.spent)
            )
        return looks

    @property
    def _early(self) -> list[_Look]:
        return self._looks[: len(self.times)]

    @property
    def _late(self) -> list[_Look]:
        return self._looks[len(self.times) :]

    @cached_property
    def _settled(self) -> Survivors:
        return self._follow(START, self._early, self.design.null_rr)[1]

    def _count(self, size: float, rr: float) -> Poisson | Binomials:
        if not self.design.has_whole_information:
            return count_with(size * self.design.rate_at(rr), self.design.overdispersion)
        chance = min(self.design.rate_at(rr, self.share), 1 - 1e-15)
        return Binomials(((round(size), chance / (1 - chance)),))

    def _follow(
        self, survivors: Survivors, looks: Sequence[_Look], rr: float
    ) -> tuple[Floats, Survivors]:
        """The chance that each look is the first to signal, and the histories left."""
        first, going = np.zeros(len(looks)), 1.0
        for number, (size, drift, threshold, _) in enumerate(looks):
            count, levels = self._count(size, rr), ceil(threshold) + 1
            if count.mean - 12 * count.variance**0.5 - 60 > drift + threshold:
                first[number] = going  # too sure to be worth a table, which may be vast
                break
            cases = tabulated(count, drift - survivors.highest)
            chance, survivors = survivors.after(cases, drift, levels).cut(threshold, _BINS)
            first[number], going = going * chance, going * max(1 - chance, 0.0)
            if going < 1e-16:
                break
        return first, survivors

    def _outcome(self, first: Floats) -> Outcome:
        power, time = min(float(first.sum()), 1.0), float(first @ self.times)
        return Outcome(power, time / power if power else None, time + (1 - power) * self.end)
