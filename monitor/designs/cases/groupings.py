"""The ways in which a feed's cases are counted. Each gives a `Histogram`.

A grouping looks at one row at a time. Its histograms are stored under its `repr`, so raise
`VERSION` when one comes to count differently.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from monitor.designs.cases.filters import CaseFilter, Strata
from monitor.designs.cases.slices import CaseSlice, once, text_keys
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.terms import Terms
from monitor.records.arrays import Array, among
from monitor.records.cases.blocks import (
    NO_DAY,
    NO_DOSE,
    OUTCOMES_KNOWN,
    ROLES,
    SERIOUSNESS,
    SEXES,
    What,
)
from monitor.records.cases.histograms import EMPTY, Entries, Histogram
from monitor.records.cases.vocabulary import shorter_spellings
from monitor.records.hashing import text_digest
from monitor.records.names import alike_names, name_key, near_names, spelling_key
from monitor.records.periods import PeriodUnit

VERSION = 1
LISTED = 20  # terms, at most, that are named or looked into
STEM = 6  # letters that the names of one substance begin with, as in valproate and valproic acid
ANY_NAME = ""
_LETTER = re.compile(r"[^\W\d_]")


class Grouping(ABC):
    @abstractmethod
    def entries(self, cases: CaseSlice) -> Entries | None: ...

    def count(self, cases: CaseSlice, sign: int = 1) -> Histogram:
        entries = self.entries(cases)
        return Histogram.of(entries, cases.now, cases.ever, sign) if entries else EMPTY


@dataclass(frozen=True)
class Received(Grouping):
    """All reports, by `day`, by whether they pass, and by which of `USABLE` they have."""

    filter: CaseFilter

    def entries(self, cases: CaseSlice) -> Entries:
        keys = {"day": cases.column("received"), "passes": cases.passes(self.filter)}
        return Entries(np.arange(len(cases)), keys | {"usable": _usable(cases)})


USABLE: dict[tuple[What, bool], int] = {
    ("product", False): 1,
    ("event", False): 2,
    ("product", True): 4,
    ("event", True): 8,
}
"""A bit for having a product or an event with some name, and for having one in words."""


@once
def _usable(cases: CaseSlice) -> Array:
    found = np.zeros(len(cases), np.uint8)
    texts = list(map("".join, cases.block.labels))
    named = [np.fromiter(map(bool, own), bool) for own in (texts, map(_LETTER.search, texts))]
    for (what, in_words), bit in USABLE.items():
        found[cases.having(what, named[in_words][cases.block.items(what)["label"]])] |= bit
    return found


def is_worded(name: str) -> bool:
    return bool(_LETTER.search(name))


def _has_lot(cases: CaseSlice) -> Array:
    is_given = np.fromiter(map(bool, cases.block.labels), bool)
    return cases.having("product", is_given[cases.block.products["lot"]])


FIELDS: dict[str, Callable[[CaseSlice], Array]] = {
    "age": lambda c: ~np.isnan(c.column("age")),
    "sex": lambda c: c.column("sex") != SEXES.index("unknown"),
    "seriousness": lambda c: c.column("serious") != SERIOUSNESS.index(None),
    "country": lambda c: c.countries().where(bool),
    "outcome": lambda c: c.column("outcomes") >= OUTCOMES_KNOWN,
    "lot": _has_lot,
    "dose number": lambda c: c.having("product", c.block.products["dose"] != NO_DOSE),
    "product's role": lambda c: c.having(
        "product", c.block.products["role"] != ROLES.index("unknown")
    ),
    "date of exposure": lambda c: c.having("product", c.block.products["given"] != NO_DAY),
    "date of onset": lambda c: c.having("event", c.block.events["onset"] != NO_DAY),
}


@dataclass(frozen=True)
class Batches(Grouping):
    """All reports, by `batch` and by what they give. Only those that lack a name have a `day`."""

    fields: tuple[str, ...]
    """Some of `FIELDS`, or strata. Each is a key, which says whether a report gives it."""

    def entries(self, cases: CaseSlice) -> Entries:
        usable = _usable(cases)
        keys = {"batch": cases.rows.batches, "usable": usable, "brief": cases.column("brief")}
        keys["day"] = np.where(usable == sum(USABLE.values()), NO_DAY, cases.column("received"))
        for name in self.fields:
            keys[f"gives {name}"] = _gives(cases, name)
        return Entries(np.arange(len(cases)), keys)


@once
def _gives(cases: CaseSlice, field: str) -> Array:
    return FIELDS[field](cases) if field in FIELDS else cases.stratum(field).where(bool)


@dataclass(frozen=True)
class LeftOut(Grouping):
    """The reports of a product and an event that a filter refuses, by its fields that they lack."""

    product: Terms
    event: Terms
    filter: CaseFilter

    def entries(self, cases: CaseSlice) -> Entries | None:
        if not self.filter.fields:
            return None
        own = cases.counted("product", self.product, CaseFilter())
        own = own[among(own, cases.counted("event", self.event, CaseFilter()))]
        own = own[~among(own, cases.counted("product", self.product, self.filter))]
        return Entries(own, {f"no {one}": ~_gives(cases, one)[own] for one in self.filter.fields})


@dataclass(frozen=True)
class Tables(Grouping):
    """The reports that pass, by `period` and `stratum`: all, or those `having` some terms."""

    filter: CaseFilter
    strata: Strata
    unit: PeriodUnit
    having: tuple[What, Terms] | None = None

    def entries(self, cases: CaseSlice) -> Entries:
        own = counted(cases, self.having, self.filter)
        periods = periods_of(cases.column("received")[own], self.unit)
        return Entries(own, {"period": periods, "stratum": cases.stratum_codes(self.strata)[own]})


def counted(cases: CaseSlice, having: tuple[What, Terms] | None, filter: CaseFilter) -> Array:
    return cases.counted(*having, filter) if having else np.flatnonzero(cases.passes(filter))


@dataclass(frozen=True)
class StrataInUse(Grouping):
    """All reports, by the `name` of each stratum that they have."""

    def entries(self, cases: CaseSlice) -> Entries:
        strata = cases.strata()
        names = sorted({name for own in strata.values for name in own})
        places = [np.flatnonzero(cases.stratum(name).where(bool)) for name in names]
        keys, texts = text_keys(names)
        every = np.concatenate([np.empty(0, np.int64), *places])
        return Entries(every, {"name": keys.repeat(list(map(len, places)))}, texts)


@dataclass(frozen=True)
class _OfTerms(Grouping):
    what: What
    terms: Terms
    filter: CaseFilter

    def _by_name(self, cases: CaseSlice, names: Mapping[str, Iterable[int]]) -> Entries:
        """The reports with each name's labels, by `name`, `day` and whether the item `passes`."""
        items, name, texts = named_items(cases, self.what, names)
        places = cases.owners(self.what)[items]
        passes = cases.count_for(self.what, items, self.filter)
        # A report with two such items passes if either does, and must count once.
        pairs = np.unique(name ^ places, return_inverse=True)[1]
        passes = np.bincount(pairs, passes)[pairs] > 0
        keys = {"name": name, "day": cases.column("received")[places], "passes": passes}
        return Entries(places, keys, texts)


def named_items(
    cases: CaseSlice, what: What, names: Mapping[str, Iterable[int]]
) -> tuple[Array, Array, dict[int, str]]:
    """The items with each name's labels, the key of that name for each, and the names by key."""
    labels = [list(own) for own in names.values()]
    items, sizes = cases.labelled(what, (label for own in labels for label in own))
    keys, texts = text_keys(list(names))
    return items, keys.repeat(list(map(len, labels))).repeat(sizes), texts


@dataclass(frozen=True)
class Occurring(_OfTerms):
    """The reports with some terms, under ANY_NAME and under each spelling that would find them."""

    def entries(self, cases: CaseSlice) -> Entries | None:
        found: dict[str, set[int]] = {}
        for name, labels in cases.names(self.what, self.terms).items():
            shorter = shorter_spellings(name) if self.what == "product" else ()
            for spelling in ANY_NAME, spelling_key(name), *shorter:
                found.setdefault(spelling, set()).update(labels)
        return self._by_name(cases, found) if found else None


@dataclass(frozen=True)
class Matched(_OfTerms):
    """The reports with some terms, by each `name` that matches, and whether they pass."""

    def entries(self, cases: CaseSlice) -> Entries | None:
        if not (names := cases.names(self.what, self.terms)):
            return None
        items, name, texts = named_items(cases, self.what, names)
        places = cases.owners(self.what)[items]
        return Entries(places, {"name": name, "passes": cases.passes(self.filter)[places]}, texts)


@dataclass(frozen=True)
class Near(_OfTerms):
    """The reports with names like some terms, which those neither match nor exclude.

    A report that `adds` passes the filter, and is not counted under another name.
    """

    def entries(self, cases: CaseSlice) -> Entries | None:
        what, known, names = self.what, cases.vocabulary(self.what), set[str]()
        for name in self.terms.names[:LISTED]:
            names.update(alike_names(name, known.labels))
            names.update(near_names(name, known.labels, STEM if what == "product" else None))
        names -= known.spellings(self.terms.exclude).union(cases.names(what, self.terms))
        if not names:
            return None
        places, keys, texts = self._by_name(cases, {name: known.labels[name] for name in names})
        is_counted = among(places, cases.owners(what)[cases.matching(what, self.terms)])
        adds = cases.passes(self.filter)[places] & ~is_counted
        return Entries(places, {**keys, "adds": adds}, texts)


@dataclass(frozen=True)
class Doses(_OfTerms):
    """The reports that count as having a product, by each `day` on which it was given."""

    def entries(self, cases: CaseSlice) -> Entries:
        items = cases.matching("product", self.terms)
        items = items[cases.count_for("product", items, self.filter)]
        return Entries(
            cases.owners("product")[items], {"day": cases.block.products["given"][items]}
        )


@dataclass(frozen=True)
class CasesWith(Grouping):
    """The reports with some terms, by `case`. It suits only terms that few reports have."""

    what: What
    terms: Terms

    def entries(self, cases: CaseSlice) -> Entries:
        places = cases.owners(self.what)[cases.matching(self.what, self.terms)]
        ids = [cases.block.ids[place] for place in places.tolist()]
        return Entries(places, {"case": text_digest(ids).view(np.int64)})


@dataclass(frozen=True)
class NamesInUse(Grouping):
    """All reports, by the `name` of each product or event, spelt as they spell it."""

    what: What
    general: bool = False
    """Whether to go by the most general name of each alone, and take its spellings as one."""

    def entries(self, cases: CaseSlice) -> Entries:
        found: dict[str, list[int]] = {}
        shown: dict[str, str] = {}
        for label in np.unique(cases.block.items(self.what)["label"]).tolist():
            for name in cases.block.labels[label][: 1 if self.general else None]:
                key = spelling_key(name_key(name)) if self.general else name
                found.setdefault(key, []).append(label)
                shown[key] = min(name, shown.get(key, name))
        items, names, texts = named_items(cases, self.what, found)
        texts = {number: shown[key] for number, key in texts.items()}
        return Entries(cases.owners(self.what)[items], {"name": names}, texts)


@dataclass(frozen=True)
class Delays(Grouping):
    """The events with an onset `since` some day, by the `delay` until they were received."""

    since: int

    def entries(self, cases: CaseSlice) -> Entries:
        places, onsets = cases.owners("event"), cases.block.events["onset"]
        delays = cases.column("received")[places] - onsets
        own = (onsets >= self.since) & (delays >= 0)
        return Entries(places[own], {"delay": delays[own]})
