"""Looks from totals that are added up afresh at each step, as all designs but `reports` do."""

from collections.abc import Callable
from math import isclose
from typing import Any

from monitor.designs.advance import Advance
from monitor.designs.base import CountDesign
from monitor.designs.cases.step import Step
from monitor.designs.totals import Totals
from monitor.records.cases.blocks import Array


def advance_running(
    design: CountDesign,
    state: dict[str, Any] | None,
    step: Step,
    periods: Array,
    totals_at: Callable[[int], Totals],
) -> Advance:
    """`periods` are those in which the totals grow, in order."""
    through, judged = (state["period"], state["judged"]) if state else (None, [])
    looks: list[Totals] = []
    waiting = wake = None
    if through is not None:
        periods, totals = periods[periods > through], totals_at(through)
        same = all(isclose(a, b) for a, b in zip(_amounts(totals), judged, strict=True))
        if not same and not (waiting := design.waiting(totals)):
            looks.append(totals)
    revised = bool(looks)
    for period in map(int, periods):
        if period > step.closed or not step.closing:
            wake = step.closes_on(period)
            waiting = waiting or f"Period {step.name(period)} closes on {wake}."
            break
        totals = totals_at(period)
        if not (waiting := design.waiting(totals)):
            looks.append(totals)
            through = period
    judged = _amounts(looks[-1]) if looks else judged
    return Advance({"period": through, "judged": judged}, looks, revised, wake, waiting)


def _amounts(totals: Totals) -> list[float]:
    return [totals.cases, totals.information, totals.person_time or 0.0]
