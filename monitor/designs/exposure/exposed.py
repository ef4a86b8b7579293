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
    """As it stands, this is a design on person-time, which needs no window to become events."""

    risk_window: RiskWindow | None = None
    count_undated: bool = True
    """Whether a case counts when a missing date hides whether it is in the risk window."""
    dated_by: DatedBy | None = None
    """What rows dated a week apart stand for: the week from each date, the week to it, or a day."""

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
        return 0

    @property
    def longest_delay(self) -> int:
        """The most days by which a report is taken to follow its event."""
        return 0

    def variance_ratio(self, totals: Totals) -> float:
        return 1.0

    def weight(self, stream: ExposureSeries) -> Rate:
        """The background rate of a stream's people."""
        return 1.0

    def accrued(self, weight: Rate, daily: Array, first: int, by: CountedBy) -> Array:
        """What each day's exposure, from the day `first` on, adds to the denominator.

        That is placed on the day of the dose, of the onset or of the report, so it may be longer.
        """
        return daily

    def reaching(self, days: Array) -> Array:
        """The days on which an event could follow from exposure on one of these."""
        return days

    @abstractmethod
    def totals_of(self, period: str, cases: int, amount: float) -> Totals:
        """The totals with this much accrued."""

    def most_expected(self, weight: Rate, daily: Array, first: int) -> float:
        """The cases that some exposure brings in the end, under the null."""
        amount = float(np.sum(self.accrued(weight, daily, first, "dose")))
        return (self.totals_of("", 0, amount).expected or 0.0) * self.null_rr

    def check_count_feeds(self, with_exposure: bool) -> None:
        super().check_count_feeds(with_exposure=False)
