"""Exposure rows as a design is given them."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from monitor.designs.shared.calendar import days_of, periods_of
from monitor.records.arrays import Array
from monitor.records.periods import Period

MONTHS = 0


class Grid(NamedTuple):
    """Stretches of `step` days, or calendar months, each dated by its first or its last day."""

    anchor: int
    """Any one of the dates, as an ordinal."""
    step: int
    last: bool

    def spans(self, days: Array) -> tuple[Array, Array]:
        """For each day, the first day of its stretch and the day after its last."""
        if self.step == MONTHS:
            months, own = np.unique(periods_of(days, "month"), return_inverse=True)
            edges = np.array([days_of(Period("month", month)) for month in months.tolist()], int)
            return edges.reshape(-1, 2)[own, 0], edges.reshape(-1, 2)[own, 1]
        starts = days - (days - self.anchor - self.last) % self.step
        return starts, starts + self.step

    def dates(self, days: Array) -> Array:
        """For each day, the date of its stretch."""
        starts, ends = self.spans(days)
        return ends - 1 if self.last else starts


class ExposureSeries(NamedTuple):
    """The rows of one feed, product and stratum, in order."""

    stratum: str
    cumulative: bool
    periods: Sequence[Period]
    doses: Sequence[float | None]
    person_time: Sequence[float | None]
    grid: Grid | None = None
    """The weeks or months that its dates stand for, if they stand for more than themselves."""

    @property
    def dates(self) -> Array:
        """The dates, as ordinals, of the rows whose period is a day."""
        return np.array([period.ordinal for period in self.periods if period.unit == "day"], int)


AllSeries = Sequence[ExposureSeries]
"""All of a watch's exposure."""


class ExposureTotal(NamedTuple):
    amount: float
    measure: str
    first: date
    last: date
