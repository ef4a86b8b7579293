"""The `reports` design: a two-by-two table for each period and stratum."""

from collections.abc import Iterator
from functools import cache
from math import fsum

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.filters import Strata
from monitor.designs.cases.population import Population
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.paths import TotalsPath, digest, sums_by_look
from monitor.designs.shared.totals import Margins, Totals
from monitor.errors import InputError, nearest, quoted
from monitor.records.cases.blocks import Array, strata_of
from monitor.records.names import name_key
from monitor.records.periods import PeriodUnit
from monitor.stats.disproportionality import disproportionality, stratified, stratum_terms


class _Tables:
    """Each report's table, numbered in the order of their periods. Watches share it."""

    def __init__(self, population: Population, strata: Strata, unit: PeriodUnit) -> None:
        periods = periods_of(population.received, unit).astype(np.int64)
        self.of_report = _numbered(periods)
        for codes in _strata_codes(population, strata) if len(population) else ():
            self.of_report = _numbered(self.of_report * (int(codes.max()) + 1) + codes)
        self.sizes = np.bincount(self.of_report)
        self.periods = np.zeros(len(self.sizes), np.int64)
        self.periods[self.of_report] = periods

    def counts(self, places: Array) -> Array:
        return np.bincount(self.of_report[places], minlength=len(self.sizes))


def path(strata: Strata, step: CasesAtStep) -> TotalsPath:
    """A look for each period in which the product was reported, once a case could have been."""
    population, key = step.population, (strata, step.unit)
    tables = population.shared(key, lambda: _Tables(population, *key))
    products = population.shared((key, 0, step.product), lambda: tables.counts(step.with_product))
    events = population.shared((key, 1, step.event), lambda: tables.counts(step.with_event))
    own = np.flatnonzero((products > 0) & (events > 0))
    periods = tables.periods[own]
    columns = [one[own] for one in (tables.sizes, products, events, tables.counts(step.with_both))]
    looks = np.unique(tables.periods[products > 0])
    looks = looks[looks >= periods[0]] if len(own) else looks[:0]
    ends = np.append(0, np.searchsorted(periods, looks, "right"))
    crude = [sums_by_look(one, tables.periods, looks) for one in (tables.sizes, products, events)]

    @cache
    def terms() -> Array:
        return stratum_terms(*columns).cumsum(axis=0)

    def totals(index: int, before: Totals | None) -> Totals:
        before = before or Totals("", 0, 0, expected=0.0)
        rows = np.array([one[ends[index] : ends[index + 1]] for one in columns]).T.tolist()
        a = before.cases + sum(row[3] for row in rows)
        reports, with_product, with_event = (int(one[index]) for one in crude)
        cells = a, with_product - a, with_event - a, reports - with_product - with_event + a
        return Totals(
            step.calendar.name(int(looks[index])),
            a,
            before.information + sum(row[2] for row in rows),
            expected=(before.expected or 0.0) + fsum(row[1] * row[2] / row[0] for row in rows),
            margins=tuple(Margins(*row[:3]) for row in rows),
            details={
                **stratified(terms()[ends[index + 1] - 1]),
                "two_by_two": list(cells),
                **disproportionality(*cells),
            },
        )

    hashes = np.diff(sums_by_look(digest(*columns), periods, looks), prepend=np.uint64(0))
    waiting = None
    if len(population) and not len(looks):
        waiting = "No period and stratum has had reports of both the product and the event."
    return TotalsPath(looks, totals, hashes, shown=digest(*crude), waiting=waiting)


def _numbered(keys: Array) -> Array:
    """Each key's rank among the distinct ones."""
    if not len(keys) or np.ptp(keys) > 4 * len(keys) + 100_000:
        return np.unique(keys, return_inverse=True)[1]
    keys = keys - keys.min()
    ranks: Array = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    return ranks


def _strata_codes(population: Population, strata: Strata) -> Iterator[Array]:
    """Codes that sort alike in every process, so that sums are taken in one order."""
    places = np.arange(len(population))
    if strata.age:
        ages = population.column("age", places)
        yield np.where(np.isnan(ages), 0, 1 + np.searchsorted(strata.age, ages, "right"))
    for name in ("sex", "serious"):
        if getattr(strata, name):
            yield population.column(name, places)
    for name in strata.named:
        labels, own = np.unique(population.column("strata", places), return_inverse=True)
        values = [_values(population, label).get(name_key(name), "") for label in labels.tolist()]
        if not any(values):
            _check_is_known(population, name)
        yield np.unique(values, return_inverse=True)[1][own]


def _values(population: Population, label: int) -> dict[str, str]:
    pairs = strata_of(population.index.labels.values[label])
    return {name_key(name): name_key(value) for name, value in pairs}


def _check_is_known(population: Population, name: str) -> None:
    """A mistyped name would leave the watch unstratified, and nobody would know."""
    labels = np.unique(population.index.rows["strata"][population.all_rows]).tolist()
    known = {key for label in labels for key in _values(population, label)}
    if name_key(name) not in known:
        hint = f"Did you mean {quoted(nearest(name, known))}?" if known else ""
        raise InputError(
            f"No report has a stratum named {quoted(name)}.",
            hint or "List that column under the feed's `strata`.",
        )
