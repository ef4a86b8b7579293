"""From all of a feed's reports down to those that a watch counts, for `aemonitor inspect`."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.population import Population, among, distinct
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError

LISTED = 20


def breakdown(
    step: CasesAtStep, account: Callable[[CasesAtStep], dict[str, Any]]
) -> dict[str, Any]:
    population = step.population
    found: dict[str, Any] = {
        "reports": len(population.all_rows),
        "filtered_out": len(population.all_rows) - len(population),
        "with_product": len(step.with_product),
        "with_event": len(step.with_event),
        "with_both": len(step.with_both),
        "cases": len(step.with_both),
        "controls": None,
        "left_out": {},
        "product_terms": _terms(population, "products", step.product),
        "event_terms": _terms(population, "events", step.event),
        "notes": [],
    }
    try:
        found |= account(step)
    except InputError as error:
        found |= {"cases": None, "notes": [str(error)]}
    found["left_out"] = {why: cases for why, cases in found["left_out"].items() if cases}
    return found


def _terms(population: Population, name: str, terms: Terms) -> dict[str, int]:
    """The commonest terms that match, each with its reports."""

    def count() -> dict[str, int]:
        items = getattr(population.index, name)
        matching = population.items(items, terms)
        reports: Counter[str] = Counter()
        for key in population.keys(terms):
            own = matching[np.isin(items["label"][matching], population.index.labels_by_key[key])]
            reports[key] = int(among(distinct(items["row"][own]), population.rows).sum())
        return dict((+reports).most_common(LISTED))

    return population.shared(("terms", name, terms), count)
