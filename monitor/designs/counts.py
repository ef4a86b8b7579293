"""Count rows to totals: each new period is a look, and a change to judged periods is one more."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date, timedelta
from itertools import groupby
from math import ceil
from typing import Any, NamedTuple

from monitor.designs.advance import Advance
from monitor.designs.base import CountDesign
from monitor.designs.totals import Totals
from monitor.errors import InputError, quoted
from monitor.records.periods import Period
from monitor.records.types import CountRow

# A period is out of line at more than TIMES the largest of at least EARLIER earlier ones.
OUT_OF_LINE_TIMES = 10
OUT_OF_LINE_EARLIER = 3

_AMOUNTS = ("cases", "controls", "expected", "person_time", "patients")
_TOTALS = tuple(field.name for field in fields(Totals) if field.name not in ("margins", "details"))


class Entry(NamedTuple):
    """A count row as the ledger holds it."""

    series: int
    """Stands for the row's feed, product and event."""
    cumulative: bool
    row: CountRow


@dataclass(frozen=True, slots=True)
class Tally:
    """The sum of the periods so far, and how large a period has been."""

    through: Period | None = None
    totals: Totals | None = None
    periods: int = 0
    most_cases: int = 0
    most_exposure: float = 0.0


def advance_counts(
    design: CountDesign,
    state: dict[str, Any] | None,
    changed: Sequence[Entry],
    current: Callable[[Period | None], Sequence[Entry]],
    today: date,
    settle: timedelta | None = None,
) -> Advance:
    """Take in a batch's `changed` rows.

    `current(after)` reads the ledger's rows for the periods after one, or for all. The usual
    batch, which only brings new periods, never needs it, so its cost stays flat.
    """
    judged = _restore(state["judged"]) if state else Tally()
    touched = {entry.row.period for entry in changed}
    _check_one_unit([*touched, *filter(None, [judged.through])])
    revised = judged.through is not None and any(period <= judged.through for period in touched)
    held = bool(state and state["held"])

    if state is None:
        tally, entries = judged, changed
    elif revised or state["cumulative"] or any(entry.cumulative for entry in changed):
        tally, entries = Tally(), current(None)
    else:
        tally, entries = judged, current(judged.through) if held else changed

    last = judged.through
    looks: list[Totals] = []
    suspect: list[str] = []
    waiting, wake, held = None, None, False
    for period, rows in _by_period(entries):
        is_new = last is None or period > last
        if is_new and settle and (due := settled_on(period, settle)) > today:
            waiting, wake, held = f"Period {period} settles on {due}.", due, True
            break
        before = tally
        totals = _add(design, before.totals, period, rows)
        tally = _extend(before, period, totals)
        reason = design.waiting(totals)
        if not reason and (is_new or period in touched):
            suspect += _doubts(before, totals)
        if is_new or (revised and period == last):
            waiting, held = reason, reason is not None
            if not reason:
                looks.append(totals)
            if not (reason and is_new):
                judged = tally

    cumulative = bool(state and state["cumulative"]) or any(e.cumulative for e in changed)
    next_state = {"version": 1, "judged": _save(judged), "held": held, "cumulative": cumulative}
    return Advance(next_state, looks, revised, wake, waiting, suspect)


def settled_on(period: Period, settle: timedelta) -> date:
    """The first day on which a period has been over for `settle`, in whole days."""
    if period.unit == "number":
        raise InputError(
            f"Period {period} is a number, so `settle` cannot tell how old it is.",
            "Use dates or ISO weeks as periods, or remove `settle`.",
        )
    return period.last_day + timedelta(days=1 + ceil(settle / timedelta(days=1)))


def _check_one_unit(periods: Iterable[Period]) -> None:
    units = {period.unit: period for period in periods}
    if len(units) > 1:
        raise InputError(
            f"The periods {' and '.join(map(str, sorted(units.values())))} are of different kinds.",
            "Void the batch that has the wrong kind, and send it again.",
        )


def _by_period(entries: Sequence[Entry]) -> Iterable[tuple[Period, list[CountRow]]]:
    """Each period's own counts, in an order that does not depend on how they arrived."""
    ordered = sorted(entries, key=lambda e: (e.row.period, e.row.stratum, e.row.ratio or 0.0))
    previous: dict[tuple[int, str], CountRow] = {}
    for period, group in groupby(ordered, key=lambda entry: entry.row.period):
        rows = []
        for series, cumulative, row in group:
            if cumulative:
                rows.append(_since(previous.get((series, row.stratum)), row))
                previous[series, row.stratum] = row
            else:
                rows.append(row)
        yield period, rows


def _since(earlier: CountRow | None, row: CountRow) -> CountRow:
    if earlier is None:
        return row
    own: dict[str, Any] = {
        name: getattr(row, name) - getattr(earlier, name)
        for name in _AMOUNTS
        if getattr(row, name) is not None and getattr(earlier, name) is not None
    }
    return row._replace(**own)


def _add(
    design: CountDesign, totals: Totals | None, period: Period, rows: list[CountRow]
) -> Totals:
    for row in rows:
        if column := design.missing_column(row):
            raise InputError(
                f"The stored row for period {period} has no {quoted(column)}, "
                f"which the design {design.type} needs.",
                "Send the row again with that column.",
            )
    added = design.add(totals, str(period), rows)
    if any(events < 0 for _, events in added.events_by_ratio):
        raise InputError(
            f"The running totals fall in period {period}, under a different ratio.",
            "Send the earlier periods again with their corrected totals.",
        )
    return added


def _own(before: Tally, totals: Totals) -> tuple[int, float]:
    """A period's own cases and exposure: its person-time, or else its information."""
    earlier = before.totals or Totals("", 0, 0.0, person_time=0.0)
    if totals.person_time is not None:
        return totals.cases - earlier.cases, totals.person_time - (earlier.person_time or 0.0)
    return totals.cases - earlier.cases, totals.information - earlier.information


def _extend(before: Tally, period: Period, totals: Totals) -> Tally:
    cases, exposure = _own(before, totals)
    return Tally(
        period,
        totals,
        before.periods + (exposure > 0),
        max(before.most_cases, cases),
        max(before.most_exposure, exposure),
    )


def _doubts(before: Tally, totals: Totals) -> list[str]:
    """Why a period looks mistyped. The sentences give no counts, which may have to be masked."""
    cases, exposure = _own(before, totals)
    period = f"Period {totals.period}"
    if cases < 0 or exposure < 0:
        return [f"{period} has lower running totals than the period before it."]
    if cases and not exposure:
        return [f"{period} has cases but a denominator of zero."]
    if before.periods < OUT_OF_LINE_EARLIER:
        return []
    times = f"over {OUT_OF_LINE_TIMES} times that of any of the {before.periods} earlier periods"
    if exposure > OUT_OF_LINE_TIMES * before.most_exposure:
        return [f"{period} has a denominator {times}."]
    if cases > OUT_OF_LINE_TIMES * max(before.most_cases, 1):
        return [f"{period} has a count of cases {times}."]
    return []


def save_totals(totals: Totals) -> dict[str, Any]:
    """As JSON data, without the margins, which grow with every look."""
    return {name: value for name in _TOTALS if (value := getattr(totals, name)) not in (None, ())}


def restore_totals(saved: dict[str, Any]) -> Totals:
    pairs = tuple((ratio, events) for ratio, events in saved.get("events_by_ratio", ()))
    return Totals(**{**saved, "events_by_ratio": pairs})


def _save(tally: Tally) -> list[Any] | None:
    if tally.totals is None:
        return None
    totals = save_totals(tally.totals)
    return [tally.through, totals, tally.periods, tally.most_cases, tally.most_exposure]


def _restore(saved: list[Any] | None) -> Tally:
    if saved is None:
        return Tally()
    return Tally(Period(*saved[0]), restore_totals(saved[1]), *saved[2:])
