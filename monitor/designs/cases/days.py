"""How many reports were received on each day."""

from typing import NamedTuple

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import NO_DAY


class DayCounts(NamedTuple):
    """The days rise, and each has a report.

    >>> counts = DayCounts.of(np.array([9, 5, 9]), np.array([1, 2, 3]))
    >>> counts.total, counts.before(9), counts.through(9), counts.day_of(2)
    (6, 2, 6, 9)
    """

    days: Array
    running: Array
    """The reports before each day, and then all of them."""

    @classmethod
    def of(cls, days: Array, counts: Array) -> "DayCounts":
        distinct, own = np.unique(days[counts != 0], return_inverse=True)
        totals = np.bincount(own, counts[counts != 0], len(distinct)).astype(np.int64)
        return cls(distinct, np.append(0, totals.cumsum()))

    @property
    def total(self) -> int:
        return int(self.running[-1])

    @property
    def last(self) -> int:
        return int(self.days[-1]) if len(self.days) else NO_DAY

    def before(self, day: int) -> int:
        return int(self.running[np.searchsorted(self.days, day)])

    def through(self, day: int) -> int:
        return self.before(day + 1)

    def after(self, day: int) -> int:
        return self.total - self.through(day)

    def until(self, day: int) -> "DayCounts":
        end = np.searchsorted(self.days, day, "right")
        return DayCounts(self.days[:end], self.running[: end + 1])

    def day_of(self, report: int) -> int:
        """The day of a report, counting from 0."""
        return int(self.days[np.searchsorted(self.running, report, "right") - 1])
