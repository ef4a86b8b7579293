"""Count rows that carry their own denominators, to totals.

A step does not add up all the periods again. It goes on from the latest saved point that the
batch leaves untouched, and reads only the rows after it. The point's `memo` has what else must be
carried on: the sizes of earlier periods, the running totals, and signs of rows left out.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

from monitor.designs.base.design import CountDesign
from monitor.designs.counts import doubts
from monitor.designs.counts.own_counts import LedgerRow, PeriodCounts, by_period, check_one_unit
from monitor.designs.shared.calendar import settled_on
from monitor.designs.shared.totals import Totals, restore_totals
from monitor.designs.shared.updates import JudgedPath, PathPoint, PathUpdate, SavedPoint
from monitor.errors import InputError, quoted
from monitor.records.periods import Period


class WatchRows(NamedTuple):
    """A watch's count rows at one step."""

    touched: Collection[Period]
    """The periods in which a row has come, changed or been withdrawn since the last step."""
    changed: Sequence[LedgerRow]
    """The rows that have come or changed since the last step. Withdrawn ones are not here."""
    after: Callable[[Period | None], Sequence[LedgerRow]]
    """Reads the rows that stand for the periods after one, or for all."""
    today: date
    settle: timedelta | None = None


def update_from_counts(
    design: CountDesign, state: dict[str, Any] | None, past: JudgedPath, rows: WatchRows
) -> PathUpdate:
    """Each new period is a look, and a change to the periods that were judged is one more."""
    for start in starting_points(past, rows.touched):
        after, running = (Period(*start["period"]), start["memo"][1]) if start else (None, {})
        read = rows.after(after) if reads_the_ledger(state, past.latest, start) else rows.changed
        check_one_unit([*(one.row.period for one in read), *filter(None, [after])])
        periods = by_period(read, running)
        if periods is None:  # a running total has fallen, which corrects `start` too
            continue
        update = _add_up(design, periods, start, past.latest, rows)
        # A restated look needs at least one period to be judged again.
        if start is None or update.restated != []:
            break
    strata, found = doubts.about_strata(read, rows.changed, (state or {}).get("strata", {}))
    update.batch_doubts[:0] = *found, *doubts.about_dates(rows.changed, rows.today)
    # If rows are held back, the next step must read them again.
    update.state.update(held=update.waiting is not None, strata=strata)
    return update


def starting_points(past: JudgedPath, touched: Collection[Period]) -> Iterator[SavedPoint | None]:
    """The saved points that come before all the periods touched, the latest first, then None."""
    earliest = min(touched, default=None)
    for saved in past.going_back():
        unit, ordinal = saved["period"]
        if earliest is None or (unit == earliest.unit and ordinal < earliest.ordinal):
            yield saved
    yield None


def reads_the_ledger(
    state: dict[str, Any] | None, latest: SavedPoint | None, start: SavedPoint | None
) -> bool:
    """Whether a step needs more than its own rows. The usual one, with new periods, does not."""
    return start is not latest or bool(state and state["held"])


def _add_up(
    design: CountDesign,
    periods: Sequence[PeriodCounts],
    start: SavedPoint | None,
    latest: SavedPoint | None,
    rows: WatchRows,
) -> PathUpdate:
    """Add the periods to the totals at `start`. Those up to `latest` have been judged before."""
    totals, sizes, omissions = None, doubts.Sizes(), doubts.Omissions()
    if start:
        totals = restore_totals(start["totals"])
        sizes, omissions = doubts.Sizes(*start["memo"][0]), doubts.Omissions(*start["memo"][2])
    judged = Period(*latest["period"]) if latest else None
    restated, new, found = list[PathPoint](), list[PathPoint](), list[str]()
    waiting = wake = None
    for period, own, running, falls in periods:
        is_new = judged is None or period.unit != judged.unit or period > judged
        if falls and period in rows.touched:
            found.append(doubts.about_a_fall(period))
        if is_new and rows.settle and (due := settled_on(period, rows.settle)) > rows.today:
            waiting, wake = f"Period {period} settles on {due}.", due
            break
        if column := next(filter(None, map(design.missing_column, own)), None):
            raise InputError(
                f"The stored row for period {period} has no {quoted(column)}, "
                f"which the design {design.type} needs.",
                "Send the row again with that column.",
            )
        before, totals = totals, design.add(totals, str(period), own)
        cases, exposure = _added(before, totals)
        waiting = design.waiting(totals)
        if not waiting and (is_new or period in rows.touched):
            found += doubts.about_size(period, cases, exposure, sizes)
        sizes, omissions = sizes.with_period(cases, exposure), omissions.with_period(period, own)
        if not waiting:
            memo = tuple(sizes), running, tuple(omissions)
            (new if is_new else restated).append(PathPoint(period, totals, memo))
    lasting = omissions.doubts() if totals and totals.controls is None else {}
    revised = None if start is latest else restated
    return PathUpdate(start, revised, new, {}, wake, waiting, found, lasting)


def _added(before: Totals | None, totals: Totals) -> tuple[int, float]:
    """A period's own cases and exposure: its person-time, or else its information."""
    earlier = before or Totals("", 0, 0.0, person_time=0.0)
    if totals.person_time is not None:
        return totals.cases - earlier.cases, totals.person_time - (earlier.person_time or 0.0)
    return totals.cases - earlier.cases, totals.information - earlier.information
