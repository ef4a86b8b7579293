"""Whether reports use a watch's terms, and whether they have stopped, as after a recoding."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.population import Population, What, among, distinct, once_per_population
from monitor.designs.shared.terms import Terms
from monitor.records.cases.blocks import Array
from monitor.records.names import alike_names, near_names
from monitor.stats.rhythm import longest_pause

# Terms have stopped once they have been in this many reports, and this many more were due.
STOPPED_AFTER, STOPPED_MISSING = 10, 20
STEM = 6  # letters that the names of one substance begin with, as in valproate and valproic acid
LISTED = 20  # terms, at most, that are named or looked into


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

    def of(self, name: str) -> "Occurrence":
        return Occurrence(self.population, self.what, Terms(names=(name,)))

    @cached_property
    def ever(self) -> Array:
        """The rows that have ever stood for such a report, whatever the filter."""
        population, what = self.population, self.what
        rows = distinct(population.items(what)["row"][population.matching(what, self.terms)])
        return rows[among(rows, population.ever)]

    @cached_property
    def days(self) -> Array:
        """The days of receipt of the matching reports that still stand, whatever the filter."""
        standing = self.ever[among(self.ever, self.population.unfiltered)]
        return self.population.index.rows["received"][standing]

    def filtered_days(self, newest: int) -> Array:
        """The days of receipt of matching reports that pass the filter, sorted, up to `newest`."""
        days = self.population.received[self.population.having(self.what, self.terms, True)]
        return np.sort(days[days <= newest])

    def all_recoded(self) -> bool:
        """Whether many cases once had the terms and none does now, as after a new download."""
        cases = self.population.index.rows["case"]
        return not len(self.days) and len(np.unique(cases[self.ever])) >= STOPPED_AFTER

    @cached_property
    def settled_names(self) -> set[str]:
        """The names in the ledger that the terms match or exclude."""
        excluded = self.population.index.vocabulary.spellings(self.terms.exclude)
        return excluded.union(self.population.keys(self.what, self.terms))

    def like_names(self) -> list[tuple[str, str]]:
        """Each name, with each in the ledger that is like it, but neither matched nor excluded."""
        known, settled = self.population.index.vocabulary, self.settled_names
        return [
            (name, other)
            for name in self.terms.names[:LISTED]
            for other in [k for k in alike_names(name, known.labels) if k not in settled][:LISTED]
        ]

    def has_stopped(self, name: str) -> bool:
        """Whether a name has stopped, and the other terms have not gained what it has lost."""
        own, every = self.of(name), self.population.days_received
        if len(own.days) < STOPPED_AFTER:
            return own.all_recoded()
        before = int(np.searchsorted(every, own.days.max(), "right"))
        growth = (len(every) - before) / before
        if len(own.days) * growth < STOPPED_MISSING:
            return False
        later = self.days > own.days.max()
        return bool(later.sum() < ((~later).sum() - len(own.days) / 2) * growth)

    def silence(self, newest: int) -> Silence | None:
        """The time since the last report, if it is too long both in days and in other reports."""
        days = self.filtered_days(newest)
        if len(days) < STOPPED_AFTER or days[-1] == newest:
            return None
        before, every = np.searchsorted(self.population.days_received, [days[-1], newest], "right")
        missing = (every - before) * len(days) / before
        pause = longest_pause(np.diff(distinct(days)).tolist())
        is_long = missing >= STOPPED_MISSING and newest - days[-1] > pause
        return Silence(int(days[-1]), float(missing)) if is_long else None


@once_per_population
def near_misses(population: Population, what: What, terms: Terms) -> dict[str, int]:
    """The names that contain or nearly equal a watched one, with the reports that each adds."""
    own, known = Occurrence(population, what, terms), population.index.vocabulary
    names = {other for _, other in own.like_names()}
    for name in terms.names[:LISTED]:
        names.update(near_names(name, known.labels, STEM if what == "product" else None))
    names -= own.settled_names
    counted, items = own.ever, population.items(what)
    reports: Counter[str] = Counter()
    for other in sorted(names):
        rows = distinct(items["row"][items.labelled(known.labels[other])])
        reports[other] = int((among(rows, population.rows) & ~among(rows, counted)).sum())
    return dict((+reports).most_common(LISTED))
