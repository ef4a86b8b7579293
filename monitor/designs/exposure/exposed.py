"""What the designs whose denominator can be doses or person-time share: a class, and a path."""

from abc import abstractmethod
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from monitor.designs.base.design import CountDesign
from monitor.designs.counts.doubts import EARLIER, TIMES
from monitor.designs.exposure.dating import DatedBy
from monitor.designs.exposure.rates import Rate
from monitor.designs.shared.calendar import Calendar
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.designs.shared.paths import TotalsPath, sums_by_look
from monitor.designs.shared.totals import Totals
from monitor.designs.shared.windows import RiskWindow
from monitor.records.arrays import Array
from monitor.records.hashing import digest

CountedBy = Literal["dose", "onset", "report"]

IMPLAUSIBLE = 1e-6
"""A silence before a feed's first record that is this unlikely shows where the feed begins."""


class Exposed(CountDesign):
    """A design whose denominator is doses or person-time. The defaults suit person-time."""

    risk_window: RiskWindow | None = None
    """The first and last day after a dose on which an onset counts. The dose is on day 0."""
    count_undated: bool = True
    """Whether a case counts when a missing date hides whether it is in the risk window."""
    dated_by: DatedBy | None = None
    """What rows dated a week apart stand for: the week from each date, the week to it, or a day."""

    case_feeds = ("cases", "exposure")

    @property
    def measure(self) -> str:
        """The column of an exposure row that the design uses."""
        return "person_time"

    @property
    def counts_by_dose(self) -> bool:
        """Whether a count row's cases belong to the exposure of its own period."""
        return True

    @property
    def reach(self) -> int:
        """The most days by which an event follows its exposure."""
        return len(self._onsets()) - 1

    @property
    def longest_delay(self) -> int:
        """The most days by which a report is taken to follow its event."""
        return len(self._delays()) - 1

    def variance_ratio(self, totals: Totals) -> float:
        return self.overdispersion

    def weight(self, stream: ExposureSeries) -> Rate:
        """The background rate of the people in one series of exposure rows."""
        return 1.0

    def accrued(self, weight: Rate, daily: Array, first: int, by: CountedBy) -> Array:
        """What each day's exposure, from the day `first` on, adds to the denominator.

        That is placed on the day of the dose, of the onset or of the report, so it may be longer.
        """
        return daily

    def reaching(self, days: Array) -> Array:
        """The days on which an event could follow from exposure on one of these."""
        return np.convolve(days, self._onsets() > 0)[: len(days)]

    @abstractmethod
    def totals_of(self, period: str, cases: int, amount: float) -> Totals:
        """The totals for these cases and `amount` of denominator: expected cases or person-time."""

    def most_expected(self, weight: Rate, daily: Array, first: int) -> float:
        """The cases that some exposure brings in the end, under the null."""
        amount = float(np.sum(self.accrued(weight, daily, first, "dose")))
        return (self.totals_of("", 0, amount).expected or 0.0) * self.null_rr

    def _onsets(self) -> Array:
        """The time at risk, in the rate's unit, that one unit of exposure gives on each day."""
        return np.ones(1)

    def _delays(self) -> Array:
        """The share of a day's events that is reported on each day from then on."""
        return np.ones(1)


class ByPeriod(NamedTuple):
    """Something that each of some periods adds. The periods rise."""

    periods: Array
    values: Array

    @classmethod
    def of(cls, periods: Array, values: Array) -> "ByPeriod":
        """From values in any order, leaving out those that are zero."""
        distinct, own = np.unique(periods[values != 0], return_inverse=True)
        return cls(distinct.astype(np.int64), np.bincount(own, values[values != 0], len(distinct)))

    def through(self, looks: Array) -> Array:
        return sums_by_look(self.values, self.periods, looks)


def path_against(
    design: Exposed,
    calendar: Calendar,
    amounts: ByPeriod,
    cases: ByPeriod,
    last: int,
    undated: ByPeriod | None = None,
) -> TotalsPath:
    """A look for each period, up to `last`, in which the cases or their denominator grow."""
    periods = np.union1d(amounts.periods, cases.periods)
    periods = periods[(periods <= last) & (amounts.through(periods) > 0)]
    running, counts = amounts.through(periods), cases.through(periods).astype(np.int64)
    shown = None if undated is None else undated.through(periods).astype(np.int64)

    def totals(index: int, _: Totals | None) -> Totals:
        name = calendar.name(int(periods[index]))
        found = design.totals_of(name, int(counts[index]), float(running[index]))
        return found if shown is None else replace(found, details={"undated": int(shown[index])})

    added = np.diff(counts, prepend=0), np.diff(running, prepend=0.0)
    hashes = None if shown is None else digest(shown)
    return TotalsPath(periods, totals, *added, hashes, doubts=_out_of_line(amounts, calendar))


def begins_late(share_before: float, records: int) -> bool:
    """Whether a feed that had been running could hardly have had all its records so late."""
    return share_before > 0 and (1 - share_before) ** records < IMPLAUSIBLE


def _out_of_line(amounts: ByPeriod, calendar: Calendar) -> Doubts:
    largest = np.maximum.accumulate(amounts.values)[EARLIER - 1 : -1]
    jumps = amounts.periods[EARLIER:][amounts.values[EARLIER:] > TIMES * largest]
    text = f"has a denominator over {TIMES} times that of any earlier one."
    names = map(calendar.name, jumps.tolist())
    return {f"large {name}": Doubt(f"Period {name} {text}", caveat=False) for name in names}
