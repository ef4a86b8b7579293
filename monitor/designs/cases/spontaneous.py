"""The `reports` design: a two-by-two table for each period and stratum."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import fsum

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.groupings import Grouping, StrataInUse
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.paths import TotalsPath, sums_by_look
from monitor.designs.shared.totals import Margins, Totals
from monitor.errors import InputError, nearest, quoted
from monitor.records.arrays import Array
from monitor.records.cases.histograms import Histogram, cell_of
from monitor.records.hashing import digest
from monitor.records.names import name_key
from monitor.stats.disproportionality import disproportionality, stratified, stratum_terms


class _Tables:
    """The tables that have a report, numbered in the order of their periods."""

    def __init__(self, every: Histogram) -> None:
        self._cells = every["cell"]
        own = np.flatnonzero(every["now"])
        self._order = own[np.lexsort((every["stratum"][own], every["period"][own]))]
        self.sizes, self.periods = every["now"][self._order], every["period"][self._order]

    def counts(self, periods: Array, strata: Array, reports: Array | None = None) -> Array:
        cells = np.searchsorted(self._cells, cell_of(periods, strata))
        return np.bincount(cells, reports, len(self._cells) + 1)[self._order].astype(np.int64)


def groupings(step: CasesAtStep) -> list[Grouping]:
    return [step.tables(), *[StrataInUse()] * bool(step.strata.named)]


def add_tables(before: Totals | None, period: str, tables: Sequence[Sequence[int]]) -> Totals:
    """The totals after a period's tables. Each is its `Margins`, followed by its cases."""
    before, margins = before or Totals("", 0, 0), tuple(Margins(*table[:3]) for table in tables)
    cases = before.cases + sum(table[3] for table in tables)
    events = before.information + sum(one.with_event for one in margins)
    added = fsum(one.with_product * one.with_event / one.reports for one in margins)
    return Totals(period, cases, events, expected=(before.expected or 0.0) + added, margins=margins)


def path(step: CasesAtStep) -> TotalsPath:
    """A look for each period in which the product was reported, once a case could have been."""
    population, cases = step.population, step.cases
    _check_strata(step)
    every, *margins = population.count([step.tables(w) for w in (None, "product", "event")])
    tables = every.derived(_Tables)
    products, events = (tables.counts(one["period"], one["stratum"], one["now"]) for one in margins)
    both = tables.counts(periods_of(cases.received, step.calendar.unit), cases.stratum)
    own = np.flatnonzero((products > 0) & (events > 0))
    periods = tables.periods[own]
    columns = [one[own] for one in (tables.sizes, products, events, both)]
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


def _check_strata(step: CasesAtStep) -> None:
    """A mistyped name would leave the watch unstratified, unnoticed."""
    for name in step.strata.named if len(step.population) else ():
        in_use = step.population.of(StrataInUse())
        if name_key(name) not in (known := in_use.by_text("name", in_use["now"])):
            hint = f"Did you mean {quoted(nearest(name, known))}?" if known else ""
            raise InputError(
                f"No report has a stratum named {quoted(name)}.",
                hint or "List that column under the feed's `strata`.",
            )
