"""What one watch asks of the cases at one moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.population import Population, among, distinct
from monitor.designs.counts import settled_on
from monitor.designs.terms import Terms
from monitor.records.cases.blocks import NO_DAY, Array
from monitor.records.periods import CalendarUnit, Period
from monitor.records.types import ExposureRow

_EPOCH = date(1970, 1, 1).toordinal()
_NEVER = 2**31 - 1


class Counted(NamedTuple):
    """A watch's cases, each once."""

    places: Array
    periods: Array
    """From which it counts."""
    given: Array
    onset: Array
    control: Array

    def only(self, chosen: Array) -> "Counted":
        return Counted(*(column[chosen] for column in self))

    @property
    def dated(self) -> Array:
        known: Array = (self.given != NO_DAY) & (self.onset != NO_DAY)
        return known


@dataclass(frozen=True)
class Step:
    population: Population
    product: Terms
    event: Terms
    unit: CalendarUnit
    settle: timedelta | None
    today: date
    since: int = 0
    """The last batch that the watch took in."""
    closing: bool = False
    """Whether periods that have closed are judged in this step."""
    exposure: Callable[[], Sequence[ExposureRow]] = tuple
    with_ruled_out: bool = False

    @cached_property
    def closed(self) -> int:
        """The last period that has been over for `settle`."""
        wait = ceil((self.settle or timedelta()) / timedelta(days=1))
        return Period.containing(self.today - timedelta(days=wait), self.unit).ordinal - 1

    def closes_on(self, period: int) -> date:
        try:
            return settled_on(Period(self.unit, period), self.settle or timedelta())
        except (OverflowError, ValueError):
            return date.max

    def name(self, period: int) -> str:
        return str(Period(self.unit, period))

    @cached_property
    def with_product(self) -> Array:
        return self.population.shared(
            ("with product", self.product),
            lambda: distinct(self.population.products(self.product).places),
        )

    @cached_property
    def with_event(self) -> Array:
        return self.population.shared(
            ("with event", self.event, self.with_ruled_out),
            lambda: distinct(self.population.events(self.event, self.with_ruled_out).places),
        )

    @cached_property
    def with_both(self) -> Array:
        fewer, more = sorted((self.with_product, self.with_event), key=len)
        both: Array = fewer[among(fewer, more)]
        return both

    def dated(self, *windows: tuple[int, int]) -> Counted:
        """The cases with both, each with its first onset and one exposure.

        That is the first which has the onset in one of the windows; else the last before the
        onset; else the first.
        """
        both = self.with_both
        onset = np.full(len(both), _NEVER)
        owners, days = self._dates(*self.population.events(self.event, self.with_ruled_out))
        np.minimum.at(onset, owners, days)
        owners, days = self._dates(*self.population.products(self.product))
        delay = onset[owners] - days
        fits = np.zeros(len(days), bool)
        for window in windows:
            fits |= within(delay, window)
        earlier = ~fits & (delay >= 0)
        order = np.lexsort((np.where(earlier, -days, days), ~earlier, ~fits, owners))
        best = order[np.diff(owners[order], prepend=-1) > 0]
        given = np.full(len(both), NO_DAY)
        given[owners[best]] = days[best]
        onset[onset == _NEVER] = NO_DAY
        periods = periods_of(self.population.received[both], self.unit)
        return Counted(both, periods, given, onset, np.zeros(len(both), bool))

    def _dates(self, places: Array, days: Array) -> tuple[Array, Array]:
        own = among(places, self.with_both) & (days != NO_DAY)
        return np.searchsorted(self.with_both, places[own]), days[own].astype(np.int64)


def within(days: Array, window: tuple[int, int]) -> Array:
    inside: Array = (days >= window[0]) & (days <= window[1])
    return inside


def periods_of(days: Array, unit: CalendarUnit) -> Array:
    """`Period.containing` for an array of ordinals."""
    if unit in ("day", "week"):
        return days if unit == "day" else (days - 1) // 7
    months = (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int32)
    periods: Array = (months + 1970 * 12) // (1 if unit == "month" else 3)
    return periods
