"""Case reports to totals.

A change to what has been judged makes its look at once. A new period is judged only at a clock
batch, which follows the poll, so the pages and files of one poll are judged together.
"""

from dataclasses import replace
from typing import Any

from monitor.designs.advance import Advance
from monitor.designs.base import Design
from monitor.designs.cases import against_exposure, doubts, needs, self_controlled, spontaneous
from monitor.designs.cases.step import Counted, Step
from monitor.designs.controls import Controls
from monitor.designs.expected import Expected
from monitor.designs.historical import Historical
from monitor.designs.reports import Reports
from monitor.records.periods import Period


def advance_cases(design: Design, state: dict[str, Any] | None, step: Step) -> Advance:
    own, silent = (state["totals"], state["silent"]) if state else (None, [])
    if isinstance(design, Reports):
        advance = spontaneous.advance(design, own, step)
    elif isinstance(design, Controls):
        advance = self_controlled.advance(design, own, step)
    else:
        assert isinstance(design, Expected | Historical)
        advance = against_exposure.advance(design, own, step)
    suspect = advance.suspect + doubts.future_dates(step)
    if advance.totals or step.closing:
        before, silent = silent, doubts.stopped_terms(step.population, step.product, step.event)
        suspect += [doubts.has_stopped(term) for term in silent if term not in before]
    waiting = advance.waiting
    if advance.state.get("period") is None:
        waiting = doubts.nothing_matches(step) or waiting
    lacking = needs.lacking(design, step)
    gaps = {field: needs.is_missing(field) for field in lacking}
    suspect += [gaps[field] for field in lacking if not (state and field in state["lacking"])]
    waiting = " ".join(filter(None, [waiting, *gaps.values()])) or None
    next_state = {"version": 1, "totals": advance.state, "silent": silent, "lacking": lacking}
    return replace(advance, state=next_state, suspect=suspect, waiting=waiting)


def counted_at(design: Design, state: dict[str, Any], step: Step, period: Period) -> Counted:
    """The cases behind the look at `period` that a step made. `state` is any later one."""
    if isinstance(design, Reports):
        return spontaneous.counted_at(design, state["totals"], step, period.ordinal)
    if isinstance(design, Controls):
        counted = self_controlled.counted(design, step)
    else:
        assert isinstance(design, Expected | Historical)
        counted = against_exposure.counted(design, step)[0]
    return counted.only(counted.periods <= period.ordinal)
