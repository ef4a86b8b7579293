"""Blind spots: why case reports could not show a rise in the risk. The sentences give no counts."""

from collections.abc import Mapping
from datetime import date
from typing import get_args

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.days import DayCounts
from monitor.designs.cases.doubts import FEWEST, fields_used, latest, missing_fields
from monitor.designs.cases.groupings import (
    USABLE,
    Batches,
    NamesInUse,
    Occurring,
    Received,
    is_worded,
)
from monitor.designs.cases.occurrence import STOPPED_MISSING, Occurrence, occurrence
from monitor.designs.cases.population import Population
from monitor.designs.cases.slices import once
from monitor.designs.shared.doubts import Doubts, blind_spot
from monitor.designs.shared.terms import Terms
from monitor.errors import quoted
from monitor.records.cases.blocks import What
from monitor.records.names import is_respelt

# A product that no report names is not merely rare after so many days, or reports.
UNNAMED_DAYS, UNNAMED_REPORTS = 182, 10_000
SETTLED_DAYS, SETTLED_REPORTS = 14, 30  # or after both of these, where no other product is rare
COMMON = 20  # reports that a longer form of an unreported event's name needs, to be suggested
UNFILTERED = 100  # a filter that passes none of this many reports is a blind spot
LAPSES_AFTER = 182  # days after which the loss of only some reports is no longer a blind spot
LATELY = 0.03, 0.06, 0.12, 0.25, 0.5  # shares of all reports that `_moved` tries as "lately"
DRAINED = 2 / 3  # the share of its due reports that a name must lose to seem replaced
MATERIAL = 0.25  # a name that stops matters if it had this share of its definition's reports
LATEST_BATCHES = 100  # how many batches of several reports are searched for an unusable one

_IF_RENAMED = "If it has been renamed or recoded, add the new name and raise the watch's `version`."


def blind_spots(step: CasesAtStep, batches: Batches) -> Doubts:
    population, newest = step.population, step.newest
    if not population.unfiltered:
        return {}
    found = _of_terms(population, "product", step.product, newest, batches)
    found = found | _of_terms(population, "event", step.event, newest, batches)
    return found | _of_the_filter(population)


def of_scan(
    population: Population,
    products: Mapping[str, Terms],
    defined: Mapping[str, Terms],
    has_dictionary: bool,
    today: date,
) -> Doubts:
    """A scan takes up any name by itself, but for those in its `products` and definitions."""
    filter, batches, found = population.filter, fields_used(population, []), {}
    named = (
        Occurring(what, one, filter)
        for what in get_args(What)
        for one in (*products.values(), *defined.values())
    )
    population.count([Received(filter), batches, *named])  # in one pass
    if not population.unfiltered:
        return {}
    newest = population.newest(today)
    for what in get_args(What):  # codes serve as well as words, unless they take over from them
        had_words = (population.received["usable"] & USABLE[what, True]).any()
        if text := _unusable(
            population, what, bool(has_dictionary or not had_words), newest, batches
        ):
            found[f"{what} unusable"] = blind_spot("unusable", text)
    for name, terms in {**defined, **products}.items():
        is_product = name in products or occurrence(population, "product", terms).ever
        own = _of_terms(population, "product" if is_product else "event", terms, newest, batches)
        found |= {f"{key} {name}": doubt for key, doubt in own.items()}
    for field, text in missing_fields(population, []).items():
        found[f"no {field}"] = blind_spot("unusable", text)
    return found | _of_the_filter(population)


def unreported(population: Population, defined: Mapping[str, Terms]) -> list[str]:
    """The definitions that no report has, as a product or as an event."""
    return [
        name
        for name, terms in defined.items()
        if not any(occurrence(population, what, terms).ever for what in get_args(What))
    ]


def _of_the_filter(population: Population) -> Doubts:
    begins = (population.filter.received_from or date.min).toordinal()
    if not len(population) and population.days_received.after(begins - 1) >= UNFILTERED:
        return {"filter": blind_spot("names", "No report passes the watch's `filter`.")}
    return {}


@once
def _of_terms(
    population: Population, what: What, terms: Terms, newest: int, batches: Batches
) -> Doubts:
    """The terms' blind spots. Here and below, `newest` is the day of the newest report of all."""
    found, reports = {}, occurrence(population, what, terms)
    coded = any(not is_worded(name) for name in (*terms.names, *terms.patterns))
    if text := _unusable(population, what, coded, newest, batches):
        found[f"{what} unusable"] = blind_spot("unusable", text)
    if not reports.ever:
        if text := _never_named(reports, newest):
            found[f"no {what}"] = blind_spot("names", text)
    elif text := _all_stopped(reports, newest):
        found[f"{what} stopped"] = blind_spot("stopped", text)
    else:
        found |= _moved(reports, newest) | _some_stopped(reports, newest)
    return found


def _never_named(reports: Occurrence, newest: int) -> str | None:
    """Say if terms with no report seem misnamed. An event may be rare, so it needs a like name."""
    lead = f"No report has {_named(reports)}"
    remedy = "Correct the name, or give both in a definition, and raise the watch's `version`."
    for name, other, theirs in reports.like_names():
        fewest = COMMON if reports.what == "event" and not is_respelt(name, other) else 1
        if theirs.ever >= fewest:
            return f"{lead}, but some have {quoted(other)}. {remedy}"
    if reports.what == "product" and _all_named(reports.population, newest):
        return f"{lead}. If it is in use, the source calls it something else. {remedy}"
    return None


@once
def _all_named(population: Population, newest: int) -> bool:
    """Whether every product in use should have had a report by now."""
    days, reports = newest - population.days_received.day_of(0), population.unfiltered
    if days >= UNNAMED_DAYS or reports >= UNNAMED_REPORTS:
        return True
    each = population.of(NamesInUse("product"))["now"]
    is_any_rare = ((each > 0) & (each < FEWEST)).any()
    return bool(days >= SETTLED_DAYS and reports >= SETTLED_REPORTS and not is_any_rare)


def _all_stopped(reports: Occurrence, newest: int) -> str | None:
    silence = reports.silence(newest)
    if not (silence or reports.all_recoded()):
        return None
    when = f"since {date.fromordinal(silence.since)}" if silence else "any more"
    if silence and reports.days.after(silence.since) >= silence.missing / 2:
        return (
            f"Reports with {_named(reports)} go on, but none has passed the watch's `filter` "
            f"{when}. See whether the source still fills in the fields that it uses."
        )
    return f"No report has had {_named(reports)} {when}, while others go on. {_IF_RENAMED}"


def _some_stopped(reports: Occurrence, newest: int) -> Doubts:
    """Names that had a material share of a definition's reports, which the rest do not make up."""
    found, names = {}, reports.names
    for name in names if len(names) > 1 else ():
        own = reports.of(name)
        if (silence := own.silence(newest)) and newest - silence.since <= LAPSES_AFTER:
            days = reports.passing.until(newest)
            share = own.passing.through(newest) / max(days.through(silence.since), 1)
            later = days.after(silence.since)
            if share >= MATERIAL and later <= silence.missing * (1 / share - 1 / 2):
                text = (
                    f"The {own.what} {quoted(name)} has not occurred since "
                    f"{date.fromordinal(silence.since)}, while other reports go on. {_IF_RENAMED}"
                )
                found[f"{own.what} {name} stopped"] = blind_spot("stopped", text)
    return found


def _moved(reports: Occurrence, newest: int) -> Doubts:
    """A like name, which the watch does not count, has gained what its terms have lately lost."""
    every, days = reports.population.days_received, reports.passing.until(newest)
    for share in LATELY:
        day = every.day_of(int(every.total * (1 - share)))
        before = every.before(day)
        growth = (every.total - before) / max(before, 1)
        lost, due = _loss(days, day, growth)
        if not before or due < STOPPED_MISSING or lost < DRAINED * due:
            continue
        for _, other, theirs in reports.like_names():
            gained = -_loss(theirs.passing.until(newest), day, growth)[0]
            if gained >= lost / 2:
                text = (
                    f"Reports of {_named(reports)} have fallen away, and those of {quoted(other)} "
                    f"have risen. {_IF_RENAMED}"
                )
                return {f"{reports.what} moved": blind_spot("stopped", text)}
    return {}


def _loss(days: DayCounts, day: int, growth: float) -> tuple[float, float]:
    """How many reports are missing from a day on, and how many were due at this growth."""
    earlier = days.before(day)
    return earlier * growth - (days.total - earlier), earlier * growth


@once
def _unusable(
    population: Population, what: What, coded: bool, newest: int, batches: Batches
) -> str | None:
    """Batches in which no report has a product or an event, or only codes for a watch in words."""
    bit, by_day, found = USABLE[what, not coded], population.received, population.of(batches)
    text = (
        f"has a usable {what}: there is none, or only a code where the watch has words. "
        "Check the feed's `format` and `columns`, and send the reports again or void them."
    )
    for cells, time in (
        ((found, "batch"), (by_day, "day")) if population.unfiltered >= FEWEST else ()
    ):
        if not (cells["usable"][latest(cells[time], cells["now"])] & bit).any():
            return f"No recent report {text}"
    found = found.where(found["now"] > 0)
    numbers, own = np.unique(found["batch"], return_inverse=True)
    usable = np.bincount(own, found["usable"] & bit)
    for batch in np.flatnonzero(np.bincount(own, found["now"]) > 1)[::-1][:LATEST_BATCHES]:
        if not usable[batch]:
            age = newest - found["day"][own == batch].max()
            if batch == len(numbers) - 1 or age <= LAPSES_AFTER:
                return f"No report of batch {numbers[batch]} {text}"
    return None


def _named(reports: Occurrence) -> str:
    first, *others = (*reports.terms.names, *reports.terms.patterns)
    return f"the {reports.what} {quoted(first)}{' or any other of its terms' if others else ''}"
