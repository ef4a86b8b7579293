"""Count rows against doses or person-time, from a column of their own or from another feed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.counts.doubts import Omissions, about_dates, about_strata, has_fallen
from monitor.designs.counts.own_counts import LedgerRow, by_period, check_one_unit
from monitor.designs.counts.update import WatchRows
from monitor.designs.exposure.accrual import ByPeriod, begins_late, path_against
from monitor.designs.exposure.daily import daily_exposure, padded
from monitor.designs.exposure.dating import grid_of, grid_of_rows, on_grids
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.exposure.gaps import weigh_gaps
from monitor.designs.shared.calendar import NO_LIMIT, Calendar, days_of, periods_of
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.exposure_series import ExposureSeries, Grid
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
    all_series: Sequence[ExposureSeries] | None,
) -> PathUpdate:
    """`all_series` is None where the rows have the doses themselves."""
    stored = rows.after(None)
    unit = stored[0].row.period.unit if stored else "number"
    calendar = Calendar(unit, rows.settle, rows.today, waits=bool(rows.settle))
    update = update_along(_path(design, stored, all_series, calendar), past, calendar)
    strata, more = about_strata(stored, rows.changed, (state or {}).get("strata", {}))
    found = [*about_dates(rows.changed, rows.today), *more]
    return replace(update, state={"strata": strata}, batch_doubts=found)


def _path(
    design: Exposed,
    stored: Sequence[LedgerRow],
    all_series: Sequence[ExposureSeries] | None,
    calendar: Calendar,
) -> TotalsPath:
    check_one_unit(one.row.period for one in stored)
    periods = by_period(stored, {}) or []
    rows = [row for own in periods for row in own.rows]
    own_column = all_series is None
    all_series = _series_in(rows) if all_series is None else all_series
    _check_periods(design, rows, all_series, calendar)
    grid, all_series, doubts = _grids(design, rows, all_series)
    doubts = doubts if rows else {}  # the rows may yet show what the exposure's dates stand for
    # Where the rows name the exposure's strata, each stratum's cases meet its own exposure.
    apart = {row.stratum for row in rows} <= {series.stratum for series in all_series}
    groups: dict[str, tuple[list[CountRow], list[ExposureSeries]]] = defaultdict(lambda: ([], []))
    for row in rows:
        groups[row.stratum if apart else ""][0].append(row)
    for series in all_series if rows else ():
        groups[series.stratum if apart else ""][1].append(series)
    last = max((row.period.ordinal for row in rows), default=0)
    parts = [_part(design, *group, calendar, grid, last) for group in groups.values() if group[1]]
    amounts, cases = _sum([part.amounts for part in parts]), _sum([part.cases for part in parts])
    doubts |= {name: doubt for part in parts for name, doubt in part.doubts.items()}
    if own_column:
        omissions = Omissions()
        for own in periods:
            omissions = omissions.with_period(own.period, own.rows)
        doubts |= omissions.doubts()
    if fallen := max((own.period for own in periods if own.falls), default=None):
        doubts[f"fall {fallen}"] = Doubt(has_fallen(fallen), caveat=False)
    if rows and not own_column and (begun := _beginning(rows, amounts)) is not None:
        amounts = ByPeriod(*(column[amounts.periods >= begun] for column in amounts))

    frontier = NO_LIMIT if calendar.settle else last
    path = path_against(design, calendar, amounts, cases, frontier, {})
    waiting = None
    if rows and not len(amounts.periods):
        waiting = "No exposure to the product has arrived, so there is no denominator."
    elif left_out := sum(part.left_out for part in parts):
        waiting = f"Cases not counted, since no exposure is known for their period: {left_out:,}."
    return replace(path, waiting=waiting, doubts={**path.doubts, **doubts})


def _grids(
    design: Exposed, rows: Sequence[CountRow], all_series: Sequence[ExposureSeries]
) -> tuple[Grid | None, list[ExposureSeries], Doubts]:
    """What the dates of the rows stand for, and each series with what its dates do."""
    dates = np.unique([row.period.ordinal for row in rows if row.period.unit == "day"]).astype(int)
    given = [series.dates for series in all_series]
    if len(dates) and given and all(map(len, given)) and design.dated_by != "day":
        # Where both are dated alike, they meet whichever day of the week or month that is.
        every = np.unique(np.concatenate([dates, *given]))
        if grid := grid_of(every, 2, design.dated_by == "last-day"):
            return grid, [series._replace(grid=grid) for series in all_series], {}
        if len(every) == 1:
            return None, list(all_series), {}
    all_series, doubts = on_grids(all_series, design.dated_by, np.empty(0, int))
    if not (len(dates) and all_series):
        return None, all_series, doubts
    grid, more = grid_of_rows(dates, design.dated_by)
    return grid, all_series, doubts | more


def _part(
    design: Exposed,
    rows: list[CountRow],
    all_series: list[ExposureSeries],
    calendar: Calendar,
    grid: Grid | None,
    last: int,
) -> _Part:
    own_periods = [*(row.period for row in rows), Period(calendar.unit, last)]
    spans = np.array([days_of(period) for period in own_periods], np.int64)
    if grid:
        spans = np.column_stack(grid.spans(spans[:, 0]))
    spans, end = spans[:-1], int(spans[-1, 1])
    counts = np.array([row.cases for row in rows], np.int64)
    by_dose = design.counts_by_dose
    dosed = np.unique(spans[counts > 0, 0]) if by_dose else np.empty(0, np.int64)
    exposure = daily_exposure(all_series, design.measure, design.weight, dosed)
    first = exposure.first
    days = max(len(exposure.listed) + design.reach, end - first) + LONGEST_PERIOD
    periods = periods_of(first + np.arange(days), calendar.unit)
    periods = grid.dates(periods) if grid else periods

    # A period counts if it has exposure, and no day that its cases could come from is missing.
    exposed, missing = padded(exposure.exposed, days), ~exposure.known(days)
    if not by_dose:
        exposed, missing = design.reaching(exposed), design.reaching(missing)
    covered = np.isin(periods, periods[exposed]) & ~np.isin(periods, periods[missing])
    starts = (spans[:, 0] - first).clip(np.where(spans[:, 1] > first, 0, -1))
    counted = (starts >= 0) & covered[starts.clip(0)]
    gaps = weigh_gaps(design, exposure, covered[: max(end - first, 0)], starts, counts, counted)

    daily = np.zeros(days)
    for weight, own in exposure.amounts.items():
        accrued = design.accrued(weight, own, first, "dose" if by_dose else "onset")
        daily[: len(accrued)] += accrued
    daily[~covered] = 0.0
    for weight, guess in gaps.guesses.items():
        daily[: len(guess)] += design.accrued(weight, guess, first, "dose")
    case_periods = np.array([row.period.ordinal for row in rows], np.int64)
    return _Part(
        ByPeriod.of(periods, daily),
        ByPeriod.of(case_periods, counts * gaps.counted),
        int(counts[~gaps.counted].sum()),
        exposure.doubts | gaps.doubts,
    )


def _beginning(rows: Sequence[CountRow], amounts: ByPeriod) -> int | None:
    """The first period of the rows, if exposure from before it must not count."""
    first, last = rows[0].period.ordinal, rows[-1].period.ordinal
    before, total = amounts.through(np.array([first - 1, last])).tolist()
    # A feed that leaves out its zeros may only have had no case yet.
    sends_zeros, cases = any(not row.cases for row in rows), sum(row.cases for row in rows)
    return first if total and (sends_zeros or begins_late(before / total, cases)) else None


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


def _check_periods(
    design: Exposed,
    rows: Sequence[CountRow],
    all_series: Sequence[ExposureSeries],
    calendar: Calendar,
) -> None:
    if not (rows and all_series):
        return
    others = {series.periods[0] for series in all_series}
    if calendar.unit == "number" or any(period.unit == "number" for period in others):
        check_one_unit([rows[0].period, *others])
        design.check_period(rows[0].period)


def _sum(parts: Sequence[ByPeriod]) -> ByPeriod:
    periods = np.concatenate([np.empty(0, np.int64), *(part.periods for part in parts)])
    return ByPeriod.of(periods, np.concatenate([np.empty(0), *(part.values for part in parts)]))
