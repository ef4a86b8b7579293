"""One step of a watch on case reports.

Looks are made only at a clock batch, which follows the poll. So the pages and files of one poll
are judged together, and no look rests on half of a new release.
"""

from dataclasses import replace
from functools import cache
from typing import Any, Protocol, get_args

import numpy as np

from monitor.designs.cases import doubts
from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.blind_spots import blind_spots
from monitor.designs.cases.breakdown import reports_with
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.cases.groupings import Grouping, Matched, Occurring, Received
from monitor.designs.cases.splits import Companions, splits
from monitor.designs.shared.doubts import blind_spot
from monitor.designs.shared.paths import TotalsPath, update_along
from monitor.designs.shared.totals import Totals
from monitor.designs.shared.updates import JudgedPath, PathUpdate
from monitor.records.arrays import Array
from monitor.records.cases.blocks import What
from monitor.records.cases.rows import NO_ROW


class CaseDesign(Protocol):
    """What a step asks of a design, which is a layer above this."""

    @property
    def background(self) -> str: ...

    def path(self, step: CasesAtStep) -> TotalsPath: ...

    def counted(self, step: CasesAtStep) -> CountedCases: ...

    def groupings(self, step: CasesAtStep) -> list[Grouping]: ...

    def needed_fields(self) -> list[str]: ...


def groupings(design: CaseDesign, step: CasesAtStep) -> list[Grouping]:
    """What a watch asks for, so that one reading of the ledger can serve many watches."""
    filter = step.population.filter
    found = [
        Received(filter),
        doubts.fields_used(step.population, design.needed_fields()),
        step.pair,
    ]
    for kind in Occurring, Matched:
        found += kind("product", step.product, filter), kind("event", step.event, filter)
    for what in get_args(What):
        found += step.tables(what), step.patients(what)  # the second for the case series
    return [*found, Companions(step.event), *design.groupings(step)]


def update_from_cases(
    design: CaseDesign,
    state: dict[str, Any] | None,
    past: JudgedPath,
    step: CasesAtStep,
) -> PathUpdate:
    """Update a watch's path and its doubts."""
    told, needed = state or {}, design.needed_fields()
    update, stopped = (
        update_along(_with_duplicates(design, step), past, step.calendar),
        told.get("silent", []),
    )
    batch_doubts = doubts.future_dates(step)
    if step.calendar.judging:
        before, stopped = stopped, doubts.stopped_terms(step.population, step.product, step.event)
        batch_doubts += [doubts.about_a_stop(term) for term in stopped if term not in before]
    missing = doubts.missing_fields(step.population, needed)
    batch_doubts += [missing[field] for field in missing if field not in told.get("lacking", ())]
    unusable = {f"no {field}": blind_spot("unusable", text) for field, text in missing.items()}
    abroad = {} if design.background == "concurrent" else doubts.several_countries(step)
    waiting = update.waiting
    if not (update.start or update.restated or update.new):
        waiting = _nothing_matches(step) or waiting
    return replace(
        update,
        state={"silent": stopped, "lacking": list(missing)},
        waiting=" ".join(filter(None, [waiting, *missing.values()])) or None,
        batch_doubts=batch_doubts,
        doubts={**update.doubts, **unusable, **abroad}
        | splits(step.population, step.event)
        | doubts.never_kept(step.population, needed)
        | blind_spots(step, doubts.fields_used(step.population, needed)),
    )


def _with_duplicates(design: CaseDesign, step: CasesAtStep) -> TotalsPath:
    """The design's path, whose looks also count the likely duplicates among their cases."""
    path = design.path(step)

    @cache
    def duplicates() -> Array:
        counted = design.counted(step)
        periods = counted.periods[(step.repeated(counted) != NO_ROW) & ~counted.control]
        return np.searchsorted(np.sort(periods), path.periods, "right")

    def totals(index: int, before: Totals | None) -> Totals:
        found = path.totals(index, before)
        more = {"likely_duplicates": int(duplicates()[index])}
        return replace(found, details={**found.details, **more})

    return replace(path, totals=totals)


def _nothing_matches(step: CasesAtStep) -> str | None:
    if not len(step.population):
        return "No report passes the filter." if step.population.unfiltered else None
    for what in get_args(What):
        if not reports_with(step, what):
            filtered = step.population.filter != CaseFilter()
            return f"No report {'that passes the filter ' * filtered}has the {what}."
    return None
