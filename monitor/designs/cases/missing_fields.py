"""Noticing when reports stop giving a field that a watch needs, as after a column is renamed."""

from collections.abc import Callable
from functools import partial

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.population import Population
from monitor.records.cases.blocks import NO_DAY, NO_DOSE, ROLES, SERIOUSNESS, SEXES, Array

FEWEST = 10  # reports, for a gap not to be chance


def lacking(needed: list[str], step: CasesAtStep) -> list[str]:
    """The needed fields that none of the latest batch's reports gives, nor of the last ten."""
    population = step.population
    return [
        field
        for field in _needed(needed, population)
        if population.shared(("lacking", field), partial(_is_lacking, population, field))
    ]


def is_missing(field: str) -> str:
    return (
        f"None of the latest reports gives the {field}, which this watch needs. "
        "If a column has been renamed, name it under the feed's `columns`, "
        "and send those reports again in a changed file."
    )


def _needed(needed: list[str], population: Population) -> list[str]:
    chosen = population.chosen
    needs = {
        "age": chosen.age,
        "sex": chosen.sex,
        "seriousness": chosen.serious is not None,
        "dose number": chosen.dose,
        "product's role": chosen.role,
    }
    filtered_on = [field for field, needed in needs.items() if needed]
    return list(dict.fromkeys([*filtered_on, *needed]))


def _is_lacking(population: Population, field: str) -> bool:
    index, rows = population.index, population.all_rows
    if len(rows) < FEWEST:
        return False
    batches = index.rows["batch"][rows]
    latest = rows[batches >= np.sort(batches)[-FEWEST]]

    def of(items: str, column: str) -> Array:
        values: Array = getattr(index, items)[column][index.items_of(items, latest)]
        return values

    unknown: dict[str, Callable[[], Array]] = {
        "age": lambda: np.isnan(index.rows["age"][latest]),
        "sex": lambda: index.rows["sex"][latest] == SEXES.index("unknown"),
        "seriousness": lambda: index.rows["serious"][latest] == SERIOUSNESS.index(None),
        "dose number": lambda: of("products", "dose") == NO_DOSE,
        "product's role": lambda: of("products", "role") == ROLES.index("unknown"),
        "date of exposure": lambda: of("products", "given") == NO_DAY,
        "date of onset": lambda: of("events", "onset") == NO_DAY,
    }
    return bool(unknown[field]().all())
