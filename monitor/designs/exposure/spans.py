"""Exposure rows as each day's own amount, for each product and stratum by itself."""

from dataclasses import dataclass

import numpy as np

from monitor.designs.exposure.dating import WEEK
from monitor.designs.shared.calendar import days_of
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.errors import InputError, quoted
from monitor.records.arrays import Array, spans
from monitor.records.periods import Period

COLLAPSED = 0.5
"""A running total under this share of the two before it is taken for a slip, not a correction."""


@dataclass
class Spans:
    """The amounts of one series, each spread evenly from a first day to before an end."""

    stratum: str
    starts: Array
    ends: Array
    amounts: Array
    vouched: Array
    """Whether cases can belong to its days even if its amount is zero, as after a correction."""
    falls: dict[str, list[Period]]
    """The periods in which the total falls, as a "correction", a "slip" or a "restart"."""
    still_since: int | None = None
    """The day from which a running total has not moved, if it has rows since."""

    @property
    def step(self) -> int:
        """The days that a row usually spans, or a week if that is more."""
        return max(WEEK, int(np.median(self.ends - self.starts)))

    def daily(self, first: int, days: int) -> Array:
        return self._spread(self.amounts / (self.ends - self.starts), first, days)

    def covering(self, chosen: Array | bool, first: int, days: int) -> Array:
        """The days that these rows speak for."""
        return self._spread(np.ones(len(self.starts)) * chosen, first, days) > 0

    def _spread(self, each: Array, first: int, days: int) -> Array:
        lengths = self.ends - self.starts
        return np.bincount(spans(self.starts - first, lengths), np.repeat(each, lengths), days)


def spans_of(series: ExposureSeries, measure: str, dosed: Array) -> Spans:
    """Spread a series' column `measure` over days. `dosed` has the days of the cases' doses."""
    values = getattr(series, measure)
    if None in values:
        raise InputError(
            f"The exposure for period {series.periods[values.index(None)]} has no "
            f"{quoted(measure)}.",
            "Send it with that column. The design expected takes doses if it has a `rate_unit`, "
            "and person-time if not.",
        )
    starts, ends = np.array([days_of(period) for period in series.periods]).T
    if series.grid:
        starts, ends = series.grid.spans(starts)
    amounts = np.array(values, float)
    if series.cumulative:
        return _from_running_totals(series, starts, ends, amounts, dosed)
    vouched, corrections = np.zeros(len(amounts), bool), np.flatnonzero(amounts < 0)
    if len(corrections):
        amounts, vouched = _corrected(amounts.cumsum())
    periods = [series.periods[row] for row in corrections.tolist()]
    return Spans(series.stratum, starts, ends, amounts, vouched, {"correction": periods})


def _from_running_totals(
    series: ExposureSeries, starts: Array, ends: Array, totals: Array, dosed: Array
) -> Spans:
    """A rise belongs to all the days since the last total that was believed."""
    totals, restarts = _carried_on(totals, ends)
    believed = _believed(totals)
    rows = np.flatnonzero(believed)
    rises = np.diff(totals[rows], prepend=0.0)
    at = {"correction": rows[rises < 0], "slip": np.flatnonzero(~believed)[:1], "restart": restarts}
    falls = {kind: [series.periods[row] for row in own] for kind, own in at.items()}
    # A spell in which the total stood still, while people were dosed, was only out of date.
    # Its rows are dropped, so that the rise that ends it is spread over it.
    still = rises == 0
    spell = np.cumsum(~still)
    had_doses = np.diff(np.searchsorted(dosed, np.append(starts[0], ends[rows]))) > 0
    rows = rows[~(still & np.isin(spell, spell[still & had_doses]) & (spell < spell[-1]))]
    amounts, vouched = _corrected(totals[rows])
    starts, ends = np.append(starts[0], ends[rows][:-1]), ends[rows]
    since = int(ends[amounts > 0][-1]) if still[-1] and amounts.any() else None
    return Spans(series.stratum, starts, ends, amounts, vouched, falls, since)


def _carried_on(totals: Array, ends: Array) -> tuple[Array, Array]:
    """The totals as if they had never started again from zero, and the rows at which they did.

    Such a row has about the rise of its own days, and the next one rises from it.
    """
    again: list[int] = []
    for row in np.flatnonzero(totals[1:-1] < COLLAPSED * totals[:-2]) + 1:
        since = again[-1] if again else 0
        paces = np.diff(totals[since:row]) / np.diff(ends[since:row])
        most = 2 * paces.max(initial=0) * (ends[row] - ends[row - 1])
        if totals[row] <= most and totals[row] < totals[row + 1] < totals[row - 1]:
            again.append(int(row))
    lost = np.zeros(len(totals))
    lost[again] = totals[np.array(again, int) - 1]
    return totals + lost.cumsum(), np.array(again, int)


def _believed(totals: Array) -> Array:
    """Which running totals to use: not one that collapses, nor later ones until they recover."""
    believed = np.ones(len(totals), bool)
    if (np.diff(totals) >= 0).all():
        return believed
    before, last = 0.0, 0.0
    for row, total in enumerate(totals.tolist()):
        if total < min(before, last) * (COLLAPSED if believed[row - 1] else 1):
            believed[row] = False
        else:
            before, last = last, total
    return believed


def _corrected(totals: Array) -> tuple[Array, Array]:
    """Each row's own amount once no total is above a later one, and the rows that this changed."""
    lowest = np.minimum.accumulate(totals[::-1])[::-1].clip(0)
    changed = (lowest != totals) | (np.diff(totals, prepend=0.0) < 0)
    return np.diff(lowest, prepend=0.0), changed
