"""The `expected` and `historical` designs on case reports, with a feed of doses or person-time."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.days import DayCounts
from monitor.designs.cases.groupings import Delays, Grouping
from monitor.designs.exposure.daily import DailyExposure, padded
from monitor.designs.exposure.dating import WEEK, on_grids
from monitor.designs.exposure.exposed import ByPeriod, Exposed, begins_late, path_against
from monitor.designs.exposure.gaps import far_too_many, weigh_gaps
from monitor.designs.exposure.rates import Rate
from monitor.designs.shared.calendar import NO_LIMIT, periods_of
from monitor.designs.shared.doubts import Doubt, Doubts, about_undated
from monitor.designs.shared.exposure_series import AllSeries, ExposureTotal
from monitor.designs.shared.paths import TotalsPath
from monitor.designs.shared.windows import within
from monitor.errors import InputError
from monitor.records.arrays import Array
from monitor.records.cases.blocks import NO_DAY

UNDATED_WITHIN = 31  # days after a risk window in which a case with no date of dose can be its own
UNDATED_FEWEST = 3
FEWEST_DELAYS = 10  # reports with an onset, to tell how long reports take
_UNDATED = (
    "of the cases counted are undated: they lack a date of exposure or onset, and some will lie "
    "outside the risk window. That favours a signal. Send the dates, or start a new version with "
    "`count_undated: false`."
)


class _Denominator:
    """What the case reports are held against. The watches of one product and design share it."""

    def __init__(self, design: Exposed, step: CasesAtStep, all_series: AllSeries) -> None:
        for period in (series.periods[0] for series in all_series):
            if period.unit == "number":
                raise InputError(
                    f"The exposure's period {period} is a number, so no case can be matched to it.",
                    "Void that batch, and send it with dates, ISO weeks or months.",
                )
        dosed = step.days_dosed()
        all_series, doubts = on_grids(all_series, design.dated_by, dosed)
        self.exposure = exposure = DailyExposure(design, all_series, dosed)
        self.unit, self.doubts = step.calendar.unit, doubts | exposure.doubts
        self.daily = _reported(design, exposure.amounts, exposure.first)
        """The expected reports, or the person-time, of each day from the exposure's first."""
        received_from = step.population.filter.received_from
        self.begins = received_from.toordinal() if received_from else NO_DAY
        """The first day on which a report could be in the feeds, or NO_DAY if any could."""
        since = max(self.begins, exposure.first)
        if (day := _first_report(self.daily, since, exposure.first, step)) > self.begins:
            self.begins = day
            self.doubts["begins"] = Doubt(
                f"The case reports begin on {date.fromordinal(day)}, well after the exposure. No "
                "report is expected before that day, and cases from before it are left out. If "
                "earlier reports exist, send them.",
                caveat=False,
            )
        self.amounts = self.by_period(self.daily, self.begins)

    def by_period(self, daily: Array, begins: int) -> ByPeriod:
        first = self.exposure.first
        days = np.arange(max(begins, first), first + len(daily))
        return ByPeriod.of(periods_of(days, self.unit), daily[days - first])


class _Comparison(NamedTuple):
    cases: CountedCases
    amounts: ByPeriod
    too_early: int
    """Cases whose onset is from before the reports begin."""
    uncovered: int
    """Cases that would count if exposure were known for their day."""
    doubts: Doubts


class ExposedCases(Exposed):
    """A design that holds case reports, as well as count rows, against exposure."""

    def path(self, step: CasesAtStep) -> TotalsPath:
        cases, amounts, _, uncovered, doubts = _held_against(self, step)
        ones, last = np.ones(len(cases.places)), _last_to_judge(step)
        counts, undated = ByPeriod.of(cases.periods, ones), None
        if self.risk_window:
            undated = ByPeriod.of(cases.periods, ones * ~cases.dated)
            doubts = doubts | about_undated(cases.dated, UNDATED_FEWEST, _UNDATED)
        found = path_against(self, step.calendar, amounts, counts, last, undated)

        why = []
        if not len(amounts.periods) and len(step.population):
            why.append("No exposure to the product has arrived, so there is no denominator.")
        elif len(ahead := amounts.periods[amounts.periods > last]):
            why.append(
                f"The case reports do not reach period {step.calendar.name(int(ahead[0]))} yet. "
                "With `settle`, periods are judged by the calendar."
            )
        if uncovered and len(amounts.periods):
            why.append(
                f"Cases not counted, since no exposure is known for their day: {uncovered:,}."
            )
        return replace(found, waiting=" ".join(why) or None, doubts=found.doubts | doubts)

    def counted(self, step: CasesAtStep) -> CountedCases:
        return _held_against(self, step).cases

    def groupings(self, step: CasesAtStep) -> list[Grouping]:
        return [step.doses]

    def exposure_through(self, step: CasesAtStep, day: int) -> ExposureTotal | None:
        if (denominator := _denominator(self, step)) is None:
            return None
        exposure = denominator.exposure
        first = max(denominator.begins - self.longest_delay - self.reach, exposure.first)
        last = min(day, exposure.first + len(exposure.listed) - 1)
        days = slice(first - exposure.first, max(last + 1 - exposure.first, 0))
        amount = sum(float(own[days].sum()) for own in exposure.amounts.values())
        if amount <= 0:
            return None
        return ExposureTotal(amount, self.measure, *map(date.fromordinal, (first, last)))

    def account(self, step: CasesAtStep) -> dict[str, Any]:
        cases, _, too_early, uncovered, doubts = _held_against(self, step)
        undated = 0 if self.count_undated or not self.risk_window else (~step.dated().dated).sum()
        outside = len(step.cases) - len(cases.places) - too_early - uncovered - int(undated)
        left_out = {
            "no date of exposure or onset": int(undated),
            "onset outside the risk window": outside,
            "onset before the reports begin": too_early,
            "no exposure known for its day": uncovered,
        }
        notes = [doubt.text for doubt in doubts.values()]
        return {"cases": len(cases.places), "left_out": left_out, "notes": notes}


def _denominator(design: Exposed, step: CasesAtStep) -> _Denominator | None:
    return step.population.once(
        (design, step.product, step.calendar.unit),
        lambda: _Denominator(design, step, series) if (series := step.exposure()) else None,
    )


def _held_against(design: Exposed, step: CasesAtStep) -> _Comparison:
    """The cases that count, and what they are held against."""
    window = design.risk_window
    cases = step.dated(window) if window else step.dated()
    if window:
        inside = within(cases.onset - cases.given, window)
        cases = cases.only(np.where(cases.dated, inside, design.count_undated))
    if (denominator := _denominator(design, step)) is None:
        none = np.zeros(len(cases.places), bool)
        return _Comparison(cases.only(none), ByPeriod.of(cases.periods, none), 0, len(none), {})
    exposure, amounts = denominator.exposure, denominator.amounts
    begins, doubts = denominator.begins, denominator.doubts

    # Cases from before the reports begin are left out, as those days' exposure is.
    early = (cases.onset != NO_DAY) & (cases.onset < begins - design.longest_delay)
    skipped = float(denominator.daily[: max(begins - exposure.first, 0)].sum())
    expected = (design.totals_of("", 0, skipped).expected or 0.0) * design.null_rr
    if far_too_many(design, int(early.sum()), expected):
        early[:], begins = False, NO_DAY  # even if the reports lack some, these are an excess
        amounts = denominator.by_period(denominator.daily, begins)
        doubts = {name: doubt for name, doubt in doubts.items() if name != "begins"}
    cases = cases.only(~early)

    # A case needs exposure on its day: that of its dose, or for person-time that of its onset.
    # If that date is missing, exposure shortly before its onset, or else its receipt, will do.
    exact = cases.given if design.measure == "doses" else cases.onset
    days = np.where(cases.onset != NO_DAY, cases.onset, step.cases.received[cases.places])
    days = np.where(exact != NO_DAY, exact, days).astype(np.int64) - exposure.first
    length = max(step.newest - exposure.first + 1, len(exposure.listed))
    exposed = padded(exposure.exposed, length)
    lately = np.convolve(exposed, np.ones(design.reach + UNDATED_WITHIN + 1, bool))[:length]
    inside, at = (days >= 0) & (days < length), days.clip(0, length - 1)
    counted = inside & np.where(exact != NO_DAY, exposed[at], (exposure.known(length) & lately)[at])
    gaps = weigh_gaps(design, exposure, exposed, days, np.ones(len(days)), counted)
    if gaps.guesses:
        whole = {w: padded(own, length) + gaps.guesses[w] for w, own in exposure.amounts.items()}
        amounts = denominator.by_period(_reported(design, whole, exposure.first), begins)
    too_early, left = int(early.sum()), int((~gaps.counted).sum())
    return _Comparison(cases.only(gaps.counted), amounts, too_early, left, doubts | gaps.doubts)


def _last_to_judge(step: CasesAtStep) -> int:
    """Expected counts must not run ahead of a feed of case reports that lags."""
    if step.calendar.settle:
        return NO_LIMIT
    return int(periods_of(np.array([step.newest]), step.calendar.unit)[0]) if step.newest else 0


def _reported(design: Exposed, amounts: Mapping[Rate, Array], first: int) -> Array:
    """What each day from `first` on adds to the denominator."""
    each = [design.accrued(weight, daily, first, "report") for weight, daily in amounts.items()]
    return np.asarray(np.sum(each, axis=0))


def _first_report(reported: Array, since: int, first: int, step: CasesAtStep) -> int:
    """The day on which the reports begin, if their silence until then cannot be chance."""
    newest = step.newest
    days = step.population.days_received.until(newest)
    reports = days.after(since - 1)
    if not reports or (began := days.day_of(days.before(since))) - since < WEEK:
        return NO_DAY
    # A feed whose reports all take some weeks to come is silent for that long, with none lost.
    found = step.population.of(Delays(began))
    delays = DayCounts.of(found["delay"], found["now"])
    if delays.total < FEWEST_DELAYS:
        return NO_DAY
    silent_until = began - delays.day_of((delays.total - 1) // 4)
    if silent_until - since < WEEK:
        return NO_DAY
    before, whole = (reported[since - first : end - first].sum() for end in (silent_until, newest))
    share = min(before / whole if whole else 0.0, (silent_until - since) / (newest + 1 - since))
    return began if begins_late(share, reports) else NO_DAY
