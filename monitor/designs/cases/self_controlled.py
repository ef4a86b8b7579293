"""The `controls` design on case reports: onsets in a risk window against a control window."""

from dataclasses import replace
from typing import Any

import numpy as np

from monitor.designs.advance import Advance
from monitor.designs.cases.running import advance_running
from monitor.designs.cases.step import Counted, Step, periods_of, within
from monitor.designs.controls import Controls
from monitor.designs.totals import Totals
from monitor.records.periods import Period
from monitor.records.types import CountRow


def counted(design: Controls, step: Step) -> Counted:
    """A person counts once both windows have elapsed, or the earlier one would be ahead."""
    risk, control = design.risk_window, design.control_window
    assert risk
    assert control
    cases = step.dated(risk, control)
    delay = cases.onset - cases.given
    elapsed = periods_of(cases.given + max(risk[1], control[1]), step.unit)
    cases = cases._replace(
        periods=np.maximum(cases.periods, elapsed), control=within(delay, control)
    )
    return cases.only(cases.dated & (within(delay, risk) | cases.control))


def advance(design: Controls, state: dict[str, Any] | None, step: Step) -> Advance:
    cases, every = counted(design, step), step.dated()
    columns = cases.periods[~cases.control], cases.periods[cases.control]
    ordered = [np.sort(periods) for periods in (*columns, every.periods[~every.dated])]

    def totals_at(period: int) -> Totals:
        risk, control, undated = (int(np.searchsorted(one, period, "right")) for one in ordered)
        row = CountRow("", "", Period(step.unit, period), "", risk, control)
        return replace(design.add(None, step.name(period), [row]), details={"undated": undated})

    made = advance_running(design, state, step, np.unique(cases.periods), totals_at)
    if len(cases.places) or not len(step.population):
        return made
    return replace(
        made,
        waiting=f"No case has its onset in either window. Of {len(every.places):,} with the "
        f"product and the event, {len(ordered[2]):,} lack a date of exposure or onset.",
    )
