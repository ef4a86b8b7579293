"""Doubts about case reports. Those that alerts carry give no counts, which may be masked."""

from collections.abc import Callable
from functools import partial

import numpy as np
from rapidfuzz import fuzz

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.occurrence import LISTED, Occurrence, near_misses
from monitor.designs.cases.population import Population, What, countries, once_per_population
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.terms import Terms
from monitor.errors import nearest, quoted
from monitor.records.cases.blocks import NO_DAY, NO_DOSE, ROLES, SERIOUSNESS, SEXES, Array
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


@once_per_population
def _any_after(population: Population, product: Terms, day: int, batch: int) -> bool:
    places = population.having("product", product)
    rows = population.rows[places[population.received[places] > day]]
    return bool((population.index.rows["batch"][rows] > batch).any())


def several_countries(step: CasesAtStep) -> Doubts:
    """For a design with a denominator, which is seldom that of the whole world."""
    population = step.population
    if population.filter.country or not len(step.with_both):
        return {}
    found = countries(population.index, population.rows[step.with_both])
    commonest = np.unique(found, return_counts=True)[1].max()
    text = (
        "The cases do not all give the same country, so some may be from outside the population "
        "of the doses or person-time. That favours a signal. Name its countries in the watch's "
        "`filter`, as in {country: US}, and raise its `version`."
    )
    return {"countries": Doubt(text)} if commonest <= (1 - ABROAD) * len(found) else {}


def about_terms(population: Population, product: Terms, event: Terms) -> list[str]:
    """Sentences about the terms that never occur or no longer do, and those that nearly match."""
    if not len(population.unfiltered):
        return []
    absent = _absent(population, "product", product) + _absent(population, "event", event)
    near = _near(population, "product", product) + _near(population, "event", event)
    return absent + near + list(map(about_a_stop, stopped_terms(population, product, event)))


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


@once_per_population
def _stopped(population: Population, what: What, terms: Terms) -> list[str]:
    names = population.keys(what, terms)
    return list(filter(Occurrence(population, what, terms).has_stopped, names))


@once_per_population
def _absent(population: Population, what: What, terms: Terms) -> list[str]:
    """A sentence for each name or pattern that no report has ever had."""
    single = {name: Terms(names=(name,)) for name in terms.names}
    single |= {pattern: Terms(patterns=(pattern,)) for pattern in terms.patterns}
    absent = [key for key, one in single.items() if not len(Occurrence(population, what, one).ever)]
    found = []
    for key in absent[:LISTED]:
        closest = nearest(key, _names_in_use(population, what))
        is_near = closest is not None and fuzz.WRatio(key, name_key(closest)) >= NEAR
        hint = f" The nearest that does is {quoted(closest)}." if is_near else ""
        found.append(f"The {what} {quoted(key)} never occurs.{hint}")
    if len(absent) > LISTED:
        found.append(f"Nor do {len(absent) - LISTED:,} more of its terms.")
    return found


@once_per_population
def _names_in_use(population: Population, what: What) -> set[str]:
    labels = np.unique(population.item_column(what, "label", population.unfiltered)).tolist()
    return {name for label in labels for name in population.index.labels.values[label]}


def missing_fields(population: Population, needed: list[str]) -> dict[str, str]:
    """A sentence for each field that the filter or the design needs, and reports no longer give."""
    filtered_on = {
        "age": population.filter.age,
        "sex": population.filter.sex,
        "seriousness": population.filter.serious is not None,
        "country": population.filter.country,
        "dose number": population.filter.dose,
        "product's role": population.filter.role,
    }
    return {
        field: f"None of the latest reports gives the {field}, which this watch needs. "
        "If a column has been renamed, name it under the feed's `columns`, "
        "and send those reports again in a changed file."
        for field in (*filter(filtered_on.get, filtered_on), *needed)
        if len(population.unfiltered) >= FEWEST and _is_missing(population, field)
    }


@once_per_population
def _is_missing(population: Population, field: str) -> bool:
    """Whether no report gives the field, in the batches that brought the last `FEWEST` reports."""
    columns, rows = population.index.rows, population.unfiltered
    batches = columns["batch"][rows]
    latest = rows[batches >= np.sort(batches)[-FEWEST]]
    of = partial(population.item_column, rows=latest)
    unknown: dict[str, Callable[[], Array]] = {
        "age": lambda: np.isnan(columns["age"][latest]),
        "sex": lambda: columns["sex"][latest] == SEXES.index("unknown"),
        "seriousness": lambda: columns["serious"][latest] == SERIOUSNESS.index(None),
        "country": lambda: countries(population.index, latest) == "",
        "dose number": lambda: of("product", "dose") == NO_DOSE,
        "product's role": lambda: of("product", "role") == ROLES.index("unknown"),
        "date of exposure": lambda: of("product", "given") == NO_DAY,
        "date of onset": lambda: of("event", "onset") == NO_DAY,
    }
    return bool(unknown[field]().all())
