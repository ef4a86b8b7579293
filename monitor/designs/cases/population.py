"""The cases that stand as of one batch and pass one filter. Many watches share each."""

from collections.abc import Callable, Hashable, Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from monitor.designs.cases.filters import CaseFilter
from monitor.designs.shared.terms import Terms
from monitor.records.cases.blocks import NO_DAY, ROLES, SERIOUSNESS, SEXES, Array
from monitor.records.cases.index import CaseIndex, Items

T = TypeVar("T")


class Matches(NamedTuple):
    """The products, or the events, that match some terms."""

    places: Array
    """Each one's case, by its place in the population. They never fall, and may repeat."""
    days: Array
    """The day of exposure or of onset."""


class Population:
    def __init__(
        self, index: CaseIndex, feeds: Sequence[str], chosen: CaseFilter, batch: int
    ) -> None:
        self.index, self.feeds, self.chosen, self.batch = index, feeds, chosen, batch
        self._shared: dict[Hashable, Any] = {}
        self.ever = ever = index.cases_through(feeds, batch).astype(np.int32)
        """The rows that have stood for a case at any time so far."""
        stands = index.rows["until"][ever] > batch
        if len(feeds) > 1:
            stands = _one_for_each_person(index, ever, _people(index, ever, chosen.same_id), stands)
        self.all_rows = ever[stands]
        """The rows of the cases, before the filter."""
        self.rows = self.all_rows[_passes(index, self.all_rows, chosen)]
        self.received = index.rows["received"][self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that is the same for every watch that asks with this key."""
        if key not in self._shared:
            self._shared[key] = make()
        value: T = self._shared[key]
        return value

    @cached_property
    def days_received(self) -> Array:
        """The days on which the cases were received, filtered out or not, in order."""
        return np.sort(self.index.rows["received"][self.all_rows])

    def newest(self, today: date) -> int:
        """The last day on which a case was received, dates in the future apart; else NO_DAY."""
        past = int(np.searchsorted(self.days_received, today.toordinal() + 1, "right"))
        return int(self.days_received[past - 1]) if past else NO_DAY

    def column(self, name: str, places: Array) -> Array:
        values: Array = self.index.rows[name][self.rows[places]]
        return values

    def products(self, terms: Terms, any_dose: bool = False) -> Matches:
        """With `any_dose`, the doses that the filter leaves out are among them."""
        by_dose = bool(self.chosen.dose) and not any_dose
        return self.shared(("products", terms, by_dose), lambda: self._products(terms, by_dose))

    def events(self, terms: Terms, ruled_out: bool = False) -> Matches:
        """With `ruled_out`, those that chart review has ruled out are among them."""
        return self.shared(("events", terms, ruled_out), lambda: self._events(terms, ruled_out))

    def keys(self, terms: Terms) -> list[str]:
        """The names in the ledger that are among these terms."""
        known = self.index.labels_by_key
        return self.shared(
            ("keys", terms),
            lambda: sorted(
                filter(terms.matches, known if terms.patterns else known.keys() & terms.names)
            ),
        )

    def items(self, items: Items, terms: Terms) -> Array:
        """Those that have a name among the terms, and none that the terms exclude."""
        known = self.index.labels_by_key
        labels = {label for key in self.keys(terms) for label in known[key]}
        labels -= {label for key in terms.exclude for label in known.get(key, ())}
        return items.labelled(sorted(labels))

    def _products(self, terms: Terms, by_dose: bool) -> Matches:
        products, chosen = self.index.products, self.chosen
        found = self.items(products, terms)
        if by_dose:
            found = found[np.isin(products["dose"][found], chosen.dose)]
        if chosen.role:
            found = found[np.isin(products["role"][found], [ROLES.index(r) for r in chosen.role])]
        return self._matches(products["row"][found], products["given"][found])

    def _events(self, terms: Terms, ruled_out: bool) -> Matches:
        events = self.index.events
        found = self.items(events, terms)
        if not ruled_out:
            found = found[~events["ruled_out"][found]]
        return self._matches(events["row"][found], events["onset"][found])

    def _matches(self, rows: Array, days: Array) -> Matches:
        own = among(rows, self.rows)
        return Matches(np.searchsorted(self.rows, rows[own]), days[own])


def among(values: Array, ordered: Array) -> Array:
    """Whether each value is in a sorted array, at a cost that hardly grows with that array."""
    if not len(ordered):
        return np.zeros(len(values), bool)
    found: Array = ordered.take(np.searchsorted(ordered, values), mode="clip") == values
    return found


def distinct(ordered: Array) -> Array:
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def _people(index: CaseIndex, rows: Array, same_id: str) -> Array:
    cases: Array = index.rows["case"][rows]
    feeds = index.rows["feed"][rows]
    if same_id == "always" or not len(rows) or feeds.min() == feeds.max():
        return cases
    _, firsts, own = np.unique(cases.astype(np.int64) << 32 | feeds, True, True)
    if same_id == "never":
        return own.astype(np.int32)
    latest = firsts.copy()
    np.maximum.at(latest, own, np.arange(len(rows)))
    days = index.rows["received"][rows[latest]][own]
    return np.unique(cases.astype(np.int64) << 32 | days, return_inverse=True)[1].astype(np.int32)


def _one_for_each_person(index: CaseIndex, rows: Array, people: Array, stands: Array) -> Array:
    """Where two feeds have a case: the highest version, then the feed that is last by name."""
    twice = np.flatnonzero(stands & (np.bincount(people, stands)[people] > 1))
    by_name = np.argsort(np.argsort(index.feeds.values))[index.rows["feed"][rows[twice]]]
    twice = twice[np.lexsort((by_name, index.rows["version"][rows[twice]], people[twice]))]
    stands[twice[:-1][np.diff(people[twice]) == 0]] = False
    return stands


def _passes(index: CaseIndex, rows: Array, chosen: CaseFilter) -> Array:
    passes = np.ones(len(rows), bool)
    if chosen.age:
        age = index.rows["age"][rows]
        within = (age >= chosen.age.at_least) & (age < chosen.age.under)
        passes &= within | (np.isnan(age) & chosen.age.unknown)
    if chosen.sex:
        passes &= np.isin(index.rows["sex"][rows], [SEXES.index(sex) for sex in chosen.sex])
    if chosen.serious is not None:
        passes &= index.rows["serious"][rows] == SERIOUSNESS.index(chosen.serious)
    if chosen.received_from:
        passes &= index.rows["received"][rows] >= chosen.received_from.toordinal()
    return passes
