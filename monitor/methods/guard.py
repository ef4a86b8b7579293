"""The guard: a strict CUSUM that goes on where a watch's methods have stopped.

It never stops. Each time that it crosses its threshold it starts again from zero, and crossings
belong to one excess until the data have shown that excess to be over.
"""

from math import log, log1p
from typing import Any, NamedTuple

import numpy as np

from monitor.designs import Design, Totals
from monitor.designs.base import PeriodCount
from monitor.methods.shared.cusum_chart import CusumChart, Tuning, case_weight
from monitor.stats.null_counts import tilt

RR = 2.0
ALPHA, SPAN = 0.01, 1000
"""The most chance of a false alarm, and in how many cases expected with no excess risk."""
CALM = 5.0
"""The log-likelihood ratio of no excess at which an excess is taken to be over."""

_HAZARD = -log1p(-ALPHA) / SPAN
_BINS = 16  # few, since a great many watches may be guarded


class Guard(NamedTuple):
    """The guard's state between periods, as plain JSON data."""

    chart: Any
    began: str | None = None
    """The period in which the excess that is going on first crossed the threshold."""
    log_excess: float = 0.0
    """The log of that excess over the null, cautiously estimated."""
    calm: float = 0.0
    """Page's statistic for the excess having ended. At CALM, the excess is taken to be over."""

    @classmethod
    def starting(cls, design: Design, totals: Totals) -> "Guard":
        """A new guard, which watches the periods after these totals."""
        # Until there is new information, late cases first fill the room that the past has left.
        room = design.baseline(totals) * design.null_rr * RR - totals.cases
        chart = CusumChart(totals.cases, totals.information, totals.expected)
        drift = tuning(design).weight * max(room, 0.0)
        return cls(chart._replace(drift=drift, threshold=-log(_HAZARD)))

    def after(self, design: Design, totals: Totals) -> tuple["Guard", dict[str, Any] | None]:
        """The guard after one more period, and its figures if it crosses there."""
        before, tuned = CusumChart(*self.chart), tuning(design)
        count = design.period_count(before.totals, totals)
        chart = before.after(tuned, design, totals, count, _HAZARD * count.mean if count else 0.0)
        guard = self._replace(chart=chart)
        assert chart.threshold is not None
        if chart.statistic(tuned) < chart.threshold:
            return guard._calmed(count, totals.cases - before.cases), None
        began = self.began or totals.period
        crossing = chart.stretch(tuned) | {
            "until": totals.period,
            "began": began,
            "statistic": chart.statistic(tuned),
            "threshold": chart.threshold,
            "false_alarm": chart.false_alarm,
        }
        return Guard(chart.afresh(), began, _cautious_log_excess(chart, tuned)), crossing

    def _calmed(self, count: PeriodCount | None, cases: int) -> "Guard":
        if self.began is None or count is None:
            return self
        weight, drift = tilt(count, np.array(self.log_excess))
        calm = max(self.calm + float(drift - weight * cases), 0.0)
        return self._replace(calm=calm) if calm < CALM else Guard(self.chart)


def tuning(design: Design) -> Tuning:
    return Tuning(log(RR), case_weight(design, log(RR)), -log1p(-ALPHA), _BINS)


def _cautious_log_excess(chart: CusumChart, tuned: Tuning) -> float:
    """The log excess to assume: half the stretch's, which overstates it, but at least log RR."""
    null_mean = chart.drift / tuned.weight * log(RR) / (RR - 1)
    return max(log(chart.cases_since / max(null_mean, chart.cases_since / 1e4)) / 2, log(RR))
