"""Doubts about case reports. Those that alerts carry give no counts, which may be masked."""

import numpy as np
from rapidfuzz import fuzz

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.groupings import LISTED, Batches, LeftOut, NamesInUse, Occurring
from monitor.designs.cases.occurrence import near_misses, occurrence
from monitor.designs.cases.population import Population
from monitor.designs.cases.slices import matching_names, once
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.terms import Terms
from monitor.errors import nearest, quoted
from monitor.records.arrays import Array
from monitor.records.cases.blocks import What
from monitor.records.cases.vocabulary import Vocabulary
from monitor.records.names import name_key

FEWEST = 10  # a field counts as missing only if at least this many recent reports all lack it
ABROAD = 0.05  # the share of cases from other countries that is worth telling
NEAR = 87  # the similarity, out of 100, at which a name is suggested for one that never occurs


def future_dates(step: CasesAtStep) -> list[str]:
    """A doubt if a new report is dated in the future. A day's grace allows for time zones."""
    text = (
        "A report of the product is dated as received in the future. "
        "It is not counted until that day, or until it is corrected."
    )
    tomorrow = step.calendar.today.toordinal() + 1
    return [text] if _any_after(step.population, step.product, tomorrow, step.since) else []


@once
def _any_after(population: Population, product: Terms, day: int, batch: int) -> bool:
    if not occurrence(population, "product", product).passing.after(day):
        return False
    new = population.count_since(Occurring("product", product, population.filter), batch)
    return bool(((new["day"] > day) & (new["passes"] > 0) & (new["ever"] > 0)).any())


def several_countries(step: CasesAtStep) -> Doubts:
    """For a design with a denominator, which is seldom that of the whole world."""
    population = step.population
    if population.filter.country or not len(step.cases):
        return {}
    found = step.cases.country
    commonest = np.unique(found, return_counts=True)[1].max()
    text = (
        "The cases do not all give the same country, so some may be from outside the population "
        "of the doses or person-time. That favours a signal. Name its countries in the watch's "
        "`filter`, as in {country: US}, and raise its `version`."
    )
    return {"countries": Doubt(text)} if commonest <= (1 - ABROAD) * len(found) else {}


def about_terms(population: Population, product: Terms, event: Terms) -> list[str]:
    """Sentences about terms that never occur, no longer do or nearly match, and the filter."""
    if not population.unfiltered:
        return []
    absent = _absent(population, "product", product) + _absent(population, "event", event)
    near = _near(population, "product", product) + _near(population, "event", event)
    stopped = map(about_a_stop, stopped_terms(population, product, event))
    return [*absent, *near, *stopped, *_left_out(population, product, event)]


def _left_out(population: Population, product: Terms, event: Terms) -> list[str]:
    found = population.of(LeftOut(product, event, population.filter))
    return [
        f"Cases that the `filter` leaves out, and that give no {field} that can be read: {n:,}."
        for field in population.filter.fields
        if (n := int(found["now"] @ found[f"no {field}"]))
    ]


def _near(population: Population, what: What, terms: Terms) -> list[str]:
    found = near_misses(population, what, terms)
    listed = ", ".join(f"{quoted(name)} ({reports:,})" for name, reports in found.items())
    advice = "In a definition, list those that you mean as `terms`, and the others as `exclude`."
    return [f"Like the {what}, but not counted: {listed}. {advice}"] if found else []


def stopped_terms(population: Population, product: Terms, event: Terms) -> list[str]:
    """The names that were in use and no longer are, as after a change of dictionary."""
    return (_stopped(population, "product", product) + _stopped(population, "event", event))[
        :LISTED
    ]


def about_a_stop(term: str) -> str:
    return (
        f"The term {quoted(term)} has stopped occurring, while other reports go on. "
        "If it has been renamed or recoded, add the new term and raise the watch's `version`."
    )


@once
def _stopped(population: Population, what: What, terms: Terms) -> list[str]:
    reports = occurrence(population, what, terms)
    return list(filter(reports.has_stopped, reports.names))


@once
def _absent(population: Population, what: What, terms: Terms) -> list[str]:
    """A sentence for each name or pattern that no report has ever had."""
    single = {name: Terms(names=(name,)) for name in terms.names}
    single |= {pattern: Terms(patterns=(pattern,)) for pattern in terms.patterns}
    known = Vocabulary([(0, occurrence(population, what, terms).names)])
    absent = [key for key, one in single.items() if not matching_names(known, what, one)]
    found = []
    for key in absent[:LISTED]:
        closest = nearest(key, _names_in_use(population, what))
        is_near = closest is not None and fuzz.WRatio(key, name_key(closest)) >= NEAR
        hint = f" The nearest that does is {quoted(closest)}." if is_near else ""
        found.append(f"The {what} {quoted(key)} never occurs.{hint}")
    if len(absent) > LISTED:
        found.append(f"Nor do {len(absent) - LISTED:,} more of its terms.")
    return found


@once
def _names_in_use(population: Population, what: What) -> list[str]:
    names = population.of(NamesInUse(what))
    return list(names.by_text("name", names["now"]))


def fields_used(population: Population, needed: list[str]) -> Batches:
    """The reports by batch, and by which they give of the fields that a watch uses."""
    return Batches(tuple(dict.fromkeys((*population.filter.fields, *needed))))


def missing_fields(population: Population, needed: list[str]) -> dict[str, str]:
    """A sentence for each field that the filter or the design needs, and reports no longer give."""
    used = fields_used(population, needed)
    return {
        field: f"None of the latest reports gives the {field}, which this watch needs. "
        "If a column has been renamed, name it under the feed's `columns`, "
        "and send those reports again in a changed file."
        for field in (_missing(population, used) if population.unfiltered >= FEWEST else ())
    }


@once
def _missing(population: Population, used: Batches) -> list[str]:
    """The fields that no report gives, in the batches that brought the last `FEWEST` reports."""
    found = population.of(used)
    own = latest(found["batch"], found["now"])
    return [field for field in used.fields if not found[f"gives {field}"][own].any()]


def latest(times: Array, reports: Array) -> Array:
    """Which cells are in the last batches, or on the last days, that have `FEWEST` reports."""
    order = np.argsort(times)[::-1]
    first = times[order[np.searchsorted(reports[order].cumsum(), FEWEST)]]
    return np.asarray((times >= first) & (reports > 0))


def never_kept(population: Population, needed: list[str]) -> Doubts:
    """Whether the filter leaves out reports only because an earlier release kept less of them."""
    found = population.of(fields_used(population, needed))
    brief = (found["brief"] > 0) & (found["now"] > 0)
    return {
        f"{field} not kept": Doubt(
            f"Some reports were stored before aemonitor kept their {field}, so this watch's "
            "`filter` leaves them out. Put their files in the feed again, to fill it in."
        )
        for field in ("outcome", "lot", "country", "reporter")
        if field in population.filter.fields
        and brief.any()
        and not found[f"gives {field}"][brief].any()
    }
