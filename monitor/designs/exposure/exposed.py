"""What the designs whose denominator can be doses or person-time share."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from monitor.designs.base.design import CountDesign
from monitor.designs.exposure.dating import DatedBy
from monitor.designs.exposure.rates import Rate
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.designs.shared.totals import Totals
from monitor.designs.shared.windows import RiskWindow
from monitor.records.cases.blocks import Array

CountedBy = Literal["dose", "onset", "report"]


class Exposed(CountDesign):
    """The defaults suit person-time, which needs no risk window to say when its events come."""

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
        """The totals with this much accrued."""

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
