"""A term that has split: it goes on, while a new term takes some of its reports.

MedDRA did so with Facial paralysis, when it made Bell's palsy a term of its own. With no
dictionary to ask, the signs are that the term's share of all reports fell when another first
appeared, that the other makes up the loss, and that the two are reported together.
"""

from dataclasses import dataclass

import numpy as np

from monitor.designs.cases.groupings import Grouping, named_items
from monitor.designs.cases.occurrence import STOPPED_MISSING, occurrence
from monitor.designs.cases.population import Population
from monitor.designs.cases.slices import CaseSlice, once, text_keys
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.terms import Terms
from monitor.errors import quoted
from monitor.records.arrays import Array
from monitor.records.cases.histograms import Entries, Histogram
from monitor.records.names import name_key, spelling_key

QUARTERS = 8  # on either side of the change
LOST = 1 / 3  # the least share of its due reports that the term has lost
NEW = 0.98  # the share of the other's reports that have come since
TOGETHER, FEWEST_TOGETHER = 5, 3  # times as often as by chance, in so many reports


@dataclass(frozen=True)
class EventsByQuarter(Grouping):
    """All reports, by the `name` of each event and by `quarter`."""

    def entries(self, cases: CaseSlice) -> Entries:
        items, names, texts = named_items(cases, "event", cases.vocabulary("event").labels)
        places = cases.owners("event")[items]
        quarters = periods_of(cases.column("received"), "quarter")[places]
        return Entries(places, {"name": names, "quarter": quarters}, texts)


@dataclass(frozen=True)
class Companions(Grouping):
    """The reports with some events, by the `name` of each of their other events."""

    terms: Terms

    def entries(self, cases: CaseSlice) -> Entries | None:
        if not len(own := cases.matching("event", self.terms)):
            return None
        items = cases.items_of("event", np.unique(cases.owners("event")[own]))
        items = items[~np.isin(items, own)]
        labels, codes = np.unique(cases.block.events["label"][items], return_inverse=True)
        firsts = ("".join(cases.block.labels[label][:1]) for label in labels.tolist())
        keys, texts = text_keys(list(map(name_key, firsts)))
        return Entries(cases.owners("event")[items], {"name": keys[codes]}, texts)


@once
def splits(population: Population, terms: Terms) -> Doubts:
    found, falls = {}, _falls(population, terms)
    for name, since, reports in _newcomers(population, terms) if falls else ():
        if since in falls and falls[since] / 2 <= reports <= 3 * falls[since]:
            text = (
                f"Reports of the event have fallen since {quoted(name)} first appeared, which is "
                "often reported with it and makes up the loss. If the dictionary has split the "
                "term, add the new one and raise the watch's `version`."
            )
            found[f"split into {name}"] = Doubt(text, caveat=False)
    return found


def _falls(population: Population, terms: Terms) -> dict[int, float]:
    """The quarters from which the terms have been scarcer, each with the reports lost since."""
    own, every = occurrence(population, "event", terms).days, population.days_received
    if own.total < STOPPED_MISSING:
        return {}
    quarters = np.unique(periods_of(every.days, "quarter"))[-2 * QUARTERS :]
    edges = np.append(quarters, quarters[-1] + 1)
    ours, theirs = (
        one.running[np.searchsorted(periods_of(one.days, "quarter"), edges)] for one in (own, every)
    )
    found = {}
    for place in range(max(len(quarters) - QUARTERS, 1), len(quarters)):
        start = max(place - QUARTERS, 0)
        before, growth = ours[place] - ours[start], _growth(theirs, start, place)
        due, lost = before * growth, before * growth - (ours[-1] - ours[place])
        if lost >= max(LOST * due, STOPPED_MISSING / 2, 3 * np.sqrt(due * (1 + growth))):
            found[int(quarters[place])] = float(lost)
    return found


def _growth(running: Array, start: int, place: int) -> float:
    return float((running[-1] - running[place]) / (running[place] - running[start]))


def _newcomers(population: Population, terms: Terms) -> list[tuple[str, int, int]]:
    """The terms that are often reported with these: each name, its first quarter and reports."""
    companions, own = population.of(Companions(terms)), occurrence(population, "event", terms).days
    excluded, found = set(map(spelling_key, terms.exclude)), []
    often = np.flatnonzero(companions["now"] >= FEWEST_TOGETHER)
    by_name = population.of(EventsByQuarter()).derived(_beginnings) if len(often) else {}
    for key, together in zip(
        companions["name"][often].tolist(), companions["now"][often], strict=True
    ):
        since, reports = by_name.get(key, (0, 0))
        by_chance = reports * own.total / population.unfiltered
        if together >= TOGETHER * by_chance and spelling_key(companions.texts[key]) not in excluded:
            found.append((companions.texts[key], since, reports))
    return sorted(found)


def _beginnings(events: Histogram) -> dict[int, tuple[int, int]]:
    """For each name, the last quarter from which nearly all its reports date, and their number."""
    order = np.lexsort((-events["quarter"], events["name"]))
    names, quarters, reports = (events[key][order] for key in ("name", "quarter", "now"))
    keys, starts, own = np.unique(names, return_index=True, return_inverse=True)
    running = reports.cumsum()
    running -= (running - reports)[starts][own]
    is_enough = running >= NEW * np.bincount(own, reports)[own]
    first = np.flatnonzero(is_enough)[np.unique(own[is_enough], return_index=True)[1]]
    since = zip(quarters[first].tolist(), running[first].tolist(), strict=True)
    return dict(zip(keys.tolist(), since, strict=True))
