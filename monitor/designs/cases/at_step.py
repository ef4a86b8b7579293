"""What one watch asks of the cases at one moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.population import Population, among, distinct
from monitor.designs.shared.calendar import Calendar, periods_of
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.designs.shared.terms import Terms
from monitor.designs.shared.windows import within
from monitor.records.cases.blocks import NO_DAY, Array
from monitor.records.periods import PeriodUnit

_NEVER = 2**31 - 1


class CountedCases(NamedTuple):
    """A watch's cases, each once."""

    places: Array
    periods: Array
    """From which it counts."""
    given: Array
    onset: Array
    control: Array

    def only(self, chosen: Array) -> "CountedCases":
        return CountedCases(*(column[chosen] for column in self))

    @property
    def dated(self) -> Array:
        known: Array = (self.given != NO_DAY) & (self.onset != NO_DAY)
        return known


@dataclass(frozen=True)
class CasesAtStep:
    population: Population
    product: Terms
    event: Terms
    calendar: Calendar
    since: int = 0
    """The last batch that the watch took in."""
    exposure: Callable[[], Sequence[ExposureSeries]] = tuple
    with_ruled_out: bool = False

    @property
    def unit(self) -> PeriodUnit:
        return self.calendar.unit

    @property
    def today(self) -> date:
        return self.calendar.today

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

    def dated(self, *windows: tuple[int, int]) -> CountedCases:
        """The cases with both, each with its first onset and one exposure.

        That is the first which has the onset in one of the windows; else the last before the
        onset; else the first.
        """
        both = self.with_both
        onset = np.full(len(both), _NEVER)
        owners, days = self.dates_in(*self.population.events(self.event, self.with_ruled_out))
        np.minimum.at(onset, owners, days)
        owners, days = self.dates_in(*self.population.products(self.product))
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
        return CountedCases(both, periods, given, onset, np.zeros(len(both), bool))

    def dates_in(self, places: Array, days: Array) -> tuple[Array, Array]:
        """Of the cases with both: for each known day, its case's index among them, and the day."""
        own = among(places, self.with_both) & (days != NO_DAY)
        return np.searchsorted(self.with_both, places[own]), days[own].astype(np.int64)
