"""Whether reports use a watch's terms, and whether they have stopped, as after a recoding."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.days import DayCounts
from monitor.designs.cases.groupings import ANY_NAME, LISTED, CasesWith, Matched, Near, Occurring
from monitor.designs.cases.population import Population, days_in
from monitor.designs.cases.slices import once
from monitor.designs.shared.terms import Terms
from monitor.records.arrays import run_starts
from monitor.records.cases.blocks import What
from monitor.records.cases.histograms import EMPTY, Histogram
from monitor.records.names import alike_names, spelling_key
from monitor.stats.rhythm import longest_pause

# Terms have stopped once they have been in this many reports, and this many more were due.
STOPPED_AFTER, STOPPED_MISSING = 10, 20


class Silence(NamedTuple):
    since: int
    """The day of the last report."""
    missing: float
    """How many reports were due since, going by the others."""


@dataclass(frozen=True)
class Occurrence:
    """The reports whose product, or event, is among some terms.

    There are two tests of whether they have stopped. `has_stopped` raises a doubt about one name,
    in all reports. `silence` shows a blind spot: it follows the filter, and asks the calendar too.
    """

    population: Population
    what: What
    terms: Terms
    reports: Histogram

    def of(self, name: str) -> "Occurrence":
        """Those with one of the `names`."""
        own = _by_spelling(self.population, self.what, self.terms).get(spelling_key(name), EMPTY)
        return Occurrence(self.population, self.what, Terms(names=(name,)), own)

    @property
    def names(self) -> list[str]:
        """The names that have ever matched."""
        matched = self.population.of(Matched(self.what, self.terms, self.population.filter))
        return list(matched.by_text("name", matched["ever"]))

    @property
    def ever(self) -> int:
        """The rows that have ever stood for such a report, whatever the filter."""
        return int(self.reports["ever"].sum())

    @property
    def days(self) -> DayCounts:
        """Of those that still stand, whatever the filter."""
        return self.reports.derived(days_in)

    @property
    def passing(self) -> DayCounts:
        return self.reports.derived(days_in, "passes")

    def all_recoded(self) -> bool:
        """Whether many cases once had the terms and none does now, as after a new download."""
        if self.days.total or self.ever < STOPPED_AFTER:
            return False
        if len(np.unique(self.reports["day"])) >= 10 * STOPPED_AFTER:  # they are not all versions
            return True
        return len(self.population.of(CasesWith(self.what, self.terms))) >= STOPPED_AFTER

    def like_names(self) -> list[tuple[str, str, "Occurrence"]]:
        """Each name, each like it that is neither matched nor excluded, and that one's reports."""
        near = self.population.of(Near(self.what, self.terms, self.population.filter))
        known = near.derived(_by_name)
        return [
            (name, other, Occurrence(self.population, self.what, Terms(), known[other]))
            for name in self.terms.names[:LISTED]
            for other in alike_names(name, known)[:LISTED]
        ]

    def has_stopped(self, name: str) -> bool:
        """Whether a name has stopped, and the other terms have not gained what it has lost."""
        one, every = self.of(name), self.population.days_received
        if (own := one.days).total < STOPPED_AFTER:
            return one.all_recoded()
        growth = every.after(own.last) / max(every.through(own.last), 1)
        if own.total * growth < STOPPED_MISSING:
            return False
        return self.days.after(own.last) < (self.days.through(own.last) - own.total / 2) * growth

    def silence(self, newest: int) -> Silence | None:
        """The time since the last report, if it is too long both in days and in other reports."""
        own, every = self.passing.until(newest), self.population.days_received
        if own.total < STOPPED_AFTER or own.last == newest:
            return None
        before = every.through(own.last)
        missing = (every.through(newest) - before) * own.total / before
        if missing < STOPPED_MISSING:
            return None
        is_long = newest - own.last > longest_pause(np.diff(own.days).tolist())
        return Silence(own.last, missing) if is_long else None


def occurrence(population: Population, what: What, terms: Terms) -> Occurrence:
    own = _by_spelling(population, what, terms).get(ANY_NAME, EMPTY)
    return Occurrence(population, what, terms, own)


@once
def _by_spelling(population: Population, what: What, terms: Terms) -> dict[str, Histogram]:
    return population.of(Occurring(what, terms, population.filter)).derived(_by_name)


def _by_name(histogram: Histogram) -> dict[str, Histogram]:
    order = np.argsort(histogram["name"])
    names = histogram["name"][order]
    return {
        histogram.texts[int(names[start])]: histogram.where(order[start:end])
        for start, end in pairwise([*run_starts(names).tolist(), len(order)])
    }


@once
def near_misses(population: Population, what: What, terms: Terms) -> dict[str, int]:
    """The names that contain or nearly equal a watched one, with the reports that each adds."""
    near = population.of(Near(what, terms, population.filter))
    return dict(Counter(near.by_text("name", near["now"] * near["adds"])).most_common(LISTED))
