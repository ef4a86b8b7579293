"""Which days a period has, and when it may be judged."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import ceil

import numpy as np

from monitor.errors import InputError
from monitor.records.arrays import Array
from monitor.records.periods import Period, PeriodUnit

NO_LIMIT = 2**62

_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Calendar:
    """When periods may be judged."""

    unit: PeriodUnit
    settle: timedelta | None
    today: date
    judging: bool = True
    """Whether this step makes looks. If not, it only says that a step which does is due."""
    waits: bool = True
    """Whether a period is judged only once it is over. Count rows with no `settle` do not wait."""

    @cached_property
    def closed(self) -> int:
        """The last period that has been over for `settle`."""
        if not self.waits or self.unit == "number":
            return NO_LIMIT
        day = self.today - timedelta(days=whole_days(self.settle))
        return Period.containing(day, self.unit).ordinal - 1

    def closes_on(self, period: int) -> date:
        try:
            return settled_on(Period(self.unit, period), self.settle or timedelta())
        except (OverflowError, ValueError):
            return date.max

    def name(self, period: int) -> str:
        return str(Period(self.unit, period))


def settled_on(period: Period, settle: timedelta) -> date:
    """The first day on which a period has been over for `settle`, in whole days."""
    if period.unit == "number":
        raise InputError(
            f"Period {period} is a number, so `settle` cannot tell how old it is.",
            "Use dates or ISO weeks as periods, or remove `settle`.",
        )
    return period.last_day + timedelta(days=1 + whole_days(settle))


def whole_days(settle: timedelta | None) -> int:
    return ceil(settle / timedelta(days=1)) if settle else 0


def periods_of(days: Array, unit: PeriodUnit) -> Array:
    """`Period.containing` for an array of ordinals. Numbered periods are laid out as weeks."""
    if unit not in ("month", "quarter"):
        return days if unit == "day" else (days - 1) // 7
    months = (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int32)
    return np.asarray((months + 1970 * 12) // (1 if unit == "month" else 3))


def days_of(period: Period) -> tuple[int, int]:
    """The ordinals of a period's first day and of the day after its last, as `periods_of` has."""
    if period.unit in ("number", "week"):
        return 7 * period.ordinal + 1, 7 * period.ordinal + 8
    if period.unit == "day":
        return period.ordinal, period.ordinal + 1
    return period.first_day.toordinal(), period.last_day.toordinal() + 1
