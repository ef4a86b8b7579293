"""Rows that are dated by one day, and stand for a week or a month."""

from datetime import date
from typing import Literal

import numpy as np

from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.exposure_series import MONTHS, AllSeries, Grid
from monitor.errors import InputError
from monitor.records.arrays import Array

DatedBy = Literal["day", "first-day", "last-day"]

WEEK = 7
REGULAR = 4  # this many dates on one weekday show that the rows stand for weeks
_MONDAY = 1  # a Monday's ordinal, modulo 7
_CHOICES = "`dated_by: first-day`, `last-day` or `day` in the design, and raise `version`"


def grid_of(dates: Array, fewest: int, last: bool) -> Grid | None:
    """The grid that distinct dates lie on. Weeks need `fewest` dates, and go by `last`."""
    if len(dates) > 1:
        for grid in Grid(0, MONTHS, False), Grid(0, MONTHS, True):
            if np.array_equal(grid.dates(dates), dates):
                return grid
    step = int(np.gcd.reduce(np.diff(dates)))
    if len(dates) < fewest or step % WEEK:
        return None
    return Grid(int(dates[0]), step if len(dates) >= REGULAR else WEEK, last)


def on_grids(
    all_series: AllSeries, dated_by: DatedBy | None, dosed: Array
) -> tuple[AllSeries, Doubts]:
    """Each series with its grid. `dosed` has the days on which the cases had their doses.

    Running totals need no grid: each rose over the days since the last.
    """
    each = [np.empty(0, int) if one.cumulative else one.dates for one in all_series]
    dates = np.unique(np.concatenate([np.empty(0, int), *each]))
    if dated_by == "day" or not len(dates):
        return all_series, {}
    dosed = dosed[(dosed > dates[0] - WEEK) & (dosed < dates[-1] + WEEK)]
    if dated_by is None and len(dosed) and np.isin(dosed, dates).all():  # a weekly clinic
        return all_series, {}
    # Taking a first day for a last only delays a signal. The reverse mistake could raise one.
    is_iso = dates[0] % WEEK == _MONDAY and not (dosed < dates[0]).any()
    last = dated_by == "last-day" if dated_by else not is_iso
    common = grid_of(dates, 1 if dated_by else 2, last)
    found = [
        one._replace(grid=common or grid_of(own, REGULAR, last)) if len(own) else one
        for one, own in zip(all_series, each, strict=True)
    ]
    if dated_by or all(one.grid is None or one.grid.step == MONTHS for one in found):
        return found, {}
    text = (
        "Exposure rows are dated a week apart, and each date is taken for the "
        f"{'last' if last else 'first'} day of its week. If that is wrong, it "
        f"{'delays' if last else 'favours'} a signal. Set {_CHOICES}."
    )
    return found, {"dated": Doubt(text, notice=last, caveat=not last)}


def with_grid_of_rows(
    dates: Array, all_series: AllSeries, dated_by: DatedBy | None
) -> tuple[Grid | None, AllSeries, Doubts]:
    """The grid of count rows on these distinct dates, and their exposure on its own grids."""
    given = [series.dates for series in all_series]
    has_dates = len(dates) and given and dated_by != "day"
    if has_dates and all(map(len, given)):
        # Where both are dated alike, they meet whichever day of the week or month that is.
        every = np.unique(np.concatenate([dates, *given]))
        grid = grid_of(every, 2, dated_by == "last-day")
        if grid or len(every) == 1:
            return grid, [series._replace(grid=grid) for series in all_series], {}
    all_series, doubts = on_grids(all_series, dated_by, np.empty(0, int))
    grid = grid_of(dates, 1, dated_by == "last-day") if has_dates else None
    if dated_by or grid is None or grid.step == MONTHS:
        return grid, all_series, doubts
    if len(dates) >= REGULAR:
        raise InputError(
            f"The count rows are all dated on a {date.fromordinal(grid.anchor):%A}, which may be "
            "the first or the last day of their week, so their exposure cannot be told.",
            f"Set {_CHOICES}.",
        )
    text = (
        "Each count row is taken to hold the cases of one day. If it holds those of a week or a "
        f"month, too few are expected: set {_CHOICES}."
    )
    return None, all_series, doubts | {"dated rows": Doubt(text, notice=False)}
