"""A product's exposure by day, with what its rows leave out. Missing is not zero."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.designs.counts.doubts import SHRUNK, has_shrunk
from monitor.designs.exposure.dating import WEEK
from monitor.designs.exposure.rates import Rate
from monitor.designs.exposure.spans import Spans, spans_of
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.errors import quoted
from monitor.records.cases.blocks import Array
from monitor.records.periods import Period, PeriodUnit

# A stratum is regular if it has had rows for so many weeks or months, on most of the days that
# others had, and so large that chance would not leave it with none.
REGULAR_STEPS, REGULAR_SHARE, REGULAR_DOSES = 3, 0.7, 20
LISTED = 3


@dataclass
class DailyExposure:
    """Arrays have one value for each day from `first` on."""

    unit: PeriodUnit
    first: int
    amounts: dict[Rate, Array]
    """By the background rate that applies to them, with stand-ins for strata that are missing."""
    listed: Array
    """The days that some row speaks for."""
    exposed: Array
    """Of those, the days with some exposure."""
    least: float
    """The amount in a week from which chance would not leave a week with none."""
    doubts: dict[str, Doubt] = field(default_factory=dict)

    def known(self, days: int) -> Array:
        """For so many days, whether the exposure is given or can be taken to be zero.

        It can over a break of under a week, such as a weekend, and where exposure was too scarce
        for a break to be a surprise. After the last row, only weekdays that never have one pass.
        """
        listed, pooled = padded(self.listed, days), np.sum(list(self.amounts.values()), axis=0)
        known = listed.copy()
        for start, end in runs(~listed):
            lately, last = known[max(start - 4 * WEEK, 0) : start], max(start - WEEK, 0)
            regular = lately.mean() >= REGULAR_SHARE and pooled[last:start].sum() > self.least
            known[start:end] = not regular or (end - start < WEEK and end <= len(self.listed))
        if len(self.listed) > WEEK:
            after = np.arange(len(self.listed), min(len(self.listed) + WEEK, days))
            known[after] |= ~np.isin(after % WEEK, np.flatnonzero(self.listed) % WEEK)
        return known

    def name(self, day: int) -> str:
        """The period of the rows that has this day, which counts from `first`."""
        return str(Period(self.unit, int(periods_of(np.array([self.first + day]), self.unit)[0])))


def daily_exposure(
    streams: Sequence[ExposureSeries],
    measure: str,
    weight: Callable[[ExposureSeries], Rate],
    dosed: Array,
) -> DailyExposure:
    """`weight` gives a stream's background rate, and `dosed` is as `spans_of` takes it."""
    every = [spans_of(stream, measure, dosed) for stream in streams]
    first = min(int(spans.starts[0]) for spans in every)
    days = max(int(spans.ends[-1]) for spans in every) - first
    weights = [weight(stream) for stream in streams]
    register = DailyExposure(
        streams[0].periods[0].unit,
        first,
        {one: np.zeros(days) for one in weights},
        np.zeros(days, bool),
        np.zeros(days, bool),
        REGULAR_DOSES if measure == "doses" else 0,
    )
    for spans, one in zip(every, weights, strict=True):
        register.amounts[one] += spans.daily(first, days)
        register.listed |= spans.covering(True, first, days)
        register.exposed |= spans.covering((spans.amounts > 0) | spans.vouched, first, days)
    register.doubts |= _about_corrections(every) | _about_units(register, every)
    if len(every) > 1:
        register.doubts |= _about_standing_still(register, every)
        _stand_in(register, every, weights)
    return register


def padded(days: Array, length: int) -> Array:
    """Cut to a length, or filled up to it with zeros."""
    return np.pad(days[:length], (0, max(length - len(days), 0)))


def runs(chosen: Array) -> list[tuple[int, int]]:
    """The start and the end of each run of true values.

    >>> runs(np.array([False, True, True, False, True]))
    [(1, 3), (4, 5)]
    """
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _about_corrections(every: Sequence[Spans]) -> dict[str, Doubt]:
    found = {}
    if corrected := max((period for one in every for period in one.corrections), default=None):
        found[f"correction {corrected}"] = Doubt(
            f"The exposure for period {corrected} is negative, or its running total has fallen. "
            "That is taken to correct the days before it.",
            caveat=False,
        )
    if slipped := max((one.slips[0] for one in every if one.slips), default=None):
        found[f"slip {slipped}"] = Doubt(
            f"The running total of exposure falls by over half in period {slipped}, so it is not "
            "used until it is back where it was. If it is right, correct the earlier totals."
        )
    if restarted := max((period for one in every for period in one.restarts), default=None):
        found[f"restart {restarted}"] = Doubt(
            f"The running total of exposure is taken to start again from zero in period "
            f"{restarted}. If the earlier totals were too high, correct them.",
            caveat=False,
        )
    return found


def _about_units(register: DailyExposure, every: Sequence[Spans]) -> dict[str, Doubt]:
    """A stream whose daily amount has dropped for good, in one step, as if now in thousands."""
    days = []
    for spans in every:
        given = spans.amounts > 0
        level = (spans.amounts / (spans.ends - spans.starts))[given]
        highest_since = np.maximum.accumulate(level[::-1])[::-1]
        fallen = SHRUNK * highest_since[1:] < level[:-1]
        days += (spans.starts[given][1:][fallen] - register.first).tolist()
    if not days:
        return {}
    period = register.name(max(days))
    return {f"shrunk {period}": Doubt(has_shrunk(period))}


def _about_standing_still(register: DailyExposure, every: Sequence[Spans]) -> dict[str, Doubt]:
    """A site that has closed repeats its total, and so does one whose count is no longer kept."""
    first, days, still = register.first, len(register.listed), []
    for spans in every:
        since = (spans.still_since or first) - first
        if since and register.exposed[since:].any() and spans.ends[-1] - first - since >= WEEK:
            step = max(WEEK, int(np.median(spans.ends - spans.starts)))
            if spans.daily(first, days)[max(since - step, 0) : since].sum() > register.least:
                still.append((since, spans.stratum))
    if not still:
        return {}
    text = (
        f"A stratum's running total of exposure stands still while others rise: "
        f"{_listed(still, register)}. It is taken to have closed. If it has not, too few cases "
        "are expected, which favours a signal: send the right totals."
    )
    return {f"still {register.name(max(still)[0])}": Doubt(text)}


def _stand_in(register: DailyExposure, every: Sequence[Spans], weights: Sequence[Rate]) -> None:
    """Carry each regular stratum on through the days on which only the others have rows."""
    first, days = register.first, len(register.listed)
    pooled = np.sum(list(register.amounts.values()), axis=0)
    beginnings = [(int(one.starts[0]) - first, one.amounts[0]) for one in every]
    missing: list[tuple[int, str]] = []
    for spans, weight in zip(every, weights, strict=True):
        present = spans.covering(True, first, days)
        if not (register.listed & ~present)[spans.starts[0] - first :].any():
            continue
        level = spans.daily(first, days)
        others = (pooled - level).clip(0)
        for start, end, last in _absences(spans, register, present, level):
            step, size = start - last.start, level[last].sum()
            absent = start + np.flatnonzero(register.listed[start:end])
            renamed = any(0 <= day - start < step and 2 * new >= size for day, new in beginnings)
            if end == days and renamed:
                register.doubts[f"renamed {register.name(start)}"] = _renamed(
                    spans.stratum, register.name(start)
                )
                continue
            own, rest = size / register.listed[last].sum(), others[last].sum()
            stand_in = np.full(len(absent), own)
            if rest > 0:  # it rises and falls with the others, but does not come to outweigh them
                most = np.maximum(2 * own, others[absent])
                stand_in = np.minimum(size / rest * others[absent], most)
            register.amounts[weight][absent] += stand_in
            present[absent], level[absent] = True, stand_in
            # A site that is one row behind the others is only late.
            if end - start >= WEEK and (end < days or end - start > step):
                missing.append((start, spans.stratum))
    if missing:
        latest = register.name(max(missing)[0])
        register.doubts[f"stratum {latest}"] = _missing(missing, register)


def _absences(
    spans: Spans, register: DailyExposure, present: Array, level: Array
) -> Iterator[tuple[int, int, slice]]:
    """Where a stratum that was regular has no rows and others do, with its last step before."""
    since, listed = int(spans.starts[0]) - register.first, register.listed
    step = max(WEEK, int(np.median(spans.ends - spans.starts)))
    for start, end in runs(~present):
        if start <= since or not listed[start:end].any():
            continue
        lately = slice(max(since, start - (REGULAR_STEPS + 1) * step), start)
        last = slice(max(since, start - step), start)
        share = present[lately].sum() / listed[lately].sum()
        # One that has been there from the register's start needs less history.
        long = start - since > (REGULAR_STEPS - 1) * step or (since < step < start - since)
        if end - start >= WEEK:
            regular = long and share >= REGULAR_SHARE and level[last].sum() >= register.least
        else:  # it may be closed on Sundays
            daily = level[last].sum() / present[last].sum()
            regular = start - since >= 2 * WEEK and share == 1 and daily >= register.least
        if regular and level[start - 1] > 0:
            yield start, end, last


def _listed(strata: Sequence[tuple[int, str]], register: DailyExposure) -> str:
    """Strata, each with its day, the latest first."""
    latest = sorted(strata, reverse=True)[:LISTED]
    named = ", ".join(f"{quoted(stratum)} from {register.name(day)}" for day, stratum in latest)
    return f"{named}, and {len(strata) - LISTED:,} more" if len(strata) > LISTED else named


def _missing(missing: Sequence[tuple[int, str]], register: DailyExposure) -> Doubt:
    return Doubt(
        f"Exposure is missing for a stratum while others go on: {_listed(missing, register)}. "
        "It is taken to have kept its share, so the expected count is in part an estimate. "
        "Send the missing rows, or a row of 0 if it has closed."
    )


def _renamed(stratum: str, period: str) -> Doubt:
    return Doubt(
        f"The exposure of the stratum {quoted(stratum)} stops in period {period}, where a new "
        "stratum starts. The new one is taken to replace it. If both go on, send the missing rows. "
        "If it was renamed and its rows are running totals, they now count twice."
    )
