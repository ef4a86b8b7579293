"""One step of a watch on case reports.

Looks are made only at a clock batch, which follows the poll. So the pages and files of one poll
are judged together, and no look rests on half of a new release.
"""

from dataclasses import replace
from typing import Any

from monitor.designs.cases import doubts, missing_fields
from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.blind_spots import blind_spots
from monitor.designs.shared.doubts import blind_spot
from monitor.designs.shared.paths import TotalsPath, update_along
from monitor.designs.shared.updates import JudgedPath, PathUpdate


def update_from_cases(
    path: TotalsPath,
    needed: list[str],
    state: dict[str, Any] | None,
    past: JudgedPath,
    step: CasesAtStep,
) -> PathUpdate:
    silent, lacked = (state or {}).get("silent", []), (state or {}).get("lacking", [])
    advance = update_along(path, past, step.calendar)
    suspect = doubts.future_dates(step)
    if step.calendar.judging:
        before, silent = silent, doubts.stopped_terms(step.population, step.product, step.event)
        suspect += [doubts.has_stopped(term) for term in silent if term not in before]
    waiting = advance.waiting
    if not (advance.start or advance.restated or advance.new):
        waiting = doubts.nothing_matches(step) or waiting
    gaps = {
        field: missing_fields.is_missing(field) for field in missing_fields.lacking(needed, step)
    }
    suspect += [text for field, text in gaps.items() if field not in lacked]
    waiting = " ".join(filter(None, [waiting, *gaps.values()])) or None
    next_state = {"silent": silent, "lacking": list(gaps)}
    lacking = {f"no {field}": blind_spot("unusable", text) for field, text in gaps.items()}
    standing = {**advance.doubts, **lacking, **blind_spots(step)}
    return replace(
        advance, state=next_state, batch_doubts=suspect, waiting=waiting, doubts=standing
    )
