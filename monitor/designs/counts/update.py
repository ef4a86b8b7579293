"""Count rows that carry their own denominators, to totals.

Only the rows after the last saved point that still holds are read, so a step's cost does not grow
with the periods before it.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

from monitor.designs.base.design import CountDesign
from monitor.designs.counts import doubts
from monitor.designs.counts.doubts import Omissions, Sizes
from monitor.designs.counts.own_counts import LedgerRow, Running, by_period, check_one_unit
from monitor.designs.shared.calendar import settled_on
from monitor.designs.shared.totals import Totals, restore_totals
from monitor.designs.shared.updates import JudgedPath, PathPoint, PathUpdate, SavedPoint
from monitor.errors import InputError, quoted
from monitor.records.periods import Period
from monitor.records.types import CountRow


class WatchRows(NamedTuple):
    """A watch's count rows at one step."""

    touched: Collection[Period]
    """The periods in which a row has come, changed or been withdrawn since the last step."""
    changed: Sequence[LedgerRow]
    """Those rows, but for the withdrawn."""
    after: Callable[[Period | None], Sequence[LedgerRow]]
    """Reads the rows that stand for the periods after one, or for all."""
    today: date
    settle: timedelta | None = None


def update_from_counts(
    design: CountDesign, state: dict[str, Any] | None, past: JudgedPath, rows: WatchRows
) -> PathUpdate:
    """Each new period is a look, and a change to the periods that were judged is one more."""
    for start in starting_points(past, rows.touched):
        if made := _advance_from(start, design, state, past.latest, rows):
            return made
    raise AssertionError("A step can always be made from the start of the path.")


def starting_points(past: JudgedPath, touched: Collection[Period]) -> Iterator[SavedPoint | None]:
    """The saved points that come before all the periods touched, the best first, and then none."""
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


def _advance_from(
    start: SavedPoint | None,
    design: CountDesign,
    state: dict[str, Any] | None,
    latest: SavedPoint | None,
    rows: WatchRows,
) -> PathUpdate | None:
    """None if the step has to go back to an earlier point."""
    after, totals, sizes, omissions = None, None, Sizes(), Omissions()
    running: Running = {}
    if start:
        after, totals = Period(*start["period"]), restore_totals(start["totals"])
        sizes, running = Sizes(*start["memo"][0]), start["memo"][1]
        omissions = Omissions(*start["memo"][2])
    entries = rows.after(after) if reads_the_ledger(state, latest, start) else rows.changed
    check_one_unit([*(entry.row.period for entry in entries), *filter(None, [after])])
    periods = by_period(entries, running)
    if periods is None:
        return None

    strata = state.get("strata", {}) if state else {}
    strata, suspect = doubts.about_strata(entries, rows.changed, strata)
    suspect += doubts.about_dates([entry.row.period for entry in rows.changed], rows.today)
    through = Period(*latest["period"]) if latest else None
    restated: list[PathPoint] = []
    new: list[PathPoint] = []
    waiting = wake = None
    for period, own, running, falls in periods:
        is_new = through is None or period.unit != through.unit or period > through
        if falls and period in rows.touched:
            suspect.append(doubts.has_fallen(period))
        if is_new and rows.settle and (due := settled_on(period, rows.settle)) > rows.today:
            waiting, wake = f"Period {period} settles on {due}.", due
            break
        check_rows(design, own)
        before, totals = totals, design.add(totals, str(period), own)
        cases, exposure = _own(before, totals)
        waiting = design.waiting(totals)
        if not waiting and (is_new or period in rows.touched):
            suspect += doubts.about_size(period, cases, exposure, sizes)
        sizes, omissions = sizes.with_period(cases, exposure), omissions.with_period(period, own)
        if not waiting:
            memo = tuple(sizes), running, tuple(omissions)
            (new if is_new else restated).append(PathPoint(period, totals, memo))

    revised = start is not latest
    if revised and start and not restated:
        return None  # the restated look is made by judging a period again
    return PathUpdate(
        start,
        restated if revised else None,
        new,
        {"held": waiting is not None, "strata": strata},
        wake,
        waiting,
        suspect,
        omissions.doubts() if totals and totals.controls is None else {},
    )


def check_rows(design: CountDesign, rows: Sequence[CountRow]) -> None:
    for row in rows:
        if column := design.missing_column(row):
            raise InputError(
                f"The stored row for period {row.period} has no {quoted(column)}, "
                f"which the design {design.type} needs.",
                "Send the row again with that column.",
            )


def _own(before: Totals | None, totals: Totals) -> tuple[int, float]:
    """A period's own cases and exposure: its person-time, or else its information."""
    earlier = before or Totals("", 0, 0.0, person_time=0.0)
    if totals.person_time is not None:
        return totals.cases - earlier.cases, totals.person_time - (earlier.person_time or 0.0)
    return totals.cases - earlier.cases, totals.information - earlier.information
