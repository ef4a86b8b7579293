"""Count rows against doses or person-time, from a column of their own or from another feed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.counts.doubts import Omissions, about_a_fall, about_dates, about_strata
from monitor.designs.counts.own_counts import PeriodCounts, by_period, check_one_unit
from monitor.designs.counts.update import WatchRows
from monitor.designs.exposure.daily import DailyExposure, padded
from monitor.designs.exposure.dating import with_grid_of_rows
from monitor.designs.exposure.exposed import ByPeriod, Exposed, begins_late, path_against
from monitor.designs.exposure.gaps import weigh_gaps
from monitor.designs.shared.calendar import NO_LIMIT, Calendar, days_of, periods_of
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.exposure_series import AllSeries, ExposureSeries, Grid
from monitor.designs.shared.paths import TotalsPath, update_along
from monitor.designs.shared.updates import JudgedPath, PathUpdate
from monitor.errors import InputError
from monitor.records.periods import Period
from monitor.records.types import CountRow

LONGEST_PERIOD = 92  # days


class _Part(NamedTuple):
    """What some rows, and the exposure that they are held against, add to the watch."""

    amounts: ByPeriod
    cases: ByPeriod
    left_out: int
    doubts: Doubts


def update_against_exposure(
    design: Exposed,
    state: dict[str, Any] | None,
    past: JudgedPath,
    rows: WatchRows,
    all_series: AllSeries | None,
) -> PathUpdate:
    """Update the path of count rows held against `all_series`, or their own doses if it is None."""
    stored = rows.after(None)
    unit = stored[0].row.period.unit if stored else "number"
    calendar = Calendar(unit, rows.settle, rows.today, waits=bool(rows.settle))
    check_one_unit(one.row.period for one in stored)
    path = _path(design, by_period(stored, {}) or [], all_series, calendar)
    update = update_along(path, past, calendar)
    strata, found = about_strata(stored, rows.changed, (state or {}).get("strata", {}))
    found = [*about_dates(rows.changed, rows.today), *found]
    return replace(update, state={"strata": strata}, batch_doubts=found)


def _path(
    design: Exposed, periods: list[PeriodCounts], all_series: AllSeries | None, calendar: Calendar
) -> TotalsPath:
    rows = [row for own in periods for row in own.rows]
    if not rows:
        return path_against(design, calendar, _sum([]), _sum([]), 0)
    own_column, last = all_series is None, rows[-1].period.ordinal
    all_series = _series_in(rows) if all_series is None else all_series
    firsts = [rows[0].period, *(series.periods[0] for series in all_series)]
    if all_series and any(period.unit == "number" for period in firsts):
        check_one_unit(firsts)
        design.check_period(rows[0].period)
    dates = np.array([own.period.ordinal for own in periods if own.period.unit == "day"], int)
    grid, all_series, doubts = with_grid_of_rows(dates, all_series, design.dated_by)

    # Where the rows name the exposure's strata, each stratum's cases meet its own exposure.
    apart = {row.stratum for row in rows} <= {series.stratum for series in all_series}
    groups: dict[str, tuple[list[CountRow], list[ExposureSeries]]] = defaultdict(lambda: ([], []))
    for row in rows:
        groups[row.stratum if apart else ""][0].append(row)
    for series in all_series:
        groups[series.stratum if apart else ""][1].append(series)
    parts = [_part(design, *group, calendar, grid, last) for group in groups.values() if group[1]]
    amounts, cases = _sum([part.amounts for part in parts]), _sum([part.cases for part in parts])
    doubts |= {name: doubt for part in parts for name, doubt in part.doubts.items()}
    if own_column:
        omissions = Omissions()
        for own in periods:
            omissions = omissions.with_period(own.period, own.rows)
        doubts |= omissions.doubts()
    else:
        amounts = _since_rows_began(amounts, rows)
    if fallen := max((own.period for own in periods if own.falls), default=None):
        doubts[f"fall {fallen}"] = Doubt(about_a_fall(fallen), caveat=False)

    path = path_against(design, calendar, amounts, cases, NO_LIMIT if calendar.settle else last)
    waiting = None
    if not len(amounts.periods):
        waiting = "No exposure to the product has arrived, so there is no denominator."
    elif left_out := sum(part.left_out for part in parts):
        waiting = f"Cases not counted, since no exposure is known for their period: {left_out:,}."
    return replace(path, waiting=waiting, doubts=path.doubts | doubts)


def _part(
    design: Exposed,
    rows: list[CountRow],
    all_series: list[ExposureSeries],
    calendar: Calendar,
    grid: Grid | None,
    last: int,
) -> _Part:
    # Each row's first day and the day after its last. `end` is that of the watch's `last` period.
    own_periods = [*(row.period for row in rows), Period(calendar.unit, last)]
    spans = np.array([days_of(period) for period in own_periods], np.int64)
    spans = np.column_stack(grid.spans(spans[:, 0])) if grid else spans
    spans, end = spans[:-1], int(spans[-1, 1])
    counts = np.array([row.cases for row in rows], np.int64)
    by_dose = design.counts_by_dose
    dosed = np.unique(spans[counts > 0, 0]) if by_dose else np.empty(0, np.int64)
    exposure = DailyExposure(design, all_series, dosed)
    first = exposure.first
    days = max(len(exposure.listed) + design.reach, end - first) + LONGEST_PERIOD
    periods = periods_of(first + np.arange(days), calendar.unit)
    periods = grid.dates(periods) if grid else periods

    # A period counts if it has exposure, and no day that its cases could come from is missing.
    exposed, missing = padded(exposure.exposed, days), ~exposure.known(days)
    if not by_dose:
        exposed, missing = design.reaching(exposed), design.reaching(missing)
    covered = np.isin(periods, periods[exposed]) & ~np.isin(periods, periods[missing])
    starts = (spans[:, 0] - first).clip(np.where(spans[:, 1] > first, 0, -1))  # -1: wholly before
    counted = (starts >= 0) & covered[starts.clip(0)]
    gaps = weigh_gaps(design, exposure, covered[: max(end - first, 0)], starts, counts, counted)

    daily = np.zeros(days)
    for weight, own in exposure.amounts.items():
        accrued = design.accrued(weight, own, first, "dose" if by_dose else "onset")
        daily[: len(accrued)] += accrued
    daily[~covered] = 0.0
    for weight, guess in gaps.guesses.items():
        daily[: len(guess)] += design.accrued(weight, guess, first, "dose")
    cases = ByPeriod.of(np.array([row.period.ordinal for row in rows], int), counts * gaps.counted)
    left_out = int(counts[~gaps.counted].sum())
    return _Part(ByPeriod.of(periods, daily), cases, left_out, exposure.doubts | gaps.doubts)


def _since_rows_began(amounts: ByPeriod, rows: Sequence[CountRow]) -> ByPeriod:
    """Drop the exposure from before the first row, unless cases were being looked for then."""
    first, last = rows[0].period.ordinal, rows[-1].period.ordinal
    before, total = amounts.through(np.array([first - 1, last])).tolist()
    # A feed that leaves out its zeros may only have had no case yet.
    sends_zeros, cases = any(not row.cases for row in rows), sum(row.cases for row in rows)
    is_late = total and (sends_zeros or begins_late(before / total, cases))
    return ByPeriod(*(one[amounts.periods >= first] for one in amounts)) if is_late else amounts


def _series_in(rows: Sequence[CountRow]) -> list[ExposureSeries]:
    doses: dict[str, dict[Period, float]] = defaultdict(lambda: defaultdict(float))
    for row in rows:
        if row.doses is None:
            raise InputError(
                f'The stored row for period {row.period} has no "doses", which the design needs.',
                "Send the row again with that column.",
            )
        doses[row.stratum][row.period] += row.doses
    return [
        ExposureSeries(stratum, False, list(own), list(own.values()), ())
        for stratum, own in doses.items()
    ]


def _sum(parts: Sequence[ByPeriod]) -> ByPeriod:
    periods = np.concatenate([np.empty(0, np.int64), *(part.periods for part in parts)])
    return ByPeriod.of(periods, np.concatenate([np.empty(0), *(part.values for part in parts)]))
