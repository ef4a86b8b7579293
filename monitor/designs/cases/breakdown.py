"""From all of a feed's reports down to those that a watch counts, for `aemonitor inspect`."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.occurrence import LISTED, near_misses
from monitor.designs.cases.population import Population, What, among, distinct, once_per_population
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError


def breakdown(
    step: CasesAtStep, account: Callable[[CasesAtStep], dict[str, Any]]
) -> dict[str, Any]:
    """Count the reports left after each stage. The design's `account` adds those it leaves out."""
    population = step.population
    found: dict[str, Any] = {
        "reports": len(population.unfiltered),
        "filtered_out": len(population.unfiltered) - len(population),
        "with_product": len(step.with_product),
        "with_event": len(step.with_event),
        "with_both": len(step.with_both),
        "cases": len(step.with_both),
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


@once_per_population
def _terms(population: Population, what: What, terms: Terms) -> dict[str, int]:
    """The commonest terms that match, each with its reports."""
    items, matching = population.items(what), population.matching(what, terms)
    reports: Counter[str] = Counter()
    for key in population.keys(what, terms):
        own = matching[np.isin(items["label"][matching], population.index.vocabulary.labels[key])]
        reports[key] = int(among(distinct(items["row"][own]), population.rows).sum())
    return dict((+reports).most_common(LISTED))
