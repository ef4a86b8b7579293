"""The `expected` and `historical` designs on case reports, with a feed of doses or person-time."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.exposure.accrual import ByPeriod, begins_late, path_against
from monitor.designs.exposure.daily import DailyExposure, daily_exposure, padded
from monitor.designs.exposure.dating import WEEK, on_grids
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.exposure.gaps import far_too_many, weigh_gaps
from monitor.designs.exposure.rates import Rate
from monitor.designs.shared.calendar import NO_LIMIT, periods_of
from monitor.designs.shared.doubts import Doubt, Doubts, rough_share
from monitor.designs.shared.paths import TotalsPath
from monitor.designs.shared.windows import within
from monitor.errors import InputError
from monitor.records.cases.blocks import NO_DAY, Array

UNDATED_WITHIN = 31  # days after a risk window in which a case with no date of dose can be its own
UNDATED_SHARE, UNDATED_FEWEST = 0.05, 3
FEWEST_DELAYS = 10  # reports with an onset, to tell how long reports take


class _Denominator(NamedTuple):
    """What the watches of one product and design share."""

    exposure: DailyExposure
    amounts: ByPeriod
    """The expected reports, or the person-time."""
    reported: Array
    """The same by day, from the exposure's first, and as if the reports had begun by then."""
    begins: int
    """The first day on which a report could be in the feeds, or NO_DAY if that is not in doubt."""
    doubts: Doubts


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
        ones, shown = np.ones(len(cases.places)), {}
        if self.risk_window:
            shown["undated"] = ByPeriod.of(cases.periods, ones * ~cases.dated)
            doubts = doubts | _about_undated(int((~cases.dated).sum()), len(cases.places))
        frontier, counts = _frontier(step), ByPeriod.of(cases.periods, ones)
        found = path_against(self, step.calendar, amounts, counts, frontier, shown)

        why = []
        if not len(amounts.periods) and len(step.population):
            why.append("No exposure to the product has arrived, so there is no denominator.")
        elif len(ahead := amounts.periods[amounts.periods > frontier]):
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

    def account(self, step: CasesAtStep) -> dict[str, Any]:
        cases, _, too_early, uncovered, doubts = _held_against(self, step)
        undated = 0 if self.count_undated or not self.risk_window else (~step.dated().dated).sum()
        outside = len(step.with_both) - len(cases.places) - too_early - uncovered - int(undated)
        left_out = {
            "no date of exposure or onset": int(undated),
            "onset outside the risk window": outside,
            "onset before the reports begin": too_early,
            "no exposure known for its day": uncovered,
        }
        notes = [doubt.text for doubt in doubts.values()]
        return {"cases": len(cases.places), "left_out": left_out, "notes": notes}


def _held_against(design: Exposed, step: CasesAtStep) -> _Comparison:
    """The cases that count, and what they are held against."""
    window = design.risk_window
    cases = step.dated(window) if window else step.dated()
    if window:
        inside = within(cases.onset - cases.given, window)
        cases = cases.only(np.where(cases.dated, inside, design.count_undated))
    key = design, step.product, step.calendar.unit
    denominator = step.population.once(key, lambda: _denominator(design, step))
    if denominator is None:
        none = np.zeros(len(cases.places), bool)
        return _Comparison(cases.only(none), ByPeriod.of(cases.periods, none), 0, len(none), {})
    exposure, amounts, reported, begins, doubts = denominator
    # Cases from before the reports begin are left out, as those days' exposure is.
    early = (cases.onset != NO_DAY) & (cases.onset < begins - design.longest_delay)
    skipped = design.totals_of("", 0, float(reported[: max(begins - exposure.first, 0)].sum()))
    if far_too_many(design, int(early.sum()), (skipped.expected or 0.0) * design.null_rr):
        early[:], begins = False, NO_DAY  # even if the reports lack some, these are an excess
        amounts = _by_period(reported, exposure.first, begins, step)
        doubts = {name: doubt for name, doubt in doubts.items() if name != "begins"}
    cases = cases.only(~early)

    # A case needs exposure on its day: that of its dose, or for person-time that of its onset.
    # If that date is missing, exposure shortly before its onset, or else its receipt, will do.
    exact = cases.given if design.measure == "doses" else cases.onset
    days = np.where(cases.onset != NO_DAY, cases.onset, step.population.received[cases.places])
    days = np.where(exact != NO_DAY, exact, days).astype(np.int64) - exposure.first
    length = max(step.newest - exposure.first + 1, len(exposure.listed))
    exposed = padded(exposure.exposed, length)
    lately = np.convolve(exposed, np.ones(design.reach + UNDATED_WITHIN + 1, bool))[:length]
    inside, at = (days >= 0) & (days < length), days.clip(0, length - 1)
    counted = inside & np.where(exact != NO_DAY, exposed[at], (exposure.known(length) & lately)[at])
    gaps = weigh_gaps(design, exposure, exposed, days, np.ones(len(days)), counted)
    if gaps.guesses:
        whole = {w: padded(own, length) + gaps.guesses[w] for w, own in exposure.amounts.items()}
        amounts = _by_period(_reported(design, whole, exposure.first), exposure.first, begins, step)
    left = int((~gaps.counted).sum())
    return _Comparison(
        cases.only(gaps.counted), amounts, int(early.sum()), left, doubts | gaps.doubts
    )


def _frontier(step: CasesAtStep) -> int:
    """The last period to judge. Expected counts must not run ahead of a feed that lags."""
    if step.calendar.settle:
        return NO_LIMIT
    return int(periods_of(np.array([step.newest]), step.calendar.unit)[0]) if step.newest else 0


def _denominator(design: Exposed, step: CasesAtStep) -> _Denominator | None:
    all_series = step.exposure()
    if not all_series:
        return None
    for period in (series.periods[0] for series in all_series):
        if period.unit == "number":
            raise InputError(
                f"The exposure's period {period} is a number, so no case can be matched to it.",
                "Void that batch, and send it with dates, ISO weeks or months.",
            )
    dosed = np.unique(step.doses().days)
    all_series, doubts = on_grids(all_series, design.dated_by, dosed)
    exposure = daily_exposure(all_series, design.measure, design.weight, dosed)
    reported = _reported(design, exposure.amounts, exposure.first)
    doubts |= exposure.doubts
    received_from = step.population.filter.received_from
    begins = received_from.toordinal() if received_from else NO_DAY
    first_report = _first_report(reported, max(begins, exposure.first), exposure.first, step)
    if first_report > begins:
        begins = first_report
        doubts["begins"] = Doubt(
            f"The case reports begin on {date.fromordinal(begins)}, well after the exposure. No "
            "report is expected before that day, and cases from before it are left out. If earlier "
            "reports exist, send them.",
            caveat=False,
        )
    amounts = _by_period(reported, exposure.first, begins, step)
    return _Denominator(exposure, amounts, reported, begins, doubts)


def _reported(design: Exposed, amounts: Mapping[Rate, Array], first: int) -> Array:
    """What each day from `first` on adds to the denominator."""
    each = [design.accrued(weight, daily, first, "report") for weight, daily in amounts.items()]
    return np.asarray(np.sum(each, axis=0))


def _by_period(reported: Array, first: int, begins: int, step: CasesAtStep) -> ByPeriod:
    days = np.arange(max(begins, first), first + len(reported))
    return ByPeriod.of(periods_of(days, step.calendar.unit), reported[days - first])


def _first_report(reported: Array, since: int, first: int, step: CasesAtStep) -> int:
    """The day on which the reports begin, if their silence until then cannot be chance."""
    population, newest, days = step.population, step.newest, step.population.days_received
    days = days[(days >= since) & (days <= newest)]
    if not len(days) or days[0] - since < WEEK:
        return NO_DAY
    # A feed whose reports all take some weeks to come is silent for that long, with none lost.
    onsets = population.item_column("event", "onset", population.unfiltered)
    rows = population.item_column("event", "row", population.unfiltered)
    delays = population.index.rows["received"][rows] - onsets
    delays = delays[(onsets >= days[0]) & (delays >= 0)]
    if len(delays) < FEWEST_DELAYS:
        return NO_DAY
    silent_until = days[0] - int(np.quantile(delays, 0.25))
    if silent_until - since < WEEK:
        return NO_DAY
    before, whole = (reported[since - first : end - first].sum() for end in (silent_until, newest))
    share = min(before / whole if whole else 0.0, (silent_until - since) / (newest + 1 - since))
    return int(days[0]) if begins_late(share, len(days)) else NO_DAY


def _about_undated(undated: int, cases: int) -> Doubts:
    if not undated or undated < UNDATED_SHARE * cases:
        return {}
    text = (
        f"About {rough_share(undated, cases)} of the cases counted are undated: they "
        "lack a date of exposure or onset, and some will lie outside the risk window. That favours "
        "a signal. Send the dates, or start a new version with `count_undated: false`."
    )
    return {"undated": Doubt(text, notice=undated >= UNDATED_FEWEST)}
