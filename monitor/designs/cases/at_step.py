"""What a design is given of the case reports, at one step of one watch."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.designs.cases import duplicates
from monitor.designs.cases.filters import Strata
from monitor.designs.cases.groupings import Doses, Tables
from monitor.designs.cases.pairs import Pair, PairCases, pair_cases
from monitor.designs.cases.population import Population
from monitor.designs.cases.profiles import Patients
from monitor.designs.shared.calendar import Calendar, periods_of
from monitor.designs.shared.exposure_series import AllSeries
from monitor.designs.shared.terms import Terms
from monitor.designs.shared.windows import within
from monitor.records.arrays import Array
from monitor.records.cases.blocks import NO_DAY, What
from monitor.records.cases.rows import NO_ROW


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
    population: Population
    product: Terms
    event: Terms
    calendar: Calendar
    strata: Strata = field(default_factory=Strata)
    since: int = 0
    """The last batch that the watch took in."""
    exposure: Callable[[], AllSeries] = tuple
    with_ruled_out: bool = False

    @property
    def newest(self) -> int:
        return self.population.newest(self.calendar.today)

    @property
    def pair(self) -> Pair:
        return Pair(self.product, self.event, self.population.filter, self.strata)

    @cached_property
    def cases(self) -> PairCases:
        """Those with the product and the event."""
        return self.population.of(self.pair).derived(pair_cases, self.with_ruled_out)

    def tables(self, what: What | None = None) -> Tables:
        """All the reports, or those with the product or the event, by period and stratum."""
        having = what and (what, self.product if what == "product" else self.event)
        return Tables(self.population.filter, self.strata, self.calendar.unit, having)

    def patients(self, what: What) -> Patients:
        return Patients(what, getattr(self, what), self.population.filter, self.calendar.unit)

    @property
    def doses(self) -> Doses:
        return Doses("product", self.product, self.population.filter)

    def days_dosed(self) -> Array:
        """The days on which any report of the product says that it was given, and NO_DAY."""
        doses = self.population.of(self.doses)
        return np.sort(doses["day"][doses["now"] > 0])

    def dated(self, *windows: tuple[int, int]) -> CountedCases:
        """The cases, each with its first onset and one exposure.

        The exposure is the first that puts the onset in one of the windows; else the last before
        the onset; else the first.
        """
        cases, (owners, days) = self.cases, self.cases.doses
        delay = np.where(cases.onset == NO_DAY, 2**31, cases.onset)[owners] - days
        fits = np.zeros(len(days), bool)
        for window in windows:
            fits |= within(delay, window)
        earlier = ~fits & (delay >= 0)
        order = np.lexsort((np.where(earlier, -days, days), ~earlier, ~fits, owners))
        best = order[np.diff(owners[order], prepend=-1) > 0]  # the first of each case
        given = np.full(len(cases), NO_DAY)
        given[owners[best]] = days[best]
        periods = periods_of(cases.received, self.calendar.unit)
        places, control = np.arange(len(cases)), np.zeros(len(cases), bool)
        return CountedCases(places, periods, given, cases.onset, control)

    def repeated(self, counted: CountedCases) -> Array:
        """For each of these cases, the index of the first that it seems to repeat, or NO_ROW.

        A case is never taken to repeat a control, nor a control a case.
        """
        cases, order = self.cases, np.argsort(counted.periods, kind="stable")
        places = counted.places[order]
        turn = np.full(len(cases), NO_ROW)
        turn[places] = np.arange(len(order))
        owners, marks = turn[cases.marks.owners], cases.marks.values
        owners, marks = owners[owners != NO_ROW], marks[owners != NO_ROW]
        marks = marks ^ counted.control[order][owners]
        first = duplicates.first_alike(owners, marks, cases.sex[places], cases.age[places])
        found = np.full(len(order), NO_ROW)
        found[order] = np.where(first == NO_ROW, NO_ROW, order[first])
        return found
