"""The `expected` and `historical` designs on case reports, with a feed of doses or person-time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.advance import Advance
from monitor.designs.cases.population import among
from monitor.designs.cases.running import advance_running
from monitor.designs.cases.step import Counted, Step, periods_of, within
from monitor.designs.count_doubts import EARLIER, TIMES
from monitor.designs.expected import Expected
from monitor.designs.historical import Historical
from monitor.designs.totals import Totals
from monitor.designs.windows import days_in
from monitor.errors import InputError, quoted
from monitor.records.cases.blocks import NO_DAY, Array, as_date
from monitor.records.names import name_key
from monitor.records.periods import Period
from monitor.records.types import CountRow, ExposureRow

DAYS_IN_A_YEAR = 365.25
LONGEST_GAP = 31  # days without an exposure row that are taken for days without exposure


class Denominator(NamedTuple):
    periods: Array
    """Those in which it grows."""
    amounts: Array
    """Expected reports, or person-time, that each of them adds."""
    covered: Array
    """The days whose exposure is known."""


def advance(design: Expected | Historical, state: dict[str, Any] | None, step: Step) -> Advance:
    periods, amounts, _ = _denominator(design, step)
    cases, uncovered = counted(design, step)
    running = np.append(0.0, np.cumsum(amounts))
    ordered = np.sort(cases.periods), np.sort(cases.periods[~cases.dated])

    def totals_at(period: int) -> Totals:
        number, undated = (int(np.searchsorted(one, period, "right")) for one in ordered)
        amount = float(running[np.searchsorted(periods, period, "right")])
        row = CountRow("", "", Period(step.unit, period), "", number, None, amount, amount)
        details = {"undated": undated} if design.risk_window else {}
        return replace(design.add(None, step.name(period), [row]), details=details)

    growing = np.union1d(periods, cases.periods)
    frontier = _frontier(step)
    made = advance_running(design, state, step, growing[growing <= frontier], totals_at)
    waiting = made.waiting
    if not waiting and len(ahead := growing[growing > frontier]):
        waiting = (
            f"The case reports do not reach period {step.name(int(ahead[0]))} yet. "
            "With `settle`, periods are judged by the calendar."
        )
    if not len(periods) and len(step.population):
        waiting = "No exposure to the product has arrived, so there is no denominator."
    elif len(uncovered):
        left = f"Cases not counted, since no exposure is known for their day: {len(uncovered):,}."
        waiting = f"{waiting} {left}" if waiting else left
    told = state["out_of_line"] if state else []
    doubted = [step.name(period) for period in _out_of_line(periods, amounts)]
    suspect = [
        f"Period {period} has a denominator over {TIMES} times that of any earlier one."
        for period in doubted
        if period not in told
    ]
    next_state = made.state | {"out_of_line": doubted}
    return replace(made, state=next_state, waiting=waiting, suspect=suspect)


def counted(design: Expected | Historical, step: Step) -> tuple[Counted, Array]:
    """The cases that count, and those that would if exposure were known for their day."""
    window = design.risk_window
    cases = step.dated(window) if window else step.dated()
    if window:
        inside = within(cases.onset - cases.given, window)
        cases = cases.only(np.where(cases.dated, inside, design.count_undated))
    days = step.population.received[cases.places]
    for known in (cases.onset, cases.given) if _by_doses(design) else (cases.onset,):
        days = np.where(known != NO_DAY, known, days)
    covered = among(days, _denominator(design, step).covered)
    return cases.only(covered), cases.places[~covered]


def _frontier(step: Step) -> int:
    """The last period to judge. Expected counts must not run ahead of a feed that lags."""
    if step.settle:
        return 2**31
    newest = as_date(step.population.newest(step.today))
    return Period.containing(newest, step.unit).ordinal if newest else 0


def _denominator(design: Expected | Historical, step: Step) -> Denominator:
    key = design, step.product, step.unit
    return step.population.shared(key, lambda: _accrued(design, step.exposure(), step))


def _accrued(design: Expected | Historical, rows: Sequence[ExposureRow], step: Step) -> Denominator:
    """A row's exposure is spread evenly over its days, and each day's over the days after it."""
    if not rows:
        return Denominator(np.empty(0, int), np.empty(0), np.empty(0, int))
    spans = [_days_of(row) for row in rows]
    first = min(start for start, _ in spans)
    daily = np.zeros(max(end for _, end in spans) - first)
    known = np.zeros(len(daily), bool)
    rates = dict(design.rates) if isinstance(design, Expected) else {}
    for row, (start, end) in zip(rows, spans, strict=True):
        daily[start - first : end - first] += _amount(design, rates, row) / (end - start)
        known[start - first : end - first] = True
    for day, next_day in pairwise(np.flatnonzero(known).tolist()):
        known[day:next_day] |= next_day - day - 1 <= LONGEST_GAP
    reported = np.convolve(daily, _delays(design))
    days = np.flatnonzero(reported)
    periods, own = np.unique(periods_of(first + days, step.unit), return_inverse=True)
    amounts = np.bincount(own, reported[days], len(periods))
    return Denominator(periods, amounts, first + np.flatnonzero(known))


def _delays(design: Expected | Historical) -> Array:
    """Of the events that a day's exposure gives, the share reported on each day from then on."""
    if isinstance(design, Historical):
        return np.ones(1)
    curve = dict(sorted(({0: 0.0} | dict(design.completeness or ((0, 1.0),))).items()))
    shares = np.interp(np.arange(max(curve) + 1), list(curve), list(curve.values()))
    delays: Array = np.diff(shares, prepend=0.0)
    if not (design.rate_unit and (window := design.risk_window)):
        return delays
    onsets = within(np.arange(window[1] + 1), window) / days_in(window)
    return np.convolve(onsets, delays)


def _amount(design: Expected | Historical, rates: dict[str, float], row: ExposureRow) -> float:
    """The events that a row gives in all, with no excess risk; for `historical`, its time."""
    amount = row.doses if _by_doses(design) else row.person_time
    if amount is None:
        column = "doses" if _by_doses(design) else "person_time"
        raise InputError(
            f"The exposure for period {row.period} has no {quoted(column)}.",
            "Send it with that column. The design expected takes doses if it has a `rate_unit`, "
            "and person-time if not.",
        )
    if isinstance(design, Historical):
        return amount
    rate = rates.get(name_key(row.stratum), design.rate)
    if rate is None:
        raise InputError(
            f"The exposure for period {row.period} is in the stratum {quoted(row.stratum)}, "
            "which has no background rate.",
            "Add it to the design's `rates`, or correct the row.",
        )
    if design.rate_unit in ("person-year", "person-day") and design.risk_window:
        amount *= days_in(design.risk_window)
        amount /= DAYS_IN_A_YEAR if design.rate_unit == "person-year" else 1
    return amount * rate / design.per


def _by_doses(design: Expected | Historical) -> bool:
    return isinstance(design, Expected) and design.rate_unit is not None


def _days_of(row: ExposureRow) -> tuple[int, int]:
    if row.period.unit == "number":
        raise InputError(
            f"The exposure's period {row.period} is a number, so no case can be matched to it.",
            "Void that batch, and send it with dates, ISO weeks or months.",
        )
    return row.period.first_day.toordinal(), row.period.last_day.toordinal() + 1


def _out_of_line(periods: Array, amounts: Array) -> list[int]:
    largest = np.maximum.accumulate(amounts)[EARLIER - 1 : -1]
    jumps = amounts[EARLIER:] > TIMES * largest
    return [int(period) for period in periods[EARLIER:][jumps]]
