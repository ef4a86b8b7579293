"""Some rows of the case ledger, with what each adds to a count, and how to look into them.

Many watches count from one slice, so whatever takes a pass over it is done once.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from monitor.designs.cases.filters import CaseFilter, Strata, stratum_key
from monitor.designs.shared.terms import Terms
from monitor.records.arrays import Array, distinct, spans
from monitor.records.cases.blocks import ROLES, SERIOUSNESS, SEXES, What, outcome_bits, strata_of
from monitor.records.cases.packing import Coded
from monitor.records.cases.rows import Rows
from monitor.records.cases.vocabulary import Vocabulary, general_name
from monitor.records.countries import country_code
from monitor.records.hashing import digest, text_digest
from monitor.records.names import name_key, spelt

Work = TypeVar("Work", bound=Callable[..., Any])


def once(work: Work) -> Work:
    """Keep the results of a function in its first argument's `results`, by its other arguments."""

    def remembered(owner: Any, *arguments: Hashable) -> Any:
        if (key := (work, *arguments)) not in owner.results:
            owner.results[key] = work(owner, *arguments)
        return owner.results[key]

    return cast(Work, remembered)


def text_keys(texts: Sequence[str]) -> tuple[Array, dict[int, str]]:
    """Texts as keys of a histogram, and what each key stands for."""
    keys = text_digest(texts).view(np.int64)
    return keys, dict(zip(keys.tolist(), texts, strict=True))


def matching_names(known: Vocabulary, what: What, terms: Terms) -> list[str]:
    """The names in use that are among these terms, or are forms of such a product."""
    found = known.spellings(terms.names)
    if what == "product":
        found |= known.forms(terms.names)
    if terms.patterns:
        found.update(filter(terms.matches, known.labels))
    return sorted(found - known.spellings(terms.exclude))


class CaseSlice:
    """A *place* is a row's position here, and an *item* that of one of the products or events."""

    def __init__(self, rows: Rows, now: Array, ever: Array | None = None) -> None:
        self.rows, self.block = rows, rows.block
        self.now = now.astype(np.int8)
        """What each row adds to the cases that stand: 1, 0 or -1."""
        self.ever = np.zeros_like(self.now) if ever is None else ever.astype(np.int8)
        self.results: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.now)

    @once
    def column(self, name: str) -> Array:
        return np.ascontiguousarray(self.block.rows[name])

    @once
    def owners(self, what: What) -> Array:
        return self.block.owners(what)

    def items_of(self, what: What, places: Array) -> Array:
        lengths = self.column(f"{what}s")[places]
        return spans(self._ends(what)[places] - lengths, lengths)

    @once
    def _ends(self, what: What) -> Array:
        return self.column(f"{what}s").cumsum()

    def having(self, what: What, items: Array) -> Array:
        """Whether each row has one of these items, which may be given as a mask."""
        found = np.zeros(len(self), bool)
        found[self.owners(what)[items]] = True
        return found

    @once
    def vocabulary(self, what: What) -> Vocabulary:
        used = np.flatnonzero(np.diff(self._by_label(what)[1])).tolist()
        return Vocabulary(zip(used, map(self.block.labels.__getitem__, used), strict=True))

    @once
    def _by_label(self, what: What) -> tuple[Array, Array]:
        """The items in the order of their labels, and where those of each label begin."""
        labels = self.block.items(what)["label"]
        order = labels.astype(np.int64) << 32 | np.arange(len(labels))
        order.sort()
        sizes = np.bincount(labels, minlength=len(self.block.labels))
        return order.astype(np.int32), np.append(0, sizes.cumsum())

    def labelled(self, what: What, labels: Iterable[int]) -> tuple[Array, Array]:
        """The items of each label in turn, and how many each has."""
        order, starts = self._by_label(what)
        own = np.fromiter(labels, np.int64)
        sizes = starts[own + 1] - starts[own]
        return order[spans(starts[own], sizes)], sizes

    @once
    def names(self, what: What, terms: Terms) -> dict[str, list[int]]:
        """Each name that matches, with those of its labels that have no excluded name."""
        known = self.vocabulary(what)
        excluded = known.labels_of(known.spellings(terms.exclude))
        names = matching_names(known, what, terms)
        for label in known.labels_of(names) if terms.general else ():
            if spelt(general_name(what, self.block.labels[label])) not in map(spelt, terms.names):
                excluded.add(label)
        return {name: [n for n in known.labels[name] if n not in excluded] for name in names}

    @once
    def matching(self, what: What, terms: Terms) -> Array:
        """The items that match, in order."""
        labels = {label for own in self.names(what, terms).values() for label in own}
        items = np.sort(self.labelled(what, labels)[0])
        if terms.algorithm:
            has = {
                one.letter: self.having(what, self.matching(what, Terms(names=one.members)))
                for one in terms.algorithm.categories
            }
            return np.asarray(items[terms.algorithm.holds(has)[self.owners(what)[items]]])
        return items

    def count_for(self, what: What, items: Array, filter: CaseFilter) -> Array:
        """Whether each item's row passes the filter, and a product has its dose, role and lot."""
        passes = self.passes(filter)[self.owners(what)[items]]
        if what == "product":
            products = self.block.products
            if filter.dose:
                passes &= np.isin(products["dose"][items], filter.dose)
            if filter.role:
                passes &= np.isin(products["role"][items], list(map(ROLES.index, filter.role)))
            if filter.lot:
                labels, own = np.unique(products["lot"][items], return_inverse=True)
                lots = Coded([self.block.labels[label] for label in labels.tolist()], own)
                passes &= lots.where(lambda lot: lot and filter.has_lot(lot[0]))
        return passes

    def are_ruled_out(self, events: Array) -> Array:
        owners = self.owners("event")[events]
        return np.asarray(events >= self._ends("event")[owners] - self.column("ruled_out")[owners])

    @once
    def counted(self, what: What, terms: Terms, filter: CaseFilter) -> Array:
        """The places of the rows that count as having a watch's product, or its event."""
        items = self.matching(what, terms)
        items = items[self.count_for(what, items, filter)]
        return distinct(self.owners(what)[items if what == "product" else self._ruled_in(items)])

    def _ruled_in(self, events: Array) -> Array:
        return np.asarray(events[~self.are_ruled_out(events)])

    @once
    def passes(self, filter: CaseFilter) -> Array:
        passes = np.ones(len(self), bool)
        if filter.age:
            age = self.column("age")
            within = (age >= filter.age.at_least) & (age < filter.age.under)
            passes &= within | (np.isnan(age) & filter.age.unknown)
        if filter.sex:
            passes &= np.isin(self.column("sex"), [SEXES.index(sex) for sex in filter.sex])
        if filter.serious is not None:
            passes &= self.column("serious") == SERIOUSNESS.index(filter.serious)
        if filter.received_from:
            passes &= self.column("received") >= filter.received_from.toordinal()
        if filter.country:
            passes &= self.countries().where(filter.country.__contains__)
        if filter.outcome:
            passes &= self.column("outcomes") & outcome_bits(filter.outcome) > 0
        for name, values in filter.strata:
            passes &= self.stratum(name).where(values.__contains__)
        return passes

    @once
    def strata(self) -> Coded:
        """Each row's named strata, as a mapping from `name_key` to `stratum_key`."""
        labels, codes = np.unique(self.column("strata"), return_inverse=True)
        pairs = (strata_of(self.block.labels[label]) for label in labels.tolist())
        return Coded([{name_key(k): stratum_key(k, v) for k, v in own} for own in pairs], codes)

    def stratum(self, name: str) -> Coded:
        values, codes = self.strata()
        return Coded([own.get(name_key(name), "") for own in values], codes)

    @once
    def countries(self) -> Coded:
        """Each row's country as a code, or "" where it gives none that is known."""
        values, codes = self.stratum("country")
        return Coded([(value and country_code(value)) or "" for value in values], codes)

    @once
    def stratum_codes(self, strata: Strata) -> Array:
        """A number for each row's stratum, which is the same in every slice."""
        ages, codes = self.column("age"), np.zeros(len(self), np.int64)
        if strata.age:
            codes += np.where(np.isnan(ages), 0, 1 + np.searchsorted(strata.age, ages, "right"))
        for name in "sex", "serious":
            if getattr(strata, name):
                codes = 3 * codes + self.column(name)
        for values, own in map(self.stratum, strata.named):
            codes = digest(codes, text_digest(values)[own]).view(np.int64)
        return codes
