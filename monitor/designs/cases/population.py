"""The case reports that a watch can see: those of its feeds, as of one batch, after its filter.

In the `CaseIndex`, each version of each report is a *row*. A population lists the rows that count,
and a case's *place* is its position in that list. Watches with the same feeds and filter share one
population, and with it whatever has been worked out `once_per_population`.
"""

from collections.abc import Callable, Hashable, Sequence
from datetime import date
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from monitor.designs.cases.filters import CaseFilter
from monitor.designs.shared.terms import Terms
from monitor.records.cases.blocks import NO_DAY, ROLES, SERIOUSNESS, SEXES, Array, strata_of
from monitor.records.cases.index import CaseIndex, Items
from monitor.records.countries import country_code

T = TypeVar("T")
Work = TypeVar("Work", bound=Callable[..., Any])
What = Literal["product", "event"]


def once_per_population(work: Work) -> Work:
    """Keep the results of a function of a population, and of further positional arguments."""

    def remembered(population: "Population", *arguments: Hashable) -> Any:
        return population.once((work, *arguments), lambda: work(population, *arguments))

    return cast(Work, remembered)


class Matches(NamedTuple):
    """The products, or the events, that match some terms. A case may have several."""

    places: Array
    """The place of each match's case, in order."""
    days: Array
    """The day of exposure or of onset."""


class Population:
    def __init__(
        self, index: CaseIndex, feeds: Sequence[str], filter: CaseFilter, batch: int
    ) -> None:
        self.index, self.filter = index, filter
        self._results: dict[Hashable, Any] = {}
        self.ever = index.cases_through(feeds, batch).astype(np.int32)
        """The rows that have stood for a case at any time, even if since revised or withdrawn."""
        current = index.rows["until"][self.ever] > batch
        self.unfiltered = self.ever[current]
        """The rows that stand now, one for each case."""
        if len(feeds) > 1:
            persons = _persons(index, self.ever, filter.same_id)[current]
            duplicates = _duplicates(index, self.unfiltered, persons)
            self.unfiltered = np.delete(self.unfiltered, duplicates)
        self.rows = self.unfiltered[_passes(index, self.unfiltered, filter)]
        self.received = index.rows["received"][self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Do some work for the first watch that asks with this key, and keep it for the others."""
        if key not in self._results:
            self._results[key] = work()
        return cast(T, self._results[key])

    @cached_property
    def days_received(self) -> Array:
        """The days on which the cases were received, filtered out or not, in order."""
        return np.sort(self.index.rows["received"][self.unfiltered])

    def newest(self, today: date) -> int:
        """The last day on which a case was received, dates in the future apart; else NO_DAY."""
        past = int(np.searchsorted(self.days_received, today.toordinal() + 1, "right"))
        return int(self.days_received[past - 1]) if past else NO_DAY

    def items(self, what: What) -> Items:
        return self.index.products if what == "product" else self.index.events

    def item_column(self, what: What, column: str, rows: Array) -> Array:
        """One column of all the products, or all the events, that these rows report."""
        return self.items(what)[column][self.index.items_of(f"{what}s", rows)]

    @once_per_population
    def keys(self, what: What, terms: Terms) -> list[str]:
        """The names in the ledger that are among these terms, or are forms of such a product."""
        known = self.index.vocabulary
        found = known.spellings(terms.names)
        if what == "product":
            found |= known.forms(terms.names)
        if terms.patterns:
            found.update(filter(terms.matches, known.labels))
        return sorted(found - known.spellings(terms.exclude))

    def matching(self, what: What, terms: Terms) -> Array:
        """The items of the whole index that have a name among the terms, and none excluded."""
        known = self.index.vocabulary
        labels = known.labels_of(self.keys(what, terms))
        labels -= known.labels_of(known.spellings(terms.exclude))
        return self.items(what).labelled(sorted(labels))

    @once_per_population
    def products(self, terms: Terms, doses: tuple[int, ...]) -> Matches:
        """The products that match the terms, and any `doses` or filter's roles that are given."""
        products, found = self.index.products, self.matching("product", terms)
        if doses:
            found = found[np.isin(products["dose"][found], doses)]
        if roles := [ROLES.index(role) for role in self.filter.role]:
            found = found[np.isin(products["role"][found], roles)]
        return self._placed(products["row"][found], products["given"][found])

    @once_per_population
    def events(self, terms: Terms, with_ruled_out: bool) -> Matches:
        events, found = self.index.events, self.matching("event", terms)
        if not with_ruled_out:
            found = found[~events["ruled_out"][found]]
        return self._placed(events["row"][found], events["onset"][found])

    @once_per_population
    def having(self, what: What, terms: Terms, with_ruled_out: bool = False) -> Array:
        """The places of the cases that have this product or event."""
        if what == "product":
            return distinct(self.products(terms, self.filter.dose).places)
        return distinct(self.events(terms, with_ruled_out).places)

    def _placed(self, rows: Array, days: Array) -> Matches:
        own = among(rows, self.rows)
        return Matches(np.searchsorted(self.rows, rows[own]), days[own])


def among(values: Array, ordered: Array) -> Array:
    """Whether each value is in a sorted array, at a cost that hardly grows with that array."""
    if not len(ordered):
        return np.zeros(len(values), bool)
    return np.asarray(ordered.take(np.searchsorted(ordered, values), mode="clip") == values)


def distinct(ordered: Array) -> Array:
    """`np.unique` for values that are sorted already."""
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def _persons(index: CaseIndex, rows: Array, same_id: str) -> Array:
    """A number for each row. Rows of two feeds share one if `same_id` takes them for one case."""
    ids, feeds = index.rows["case"][rows], index.rows["feed"][rows]
    if same_id == "always" or not len(rows) or feeds.min() == feeds.max():
        return ids
    reports = _number_pairs(ids, feeds)
    if same_id == "never":
        return reports
    # The same id and the same day of receipt, as each feed's last version of the report has it.
    last_version = np.zeros(reports.max() + 1, rows.dtype)
    np.maximum.at(last_version, reports, rows)
    return _number_pairs(ids, index.rows["received"][last_version[reports]])


def _number_pairs(first: Array, second: Array) -> Array:
    return np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)[1]


def _duplicates(index: CaseIndex, rows: Array, persons: Array) -> Array:
    """All but one of each person's rows. The highest version stays, or the feed last by name."""
    repeated = np.flatnonzero(np.bincount(persons)[persons] > 1)
    by_name = np.argsort(np.argsort(index.feeds.values))[index.rows["feed"][rows[repeated]]]
    order = np.lexsort((by_name, index.rows["version"][rows[repeated]], persons[repeated]))
    best_last = repeated[order]
    return np.extract(np.diff(persons[best_last]) == 0, best_last)


def _passes(index: CaseIndex, rows: Array, filter: CaseFilter) -> Array:
    passes = np.ones(len(rows), bool)
    if filter.age:
        age = index.rows["age"][rows]
        within = (age >= filter.age.at_least) & (age < filter.age.under)
        passes &= within | (np.isnan(age) & filter.age.unknown)
    if filter.sex:
        passes &= np.isin(index.rows["sex"][rows], [SEXES.index(sex) for sex in filter.sex])
    if filter.serious is not None:
        passes &= index.rows["serious"][rows] == SERIOUSNESS.index(filter.serious)
    if filter.received_from:
        passes &= index.rows["received"][rows] >= filter.received_from.toordinal()
    if filter.country:
        passes &= np.isin(countries(index, rows), filter.country)
    return passes


def countries(index: CaseIndex, rows: Array) -> Array:
    """Each row's country as a code, or "" where it gives none that is known."""
    labels, places = np.unique(index.rows["strata"][rows], return_inverse=True)
    strata = (dict(strata_of(index.labels.values[label])) for label in labels.tolist())
    return np.array([country_code(one.get("country", "")) or "" for one in strata], "U2")[places]
