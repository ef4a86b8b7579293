"""Page's chart from look to look, as the method `cusum` and the guard both keep it.

The statistic is S = max(0, S + the look's log-likelihood ratio). No one threshold suits looks of
every size, and `reports` has margins that cannot be known beforehand. So each look earns a little
hazard of a false alarm, and its threshold is the lowest that spends no more than has been earned.
Thresholds depend on the looks' sizes alone, never on their cases.
"""

from math import ceil, expm1, log, log1p
from typing import Any, NamedTuple

import numpy as np

from monitor.designs import Design, Totals
from monitor.designs.base import PeriodCount
from monitor.stats.cusum import START, Survivors
from monitor.stats.distributions import DEPTH, ZERO, Distribution, pack, unpack, window
from monitor.stats.null_counts import count_with, tilt


class Tuning(NamedTuple):
    log_excess: float
    """The excess that the chart looks for, over the null, in the rate or the odds."""
    weight: float
    """What each case adds to the statistic."""
    most_saved: float
    """The most hazard that may be left to spend, so that none builds up to a burst."""
    bins: int
    """How finely `stats.cusum` keeps the statistic's null distribution, in bins for each case."""


class CusumChart(NamedTuple):
    """A chart's state between looks, as plain JSON data whose size does not grow with them."""

    # The running totals at the latest look.
    cases: int = 0
    information: float = 0
    expected: float | None = 0.0
    # The stretch of periods since the statistic was last zero, and what it adds up to.
    since: str | None = None
    cases_since: int = 0
    expected_since: float = 0.0
    drift: float = 0.0
    # The threshold, the hazard spent and still unspent, and the statistic's null distribution.
    threshold: float | None = None
    spent: float = 0.0
    saved: float = 0.0
    null: Any = None

    @property
    def totals(self) -> Totals:
        return Totals("", self.cases, self.information, expected=self.expected)

    @property
    def false_alarm(self) -> float:
        return -expm1(-self.spent)

    @property
    def is_bound(self) -> bool:
        """Whether `false_alarm` may be over the truth by more than rounding."""
        return bool(self.null and Survivors(*self.null).raised > 1e-9 * self.false_alarm)

    def evidence(self, tuning: Tuning) -> float:
        """The stretch's log-likelihood ratio. It is the statistic, unless it is negative."""
        return tuning.weight * self.cases_since - self.drift

    def statistic(self, tuning: Tuning) -> float:
        return max(self.evidence(tuning), 0.0)

    def cases_to_signal(self, tuning: Tuning) -> int | None:
        if self.threshold is None:
            return None
        return self.cases - self.cases_since + ceil((self.threshold + self.drift) / tuning.weight)

    def stretch(self, tuning: Tuning) -> dict[str, Any]:
        """The fields of a look that say where its statistic comes from."""
        fields = "since", "cases_since", "expected_since"
        rising = self.evidence(tuning) > 0
        return {name: getattr(self, name) if rising else None for name in fields}

    def afresh(self) -> "CusumChart":
        """A copy of the chart with its statistic reset to zero."""
        return self._replace(since=None, cases_since=0, expected_since=0.0, drift=0.0)

    def after(
        self,
        tuning: Tuning,
        design: Design,
        totals: Totals,
        count: PeriodCount | None,
        earned: float,
    ) -> "CusumChart":
        """Take in a period, whose cases are distributed as `count` under the null.

        With no count it brings no information, and its cases are late ones of the look before.
        """
        chart = self
        if count is not None:
            drift = float(tilt(count, np.array(tuning.log_excess))[1])
            chart = self if self.evidence(tuning) > 0 else self.afresh()
            chart = chart.with_threshold(tuning, count, drift, earned)._replace(
                information=totals.information,
                expected=totals.expected,
                expected_since=(
                    chart.expected_since + design.baseline(totals) - design.baseline(self.totals)
                ),
                drift=chart.drift + drift,
            )
        return chart._replace(
            cases=totals.cases,
            since=totals.period if chart.since is None else chart.since,
            cases_since=chart.cases_since + totals.cases - self.cases,
        )

    def with_threshold(
        self, tuning: Tuning, count: PeriodCount, drift: float, earned: float
    ) -> "CusumChart":
        """Set the threshold of a look that takes `drift` off the statistic."""
        weight, survivors = tuning.weight, _unpacked(self.null)
        saved = min(self.saved + earned, tuning.most_saved)
        allowance = max(-expm1(-saved), 1e-100)
        # A likelihood ratio has mean 1, so by Markov's inequality the threshold is under this.
        levels = ceil(survivors.highest - log(allowance) / weight) + 3
        cases = tabulated(count, drift / weight - levels, max(DEPTH, 30 - log(allowance)))
        arrival = survivors.after(cases, drift / weight, levels)
        # A threshold that fell faster than the statistic does would signal with no new case.
        threshold = arrival.lowest_threshold(allowance, survivors.highest - drift / weight)
        chance, survivors = arrival.cut(threshold, tuning.bins)
        hazard = -log1p(-chance)
        return self._replace(
            threshold=threshold * weight,
            spent=self.spent + hazard,
            saved=max(saved - hazard, 0.0),
            null=_packed(survivors),
        )


def case_weight(design: Design, log_excess: float) -> float:
    return float(tilt(count_with(1.0, design.overdispersion), np.array(log_excess))[0])


def tabulated(count: PeriodCount, least_of_note: float, depth: float = DEPTH) -> Distribution:
    """The count's distribution, or ZERO if it all but surely stays under `least_of_note`."""
    longest_tail = depth * getattr(count, "dispersion", 0.0)
    if window(count.mean, count.variance, depth)[1] + longest_tail < least_of_note:
        return ZERO
    return count.distribution(depth)


def _packed(survivors: Survivors) -> Any:
    zero, phases, mass, turn, raised = survivors
    return zero, pack(phases), pack(mass), turn, raised


def _unpacked(null: Any) -> Survivors:
    if null is None:
        return START
    zero, phases, mass, turn, raised = null
    rows = unpack(phases)
    return Survivors(zero, rows, unpack(mass).reshape(len(rows), -1 if mass else 0), turn, raised)
