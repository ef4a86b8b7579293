"""The `reports` design: a two-by-two table for each period and stratum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
    """Which table each report is in. Tables are numbered in the order of their periods."""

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


def add_tables(before: Totals | None, period: str, tables: Sequence[Sequence[int]]) -> Totals:
    """The totals after a period's tables. Each is its `Margins`, followed by its cases."""
    before, margins = before or Totals("", 0, 0), tuple(Margins(*table[:3]) for table in tables)
    cases = before.cases + sum(table[3] for table in tables)
    events = before.information + sum(one.with_event for one in margins)
    added = fsum(one.with_product * one.with_event / one.reports for one in margins)
    return Totals(period, cases, events, expected=(before.expected or 0.0) + added, margins=margins)


def path(strata: Strata, step: CasesAtStep) -> TotalsPath:
    """A look for each period in which the product was reported, once a case could have been."""
    population, unit, once = step.population, step.calendar.unit, step.population.once
    tables = once((strata, unit), lambda: _Tables(population, strata, unit))
    products = once((tables, "product", step.product), lambda: tables.counts(step.with_product))
    events = once((tables, "event", step.event), lambda: tables.counts(step.with_event))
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
        rows = np.array([one[ends[index] : ends[index + 1]] for one in columns]).T.tolist()
        found = add_tables(before, step.calendar.name(int(looks[index])), rows)
        a, (reports, with_product, with_event) = found.cases, (int(one[index]) for one in crude)
        cells = a, with_product - a, with_event - a, reports - with_product - with_event + a
        details = {"two_by_two": list(cells), **disproportionality(*cells)}
        return replace(found, details={**stratified(terms()[ends[index + 1] - 1]), **details})

    hashes = np.diff(sums_by_look(digest(*columns), periods, looks), prepend=np.uint64(0))
    waiting = None
    if len(population) and not len(looks):
        waiting = "No period and stratum has had reports of both the product and the event."
    return TotalsPath(looks, totals, hashes, shown=digest(*crude), waiting=waiting)


def _numbered(keys: Array) -> Array:
    """Each key's rank among the distinct ones. Keys that lie close together need no sorting."""
    if not len(keys) or np.ptp(keys) > 4 * len(keys) + 100_000:
        return np.unique(keys, return_inverse=True)[1]
    keys = keys - keys.min()
    return np.asarray(np.cumsum(np.bincount(keys) > 0)[keys] - 1)


def _strata_codes(population: Population, strata: Strata) -> Iterator[Array]:
    """Codes that sort alike in every process, so that sums are taken in one order."""
    columns, rows = population.index.rows, population.rows
    if strata.age:
        ages = columns["age"][rows]
        yield np.where(np.isnan(ages), 0, 1 + np.searchsorted(strata.age, ages, "right"))
    for name in ("sex", "serious"):
        if getattr(strata, name):
            yield columns[name][rows]
    for name in strata.named:
        labels, own = np.unique(columns["strata"][rows], return_inverse=True)
        values = [_values(population, label).get(name_key(name), "") for label in labels.tolist()]
        if not any(values):  # a mistyped name would leave the watch unstratified, unnoticed
            every = np.unique(columns["strata"][population.unfiltered]).tolist()
            known = {key for label in every for key in _values(population, label)}
            if name_key(name) not in known:
                hint = f"Did you mean {quoted(nearest(name, known))}?" if known else ""
                raise InputError(
                    f"No report has a stratum named {quoted(name)}.",
                    hint or "List that column under the feed's `strata`.",
                )
        yield np.unique(values, return_inverse=True)[1][own]


def _values(population: Population, label: int) -> dict[str, str]:
    pairs = strata_of(population.index.labels.values[label])
    return {name_key(name): name_key(value) for name, value in pairs}
