"""What a design is given of the case reports, at one step of one watch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.population import Matches, Population, among
from monitor.designs.shared.calendar import Calendar, periods_of
from monitor.designs.shared.exposure_series import AllSeries
from monitor.designs.shared.terms import Terms
from monitor.designs.shared.windows import within
from monitor.records.cases.blocks import NO_DAY, Array

_NEVER = 2**31 - 1


class CountedCases(NamedTuple):
    """A watch's cases, each once: its place, the period from which it counts, and its dates."""

    places: Array
    periods: Array
    given: Array
    onset: Array
    control: Array

    def only(self, chosen: Array) -> "CountedCases":
        return CountedCases(*(column[chosen] for column in self))

    @property
    def dated(self) -> Array:
        return np.asarray((self.given != NO_DAY) & (self.onset != NO_DAY))


@dataclass(frozen=True)
class CasesAtStep:
    """`with_product`, `with_event` and `with_both` give cases by their places in `population`."""

    population: Population
    product: Terms
    event: Terms
    calendar: Calendar
    since: int = 0
    """The last batch that the watch took in."""
    exposure: Callable[[], AllSeries] = tuple
    with_ruled_out: bool = False

    @property
    def newest(self) -> int:
        return self.population.newest(self.calendar.today)

    @property
    def with_product(self) -> Array:
        return self.population.having("product", self.product)

    @property
    def with_event(self) -> Array:
        return self.population.having("event", self.event, self.with_ruled_out)

    def doses(self, any_number: bool = False) -> Matches:
        """The doses of the watch's product. `any_number` ignores the filter's `dose`."""
        return self.population.products(
            self.product, () if any_number else self.population.filter.dose
        )

    @cached_property
    def with_both(self) -> Array:
        fewer, more = sorted((self.with_product, self.with_event), key=len)
        return fewer[among(fewer, more)]

    def dated(self, *windows: tuple[int, int]) -> CountedCases:
        """The cases with the product and the event, each with its first onset and one exposure.

        The exposure is the first that puts the onset in one of the windows; else the last before
        the onset; else the first.
        """
        both = self.with_both
        onset = np.full(len(both), _NEVER)
        owners, days = self.dates_in(*self.population.events(self.event, self.with_ruled_out))
        np.minimum.at(onset, owners, days)
        owners, days = self.dates_in(*self.doses())
        delay = onset[owners] - days
        fits = np.zeros(len(days), bool)
        for window in windows:
            fits |= within(delay, window)
        earlier = ~fits & (delay >= 0)
        order = np.lexsort((np.where(earlier, -days, days), ~earlier, ~fits, owners))
        best = order[np.diff(owners[order], prepend=-1) > 0]  # the first of each case
        given = np.full(len(both), NO_DAY)
        given[owners[best]] = days[best]
        onset[onset == _NEVER] = NO_DAY
        periods = periods_of(self.population.received[both], self.calendar.unit)
        return CountedCases(both, periods, given, onset, np.zeros(len(both), bool))

    def dates_in(self, places: Array, days: Array) -> tuple[Array, Array]:
        """Keep the known days of cases in `with_both`, as (each case's index there, the days)."""
        own = among(places, self.with_both) & (days != NO_DAY)
        return np.searchsorted(self.with_both, places[own]), days[own].astype(np.int64)
