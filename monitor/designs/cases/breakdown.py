"""From all of a feed's reports down to those that a watch counts, for `aemonitor inspect`."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.groupings import LISTED, Matched
from monitor.designs.cases.occurrence import near_misses
from monitor.designs.cases.population import Population
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError
from monitor.records.cases.blocks import What


def breakdown(
    step: CasesAtStep, account: Callable[[CasesAtStep], dict[str, Any]]
) -> dict[str, Any]:
    """Count the reports left after each stage. The design's `account` adds those it leaves out."""
    population = step.population
    found: dict[str, Any] = {
        "reports": population.unfiltered,
        "filtered_out": population.unfiltered - len(population),
        "with_product": reports_with(step, "product"),
        "with_event": reports_with(step, "event"),
        "with_both": len(step.cases),
        "cases": len(step.cases),
        "controls": None,
        "left_out": {},
        "product_terms": _terms(population, "product", step.product),
        "event_terms": _terms(population, "event", step.event),
        "product_near": near_misses(population, "product", step.product),
        "event_near": near_misses(population, "event", step.event),
        "notes": [],
    }
    try:
        found |= account(step)
    except InputError as error:
        found |= {"cases": None, "notes": [str(error)]}
    found["left_out"] = {why: cases for why, cases in found["left_out"].items() if cases}
    return found


def reports_with(step: CasesAtStep, what: What) -> int:
    """The reports that pass the filter and count as having the product, or the event."""
    return int(step.population.of(step.tables(what))["now"].sum())


def _terms(population: Population, what: What, terms: Terms) -> dict[str, int]:
    """The commonest terms that match, each with its reports."""
    matched = population.of(Matched(what, terms, population.filter))
    reports = Counter(matched.by_text("name", matched["now"] * matched["passes"]))
    return dict(reports.most_common(LISTED))
