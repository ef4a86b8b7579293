"""Exposure rows as each day's own amount, for each product and stratum by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.designs.exposure.dating import DatedBy, grids_of_exposure
from monitor.designs.shared.calendar import days_of
from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.errors import InputError, quoted
from monitor.records.cases.blocks import Array
from monitor.records.periods import Period

COLLAPSED = 0.5
"""A running total under this share of the two before it is taken for a slip, not a correction."""


def dated(
    streams: Sequence[ExposureSeries], dated_by: DatedBy | None, dosed: Array
) -> tuple[list[ExposureSeries], dict[str, Doubt]]:
    """Each with its grid. Running totals need none: they rose over the days since the last."""
    by_day = [n for n, one in enumerate(streams) if len(one.dates) and not one.cumulative]
    grids, doubts = grids_of_exposure([streams[n].dates for n in by_day], dated_by, dosed)
    own = dict(zip(by_day, grids, strict=True))
    return [one._replace(grid=own.get(n)) for n, one in enumerate(streams)], doubts


@dataclass
class Spans:
    """A stream's amounts, each spread evenly from a first day to before an end."""

    stratum: str
    starts: Array
    ends: Array
    amounts: Array
    vouched: Array
    """Whether cases can belong to its days even if its amount is zero, as after a correction."""
    corrections: list[Period] = field(default_factory=list)
    slips: list[Period] = field(default_factory=list)
    restarts: list[Period] = field(default_factory=list)
    still_since: int | None = None
    """The day from which a running total has not moved, if it has rows since."""

    def daily(self, first: int, days: int) -> Array:
        return self._spread(self.amounts / (self.ends - self.starts), first, days)

    def covering(self, chosen: Array | bool, first: int, days: int) -> Array:
        """The days that these rows speak for."""
        each = np.broadcast_to(chosen, self.starts.shape).astype(float)
        return self._spread(each, first, days) > 0

    def _spread(self, each: Array, first: int, days: int) -> Array:
        lengths = self.ends - self.starts
        places = np.repeat(self.starts - first - lengths.cumsum() + lengths, lengths)
        return np.bincount(places + np.arange(len(places)), np.repeat(each, lengths), days)


def spans_of(stream: ExposureSeries, measure: str, dosed: Array) -> Spans:
    """`measure` names the column. `dosed` has the days on which people are known to have been."""
    values = getattr(stream, measure)
    if None in values:
        raise InputError(
            f"The exposure for period {stream.periods[values.index(None)]} has no "
            f"{quoted(measure)}.",
            "Send it with that column. The design expected takes doses if it has a `rate_unit`, "
            "and person-time if not.",
        )
    starts, ends = np.array([days_of(period) for period in stream.periods]).T
    if stream.grid:
        starts, ends = stream.grid.spans(starts)
    amounts = np.array(values, float)
    if stream.cumulative:
        return _from_running_totals(stream, starts, ends, amounts, dosed)
    vouched, corrections = np.zeros(len(amounts), bool), np.flatnonzero(amounts < 0)
    if len(corrections):
        amounts, vouched = _corrected(amounts.cumsum())
    periods = [stream.periods[row] for row in corrections.tolist()]
    return Spans(stream.stratum, starts, ends, amounts, vouched, periods)


def _from_running_totals(
    stream: ExposureSeries, starts: Array, ends: Array, totals: Array, dosed: Array
) -> Spans:
    """A rise belongs to all the days since the last total that was believed."""
    totals, again = _carried_on(totals, ends)
    believed = _believed(totals)
    slips = [stream.periods[row] for row in np.flatnonzero(~believed).tolist()]
    rows = np.flatnonzero(believed)
    rises = np.diff(totals[rows], prepend=0.0)
    corrections = [stream.periods[row] for row in rows[rises < 0]]
    # A total that stood still while people were dosed had only not been brought up to date.
    days = np.searchsorted(dosed, np.append(starts[0], ends[rows]))
    still = rises == 0
    spell = np.cumsum(~still)
    stale = still & np.isin(spell, spell[still & (np.diff(days) > 0)]) & (spell < spell[-1])
    rows = rows[~stale]
    amounts, vouched = _corrected(totals[rows])
    ends = ends[rows]
    starts = np.append(starts[0], ends[:-1])
    restarts = [stream.periods[row] for row in again]
    risen = np.flatnonzero(amounts > 0)
    since = int(ends[risen[-1]]) if len(risen) and still[-1] else None
    return Spans(
        stream.stratum, starts, ends, amounts, vouched, corrections, slips, restarts, since
    )


def _carried_on(totals: Array, ends: Array) -> tuple[Array, list[int]]:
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
    return totals + lost.cumsum(), again


def _believed(totals: Array) -> Array:
    """All but those that collapse, and those after them until the totals are back."""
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
