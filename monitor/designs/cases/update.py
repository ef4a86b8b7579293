"""One step of a watch on case reports.

Looks are made only at a clock batch, which follows the poll. So the pages and files of one poll
are judged together, and no look rests on half of a new release.
"""

from dataclasses import replace
from typing import Any, Protocol

from monitor.designs.cases import doubts
from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.blind_spots import blind_spots
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.shared.doubts import blind_spot
from monitor.designs.shared.paths import TotalsPath, update_along
from monitor.designs.shared.updates import JudgedPath, PathUpdate


class CaseDesign(Protocol):
    """What a step asks of a design, which is a layer above this."""

    @property
    def background(self) -> str: ...

    def path(self, step: CasesAtStep) -> TotalsPath: ...

    def needed_fields(self) -> list[str]: ...


def update_from_cases(
    design: CaseDesign,
    state: dict[str, Any] | None,
    past: JudgedPath,
    step: CasesAtStep,
) -> PathUpdate:
    """Update a watch's path and its doubts."""
    told = state or {}
    update, stopped = update_along(design.path(step), past, step.calendar), told.get("silent", [])
    batch_doubts = doubts.future_dates(step)
    if step.calendar.judging:
        before, stopped = stopped, doubts.stopped_terms(step.population, step.product, step.event)
        batch_doubts += [doubts.about_a_stop(term) for term in stopped if term not in before]
    missing = doubts.missing_fields(step.population, design.needed_fields())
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
        doubts={**update.doubts, **unusable, **abroad, **blind_spots(step)},
    )


def _nothing_matches(step: CasesAtStep) -> str | None:
    if not len(step.population):
        return "No report passes the filter." if len(step.population.unfiltered) else None
    for what, places in ("product", step.with_product), ("event", step.with_event):
        if not len(places):
            filtered = step.population.filter != CaseFilter()
            return f"No report {'that passes the filter ' * filtered}has the {what}."
    return None
