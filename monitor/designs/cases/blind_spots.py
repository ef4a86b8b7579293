"""Why case reports could not show a rise in the risk. The sentences give no counts."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from monitor.designs.cases import doubts
from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.missing_fields import FEWEST
from monitor.designs.cases.population import Population, among, distinct
from monitor.designs.shared.doubts import Doubt, blind_spot
from monitor.designs.shared.terms import Terms
from monitor.errors import quoted
from monitor.records.cases.blocks import Array
from monitor.records.names import alike_names, is_respelt
from monitor.stats.rhythm import longest_pause

# A product that no report names is not merely rare after so many days, or reports.
UNNAMED_DAYS, UNNAMED_REPORTS = 182, 10_000
SETTLED_DAYS, SETTLED_REPORTS = 14, 30  # or after both of these, where no other product is rare
COMMON = 20  # reports with a longer form of an event's name, for the short one not to be just rare
UNFILTERED = 100  # reports, for a filter that passes none not to be just strict
LAPSES_AFTER = 182  # days, for a loss of only some of the reports
LATELY = 0.03, 0.06, 0.12, 0.25, 0.5  # of all reports
DRAINED = 2 / 3  # of a name's reports, for it to have given way to another
MATERIAL = 0.25  # of a definition's reports

Spots = dict[str, Doubt]


class _Silence(NamedTuple):
    since: int
    """The day of the last report."""
    missing: float
    """How many reports were to be expected since, going by the others."""


def blind_spots(step: CasesAtStep) -> Spots:
    population, found = step.population, Spots()
    if not len(population.all_rows):
        return found
    for what, terms in ("product", step.product), ("event", step.event):
        make = partial(_of_terms, population, what, terms, step.today)
        found |= population.shared(("blind", what, terms, step.today), make)
    if not len(population) and _filter_has_had_its_chance(population):
        found["filter"] = blind_spot("names", "No report passes the watch's `filter`.")
    return found


def _of_terms(population: Population, what: str, terms: Terms, today: date) -> Spots:
    coded = any(not _is_worded((name,)) for name in (*terms.names, *terms.patterns))
    unusable = partial(_unusable, population, what, coded, today)
    found = dict(population.shared(("unusable", what, coded, today), unusable))
    ever = doubts.rows_with(population, getattr(population.index, f"{what}s"), terms)
    if len(ever):
        found |= _stopped(population, what, terms, today, ever)
    elif text := _unmatched(population, what, terms, today):
        found[f"no {what}"] = blind_spot("names", text)
    return found


def _unmatched(population: Population, what: str, terms: Terms, today: date) -> str | None:
    """A rare event may well have no report, so only a name like its own speaks against it."""
    lead = f"No report has the {what} {_named(terms)}"
    remedy = "Correct the name, or give both in a definition, and raise the watch's `version`."
    items = getattr(population.index, f"{what}s")
    for key in terms.names[: doubts.LISTED]:
        for other in alike_names(key, population.index.labels_by_key)[: doubts.LISTED]:
            reports = len(doubts.rows_with(population, items, Terms(names=(other,))))
            fewest = COMMON if what == "event" and not is_respelt(key, other) else 1
            if reports >= fewest and other not in terms.exclude:
                return f"{lead}, but some have {quoted(other)}. {remedy}"
    if what == "product" and population.shared(
        ("all named", today), lambda: _all_named(population, today)
    ):
        return f"{lead}. If it is in use, the source calls it something else. {remedy}"
    return None


def _all_named(population: Population, today: date) -> bool:
    """Whether every product in use should have had a report by now."""
    days, reports = population.newest(today) - population.days_received[0], len(population.all_rows)
    if days >= UNNAMED_DAYS or reports >= UNNAMED_REPORTS:
        return True
    index = population.index
    labels = index.products["label"][index.items_of("products", population.all_rows)]
    each = np.bincount(labels)
    is_any_rare = ((each > 0) & (each < FEWEST)).any()
    return bool(days >= SETTLED_DAYS and reports >= SETTLED_REPORTS and not is_any_rare)


def _stopped(population: Population, what: str, terms: Terms, today: date, ever: Array) -> Spots:
    remedy = "If it has been renamed or recoded, add the new name and raise the watch's `version`."
    days = _days(population, what, terms, today)
    recoded = doubts.all_recoded(population, ever)
    silence = _silence(population, days, today)
    if silence or recoded:
        when = f"since {date.fromordinal(silence.since)}" if silence else "any more"
        text = f"No report has had the {what} {_named(terms)} {when}, while others go on. {remedy}"
        received = population.index.rows["received"][ever[among(ever, population.all_rows)]]
        if silence and (received > silence.since).sum() >= silence.missing / 2:
            text = (
                f"Reports with the {what} {_named(terms)} go on, but none has passed the watch's "
                f"`filter` {when}. See whether the source still fills in the fields that it uses."
            )
        return {f"{what} stopped": blind_spot("stopped", text)}
    found = {}
    if other := _moved_to(population, what, terms, days, today):
        text = (
            f"Reports of the {what} {_named(terms)} have fallen away, and those of {quoted(other)} "
            f"have risen. {remedy}"
        )
        found[f"{what} moved"] = blind_spot("stopped", text)
    keys = population.keys(terms)
    for key in keys if len(keys) > 1 else ():
        own = _days(population, what, Terms(names=(key,)), today)
        if len(own) and (silence := _silence(population, own, today)):
            before = int(np.searchsorted(days, silence.since, "right"))
            share, lately = len(own) / max(before, 1), population.newest(today) - silence.since
            made_up = len(days) - before > silence.missing * (1 / share - 1 / 2)
            if share >= MATERIAL and lately <= LAPSES_AFTER and not made_up:
                text = (
                    f"The {what} {quoted(key)} has not occurred since "
                    f"{date.fromordinal(silence.since)}, while other reports go on. {remedy}"
                )
                found[f"{what} {key} stopped"] = blind_spot("stopped", text)
    return found


def _moved_to(
    population: Population, what: str, terms: Terms, days: Array, today: date
) -> str | None:
    """A like name that has gained what these terms have lately lost."""
    every = population.days_received
    for share in LATELY:
        day = every[int(len(every) * (1 - share))]
        before = int(np.searchsorted(every, day))
        ratio = (len(every) - before) / max(before, 1)
        lost, due = _loss(days, day, ratio)
        if not before or due < doubts.STOPPED_MISSING or lost < DRAINED * due:
            continue
        for key in terms.names[: doubts.LISTED]:
            for other in alike_names(key, population.index.labels_by_key)[: doubts.LISTED]:
                theirs = _days(population, what, Terms(names=(other,)), today)
                is_stray = not (terms.matches(other) or other in terms.exclude)
                if is_stray and -_loss(theirs, day, ratio)[0] >= lost / 2:
                    return other
    return None


def _loss(days: Array, day: int, ratio: float) -> tuple[float, float]:
    """How many reports are missing from a day on, of those due by their earlier share."""
    earlier = int(np.searchsorted(days, day))
    return earlier * ratio - (len(days) - earlier), earlier * ratio


def _days(population: Population, what: str, terms: Terms, today: date) -> Array:
    """The days on which the reports with these terms were received, in order."""
    matches = population.products(terms) if what == "product" else population.events(terms, True)
    days = np.sort(population.received[distinct(matches.places)])
    return days[days <= population.newest(today)]


def _silence(population: Population, days: Array, today: date) -> _Silence | None:
    """It must be too long both by the calendar and by the other reports, whose number may surge."""
    newest = population.newest(today)
    if len(days) < doubts.STOPPED_AFTER or days[-1] == newest:
        return None
    before, every = np.searchsorted(population.days_received, [days[-1], newest], "right")
    missing = (every - before) * len(days) / before
    pause = longest_pause(np.diff(distinct(days)).tolist())
    if missing < doubts.STOPPED_MISSING or newest - days[-1] <= pause:
        return None
    return _Silence(int(days[-1]), float(missing))


def _unusable(population: Population, what: str, coded: bool, today: date) -> Spots:
    """Batches in which no report has a product or an event, or only codes for a watch in words."""
    index, rows, name = population.index, population.all_rows, f"{what}s"

    def lacks(row: int) -> bool:
        labels = getattr(index, name)["label"][index.items_of(name, np.array([row]))].tolist()
        names = [one for label in labels for one in index.labels.values[label] if one]
        return not (names and (coded or _is_worded(tuple(names))))

    lead = f"has a usable {what}: there is none, or only a code where the watch has words."
    remedy = "Check the feed's `format` and `columns`, and send the reports again or void them."
    batches = index.rows["batch"][rows]
    if len(rows) >= FEWEST and all(map(lacks, rows[: -FEWEST - 1 : -1].tolist())):
        return {f"{what} unusable": blind_spot("unusable", f"No recent report {lead} {remedy}")}
    for start, end in _latest_batches(batches):
        newest = index.rows["received"][rows[start:end]].max()
        lapsed = end < len(rows) and population.newest(today) - newest > LAPSES_AFTER
        if not lapsed and all(map(lacks, rows[start:end])):
            text = f"No report of batch {batches[start]} {lead} {remedy}"
            return {f"{what} unusable": blind_spot("unusable", text)}
    return {}


def _latest_batches(batches: Array) -> Iterator[tuple[int, int]]:
    """Where each of the last hundred that have several reports starts and ends, the last first."""
    edges = np.flatnonzero(np.diff(batches, prepend=-1, append=-1))
    several = np.flatnonzero(np.diff(edges) > 1)[:-101:-1]
    return zip(edges[several].tolist(), edges[several + 1].tolist(), strict=True)


def _is_worded(names: tuple[str, ...]) -> bool:
    return any(letter.isalpha() for name in names for letter in name)


def _filter_has_had_its_chance(population: Population) -> bool:
    begins = population.chosen.received_from
    return int((population.days_received >= (begins or date.min).toordinal()).sum()) >= UNFILTERED


def _named(terms: Terms) -> str:
    first, *others = (*terms.names, *terms.patterns)
    return f"{quoted(first)} or any other of its terms" if others else quoted(first)
