"""A product's exposure by day, with what its rows leave out. Missing is not zero."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.designs.counts.doubts import SHRUNK, about_shrinking
from monitor.designs.exposure.dating import WEEK
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.exposure.rates import Rate
from monitor.designs.exposure.spans import Spans, spans_of
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.exposure_series import AllSeries
from monitor.errors import quoted
from monitor.records.arrays import Array
from monitor.records.periods import Period

# A stratum is regular if it has had rows for so many weeks or months, on most of the days that
# others had, and so large that chance would not leave it with none.
REGULAR_STEPS, REGULAR_SHARE, REGULAR_DOSES = 3, 0.7, 20
LISTED = 3

_FALLS = {
    "correction": "The exposure for period {} is negative, or its running total has fallen. "
    "That is taken to correct the days before it.",
    "slip": "The running total of exposure falls by over half in period {}, so it is not used "
    "until it is back where it was. If it is right, correct the earlier totals.",
    "restart": "The running total of exposure is taken to start again from zero in period {}. "
    "If the earlier totals were too high, correct them.",
}


class DailyExposure:
    """A watch's exposure, in arrays by day from `first` on. `dosed` is as `spans_of` takes it."""

    def __init__(self, design: Exposed, all_series: AllSeries, dosed: Array) -> None:
        every = [spans_of(series, design.measure, dosed) for series in all_series]
        weights = list(map(design.weight, all_series))
        self.unit = all_series[0].periods[0].unit
        self.first = first = min(int(spans.starts[0]) for spans in every)
        days = max(int(spans.ends[-1]) for spans in every) - first
        self.amounts = {weight: np.zeros(days) for weight in weights}
        """The daily amounts under each background rate, with stand-ins for missing strata."""
        self.listed, self.exposed = np.zeros(days, bool), np.zeros(days, bool)
        """The days that some row speaks for, and those of them that have some exposure."""
        self.least = REGULAR_DOSES if design.measure == "doses" else 0
        """The amount in a week from which chance would not leave a week with none."""
        for spans, weight in zip(every, weights, strict=True):
            self.amounts[weight] += spans.daily(first, days)
            self.listed |= spans.covering(True, first, days)
            self.exposed |= spans.covering((spans.amounts > 0) | spans.vouched, first, days)
        self.doubts = _about_falls(every) | _about_units(self, every)
        if len(every) > 1:
            self.doubts |= _about_standing_still(self, every)
            _stand_in(self, every, weights)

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


def _about_falls(every: Sequence[Spans]) -> Doubts:
    return {
        f"{kind} {max(periods)}": Doubt(text.format(max(periods)), caveat=kind == "slip")
        for kind, text in _FALLS.items()
        if (periods := [period for one in every for period in one.falls.get(kind, ())])
    }


def _about_units(exposure: DailyExposure, every: Sequence[Spans]) -> Doubts:
    """A series whose daily amount has dropped for good, in one step, as if now in thousands."""
    days = []
    for spans in every:
        given = spans.amounts > 0
        level = (spans.amounts / (spans.ends - spans.starts))[given]
        highest_since = np.maximum.accumulate(level[::-1])[::-1]
        fallen = SHRUNK * highest_since[1:] < level[:-1]
        days += (spans.starts[given][1:][fallen] - exposure.first).tolist()
    if not days:
        return {}
    period = exposure.name(max(days))
    return {f"shrunk {period}": Doubt(about_shrinking(period))}


def _about_standing_still(exposure: DailyExposure, every: Sequence[Spans]) -> Doubts:
    """A doubt if a stratum's running total stands still: it has closed, or is no longer counted."""
    first, days, still = exposure.first, len(exposure.listed), []
    for spans in every:
        since = (spans.still_since or first) - first
        if since and exposure.exposed[since:].any() and spans.ends[-1] - first - since >= WEEK:
            before = spans.daily(first, days)[max(since - spans.step, 0) : since]
            if before.sum() > exposure.least:
                still.append((since, spans.stratum))
    if not still:
        return {}
    text = (
        f"A stratum's running total of exposure stands still while others rise: "
        f"{_listed(still, exposure)}. It is taken to have closed. If it has not, too few cases "
        "are expected, which favours a signal: send the right totals."
    )
    return {f"still {exposure.name(max(still)[0])}": Doubt(text)}


def _stand_in(exposure: DailyExposure, every: Sequence[Spans], weights: Sequence[Rate]) -> None:
    """Carry each regular stratum on through the days on which only the others have rows."""
    first, days = exposure.first, len(exposure.listed)
    pooled = np.sum(list(exposure.amounts.values()), axis=0)
    beginnings = [(int(one.starts[0]) - first, one.amounts[0]) for one in every]
    missing: list[tuple[int, str]] = []
    for spans, weight in zip(every, weights, strict=True):
        present = spans.covering(True, first, days)
        if not (exposure.listed & ~present)[spans.starts[0] - first :].any():
            continue
        level = spans.daily(first, days)
        others = (pooled - level).clip(0)
        for start, end, last in _absences(spans, exposure, present, level):
            step, size = start - last.start, level[last].sum()
            absent = start + np.flatnonzero(exposure.listed[start:end])
            renamed = any(0 <= day - start < step and 2 * new >= size for day, new in beginnings)
            if end == days and renamed:
                exposure.doubts[f"renamed {exposure.name(start)}"] = Doubt(
                    f"The exposure of the stratum {quoted(spans.stratum)} stops in period "
                    f"{exposure.name(start)}, where a new stratum starts. The new one is taken to "
                    "replace it. If both go on, send the missing rows. If it was renamed and its "
                    "rows are running totals, they now count twice."
                )
                continue
            own, rest = size / exposure.listed[last].sum(), others[last].sum()
            stand_in = np.full(len(absent), own)
            if rest > 0:  # it rises and falls with the others, but does not come to outweigh them
                most = np.maximum(2 * own, others[absent])
                stand_in = np.minimum(size / rest * others[absent], most)
            exposure.amounts[weight][absent] += stand_in
            present[absent], level[absent] = True, stand_in
            # A site that is one row behind the others is only late.
            if end - start >= WEEK and (end < days or end - start > step):
                missing.append((start, spans.stratum))
    if missing:
        exposure.doubts[f"stratum {exposure.name(max(missing)[0])}"] = Doubt(
            f"Exposure is missing for a stratum while others go on: {_listed(missing, exposure)}. "
            "It is taken to have kept its share, so the expected count is in part an estimate. "
            "Send the missing rows, or a row of 0 if it has closed."
        )


def _absences(
    spans: Spans, exposure: DailyExposure, present: Array, level: Array
) -> Iterator[tuple[int, int, slice]]:
    """Each run of days on which a regular stratum alone has no rows, and its last row's days."""
    since, step, listed = int(spans.starts[0]) - exposure.first, spans.step, exposure.listed
    for start, end in runs(~present):
        if start <= since or not listed[start:end].any():
            continue
        lately = slice(max(since, start - (REGULAR_STEPS + 1) * step), start)
        last = slice(max(since, start - step), start)
        share = present[lately].sum() / listed[lately].sum()
        # One that has been there from the first day needs less history.
        long = start - since > (REGULAR_STEPS - 1) * step or (since < step < start - since)
        if end - start >= WEEK:
            regular = long and share >= REGULAR_SHARE and level[last].sum() >= exposure.least
        else:  # it may be closed on Sundays
            daily = level[last].sum() / present[last].sum()
            regular = start - since >= 2 * WEEK and share == 1 and daily >= exposure.least
        if regular and level[start - 1] > 0:
            yield start, end, last


def _listed(strata: Sequence[tuple[int, str]], exposure: DailyExposure) -> str:
    """Strata, each with its day, the latest first."""
    latest = sorted(strata, reverse=True)[:LISTED]
    named = ", ".join(f"{quoted(stratum)} from {exposure.name(day)}" for day, stratum in latest)
    return f"{named}, and {len(strata) - LISTED:,} more" if len(strata) > LISTED else named
