"""Signs that a watch is not seeing what it should. Notices give no counts, which may be masked."""

import numpy as np
from rapidfuzz import fuzz

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.cases.population import Population, among, distinct
from monitor.designs.shared.terms import Terms
from monitor.errors import nearest, quoted
from monitor.records.cases.blocks import Array
from monitor.records.cases.index import Items
from monitor.records.names import name_key

# A term has stopped once it has been in this many reports, and this many more were to be expected.
STOPPED_AFTER = 10
STOPPED_MISSING = 20
LISTED = 20
NEAR = 87  # of 100, for a name to be offered in the place of another


def future_dates(step: CasesAtStep) -> list[str]:
    """Of the reports that have just come. A day's grace allows for time zones."""
    population = step.population

    def any_ahead() -> bool:
        ahead = step.with_product[
            population.received[step.with_product] > step.today.toordinal() + 1
        ]
        return bool((population.column("batch", ahead) > step.since).any())

    if not population.shared(("ahead", step.product, step.since), any_ahead):
        return []
    return [
        "A report of the product is dated as received in the future. "
        "It is not counted until that day, or until it is corrected."
    ]


def nothing_matches(step: CasesAtStep) -> str | None:
    if not len(step.population.all_rows):
        return None
    if not len(step.population):
        return "No report passes the filter."
    for what, places in ("product", step.with_product), ("event", step.with_event):
        if not len(places):
            filtered = step.population.chosen != CaseFilter()
            return f"No report {'that passes the filter ' * filtered}has the {what}."
    return None


def about_terms(population: Population, product: Terms, event: Terms) -> list[str]:
    """Sentences about the terms that never occur, or no longer do."""
    if not len(population.all_rows):
        return []
    return [
        *_absent(population, "products", product),
        *_absent(population, "events", event),
        *map(has_stopped, stopped_terms(population, product, event)),
    ]


def stopped_terms(population: Population, product: Terms, event: Terms) -> list[str]:
    """Terms that were in use and no longer are, as after a change of dictionary."""
    found = _stopped(population, "products", product) + _stopped(population, "events", event)
    return found[:LISTED]


def has_stopped(term: str) -> str:
    return (
        f"The term {quoted(term)} has stopped occurring, while other reports go on. "
        "If it has been renamed or recoded, add the new term and raise the watch's `version`."
    )


def _absent(population: Population, name: str, terms: Terms) -> list[str]:
    """A sentence for each name or pattern that none of the "products" or "events" has had."""

    def sentences() -> list[str]:
        items = getattr(population.index, name)
        single = {key: Terms(names=(key,)) for key in terms.names}
        single |= {pattern: Terms(patterns=(pattern,)) for pattern in terms.patterns}
        absent = [key for key, one in single.items() if not len(rows_with(population, items, one))]
        found = [_never(population, name, key) for key in absent[:LISTED]]
        more = f"Nor do {len(absent) - LISTED:,} more of its terms."
        return [*found, more] if len(absent) > LISTED else found

    return population.shared(("absent", name, terms), sentences)


def _never(population: Population, name: str, key: str) -> str:
    def in_use() -> set[str]:
        index = population.index
        labels = getattr(index, name)["label"][index.items_of(name, population.all_rows)]
        return {one for label in np.unique(labels).tolist() for one in index.labels.values[label]}

    closest = nearest(key, population.shared(("in use", name), in_use))
    is_near = closest is not None and fuzz.WRatio(key, name_key(closest)) >= NEAR
    hint = f" The nearest that does is {quoted(closest)}." if is_near else ""
    return f"The {name.removesuffix('s')} {quoted(key)} never occurs.{hint}"


def _stopped(population: Population, name: str, terms: Terms) -> list[str]:
    items = getattr(population.index, name)

    def keys() -> list[str]:
        return [
            key for key in population.keys(terms) if _has_stopped(population, items, key, terms)
        ]

    return population.shared(("stopped", name, terms), keys)


def _has_stopped(population: Population, items: Items, key: str, terms: Terms) -> bool:
    """It has not if the other `terms` have gained what it has lost."""
    rows = rows_with(population, items, Terms(names=(key,)))
    days = _days_received(population, rows)
    if not len(days):
        return all_recoded(population, rows)
    every = population.days_received
    until_last = int(np.searchsorted(every, days.max(), "right"))
    times = (len(every) - until_last) / until_last
    if len(days) < STOPPED_AFTER or len(days) * times < STOPPED_MISSING:
        return False
    later = _days_received(population, rows_with(population, items, terms)) > days.max()
    return bool(later.sum() < ((~later).sum() - len(days) / 2) * times)


def _days_received(population: Population, rows: Array) -> Array:
    days: Array = population.index.rows["received"][rows[among(rows, population.all_rows)]]
    return days


def all_recoded(population: Population, rows: Array) -> bool:
    """Whether many cases once had these rows and none does now, as after a new download."""
    if among(rows, population.all_rows).any():
        return False
    return len(np.unique(population.index.rows["case"][rows])) >= STOPPED_AFTER


def rows_with(population: Population, items: Items, terms: Terms) -> Array:
    """The rows that have ever stood for a case with these terms, whatever the filter."""
    rows = distinct(items["row"][population.items(items, terms)])
    found: Array = rows[among(rows, population.ever)]
    return found
