"""The `controls` design on case reports: onsets in a risk window against a control window."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.shared.calendar import periods_of, whole_days
from monitor.designs.shared.doubts import Doubt, Doubts, about_undated
from monitor.designs.shared.paths import TotalsPath, sums_by_look
from monitor.designs.shared.totals import Totals
from monitor.designs.shared.windows import Window, days_in, within
from monitor.records.arrays import Array
from monitor.records.hashing import digest
from monitor.records.periods import Period
from monitor.records.types import CountRow

# There is a doubt if the share of controls that come late is MATERIAL above that of cases.
# A doubt is sent as a notice once FEWEST controls are late, or FEWEST reports are undated.
MATERIAL, FEWEST = 0.05, 5
_UNDATED = (
    "of the reports are undated: they lack a date of exposure or onset, and are left out. If late "
    "onsets are the more often undated, that favours a signal. Send the dates."
)


class People(NamedTuple):
    """The people whose onset is on one of their risk or control days."""

    cases: CountedCases
    risk_days: Array
    control_days: Array
    ends: Array
    """The last day of each one's last window."""


def people(step: CasesAtStep, risk: Window, control: Window) -> People:
    """A person counts once all their windows have elapsed, whichever of them has the onset.

    Counting from the day received would let in the earlier window's events first.
    """
    cases, size = step.dated(risk, control), len(step.cases)
    owners, days = step.cases.doses
    any_owners, any_days = step.cases.any_doses

    def has(owners: Array, days: Array, window: Window) -> Array:
        return np.bincount(owners, within(cases.onset[owners] - days, window), size) > 0

    in_control = has(owners, days, control) & ~has(any_owners, any_days, risk)
    risk_days, control_days = np.full(size, days_in(risk)), np.full(size, days_in(control))
    # The windows of several doses may overlap, so such a person has a ratio of their own.
    for person in np.flatnonzero(np.bincount(any_owners, minlength=size) > 1).tolist():
        chosen = days[slice(*np.searchsorted(owners, [person, person + 1]))]
        every = any_days[slice(*np.searchsorted(any_owners, [person, person + 1]))]
        offsets = (tuple(sorted((some - every.min()).tolist())) for some in (chosen, every))
        risk_days[person], control_days[person] = _days(risk, control, *offsets)
    ends = np.zeros(size, np.int64)
    np.maximum.at(ends, owners, days + max(risk[1], control[1]))
    received = step.cases.received[cases.places]
    admitted = np.where(
        received > step.calendar.today.toordinal(), np.maximum(received, ends), ends
    )

    # With no control day, a person would be a case whatever the risk.
    kept = cases.dated & (has(owners, days, risk) | in_control) & (control_days > 0)
    cases = cases._replace(
        periods=periods_of(admitted.clip(1), step.calendar.unit), control=in_control
    )
    return People(cases.only(kept), risk_days[kept], control_days[kept], ends[kept])


@lru_cache(maxsize=4096)
def _days(
    risk: Window, control: Window, chosen: tuple[int, ...], every: tuple[int, ...]
) -> tuple[int, int]:
    """A person's risk days and control days. No dose's risk day is a control day.

    >>> _days((1, 21), (22, 42), (0, 21), (0, 21))
    (42, 21)
    """

    def covered(doses: tuple[int, ...], window: Window) -> set[int]:
        return {day for dose in doses for day in range(dose + window[0], dose + window[1] + 1)}

    return len(covered(chosen, risk)), len(covered(chosen, control) - covered(every, risk))


def path(
    step: CasesAtStep, found: People, add: Callable[[Totals | None, str, list[CountRow]], Totals]
) -> TotalsPath:
    every = step.dated()
    cases, ratios = found.cases, found.control_days / found.risk_days
    order = np.lexsort((ratios, cases.periods))
    periods, ratios, control = cases.periods[order], ratios[order], cases.control[order]
    looks = np.unique(periods)
    ends = np.append(0, np.searchsorted(periods, looks, "right"))
    undated = np.searchsorted(np.sort(every.periods[~every.dated]), looks, "right")

    def totals(index: int, before: Totals | None) -> Totals:
        period, own = Period(step.calendar.unit, int(looks[index])), slice(*ends[index : index + 2])
        alike = Counter(zip(ratios[own].tolist(), control[own].tolist(), strict=True))
        rows = [
            CountRow("", "", period, "", n * (not is_control), n * is_control, ratio=ratio)
            for (ratio, is_control), n in alike.items()
        ]
        details = {"undated": int(undated[index])}
        return replace(add(before, str(period), rows), details=details)

    hashes = digest(found.risk_days, found.control_days, cases.control)[order]
    waiting = None
    if len(step.population) and not len(looks):
        waiting = (
            f"No case has its onset in either window. Of {len(every.places):,} with the product "
            f"and the event, {(~every.dated).sum():,} lack a date of exposure or onset."
        )
    return TotalsPath(
        looks,
        totals,
        np.diff(sums_by_look(hashes, periods, looks), prepend=np.uint64(0)),
        shown=digest(undated),
        waiting=waiting,
        doubts=_about_delay(found, step) | about_undated(every.dated, FEWEST, _UNDATED),
    )


def account(step: CasesAtStep, counted: CountedCases) -> dict[str, Any]:
    dated = int(step.dated().dated.sum())
    controls = int(counted.control.sum())
    left_out = {
        "no date of exposure or onset": len(step.cases) - dated,
        "onset outside the windows": dated - len(counted.places),
    }
    return {"cases": len(counted.places) - controls, "controls": controls, "left_out": left_out}


def _about_delay(found: People, step: CasesAtStep) -> Doubts:
    """Whether controls, more than cases, were received only after their period had been judged."""
    cases = found.cases
    received = step.cases.received[cases.places]
    settle = whole_days(step.calendar.settle)
    late = periods_of((received - settle).clip(1), step.calendar.unit) > cases.periods
    controls, others = late[cases.control], late[~cases.control]
    if controls.sum() < 2 or controls.mean() - (others.mean() if len(others) else 0) < MATERIAL:
        return {}
    delay = float(np.quantile((received - found.ends)[cases.control], 1 - MATERIAL / 2))
    text = (
        "Events of the control window are more often received after their period has closed than "
        "those of the risk window. The latest looks lack them, which favours a signal. A new "
        f"version with `settle: {max(ceil(delay / 7) * 7, settle + 7)}d` would wait for them."
    )
    return {"delay": Doubt(text, notice=bool(controls.sum() >= FEWEST))}
