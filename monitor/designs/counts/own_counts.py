"""The ledger's count rows as each period's own counts, with nothing counted twice.

Plain sums would count twice in two ways. A cumulative feed repeats earlier periods in its running
totals, and the rows for a definition's several events each repeat the same people.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from math import inf
from typing import Any, NamedTuple

from monitor.errors import InputError
from monitor.records.periods import Period
from monitor.records.types import CountRow

_OF_THE_EVENT = ("cases", "controls", "expected")
_OF_THE_PEOPLE = ("person_time", "patients", "doses")

Running = Mapping[str, Sequence[float]]
"""The latest value of each running total: as it was given, and as later falls corrected it."""


class LedgerRow(NamedTuple):
    """A count row as the ledger holds it."""

    series: int
    """Stands for the row's feed, product and event."""
    people: tuple[str, str]
    """The row's feed and product, which together say whose patients or doses it counts."""
    cumulative: bool
    row: CountRow


class PeriodCounts(NamedTuple):
    """One period's own counts."""

    period: Period
    rows: list[CountRow]
    running: Running
    falls: bool
    """Whether one of its running totals was given lower than the one before."""


class _Reading(NamedTuple):
    """A running total as one cell gives it."""

    row: int
    column: str
    name: str
    given: float


def by_period(stored: Sequence[LedgerRow], running: Running) -> list[PeriodCounts] | None:
    """Each period's own counts, in an order that does not depend on how they arrived.

    `running` is as the periods before these rows left it. A running total that falls corrects the
    earlier ones, so that none is above a later one. Returns None if that would change `running`.
    """
    ordered = sorted(stored, key=lambda e: (e.row.period, e.row.stratum, e.row.ratio or 0.0))
    groups = groupby(ordered, key=lambda one: one.row.period)
    periods = [(period, *_people_once(list(group))) for period, group in groups]

    # Backwards, to find the lowest that each running total is from each period on.
    lowest: dict[str, float] = {}
    corrected: dict[tuple[Period, str], float] = {}
    for period, _, readings in reversed(periods):
        for _, _, name, given in readings:
            corrected[period, name] = lowest[name] = min(given, lowest.get(name, inf))
    if any(min(given, lowest.get(name, inf)) != was for name, (given, was) in running.items()):
        return None

    # Forwards, to put each period's rise in the place of its running total.
    found = []
    for period, rows, readings in periods:
        latest, falls = {}, False
        for row, column, name, given in readings:
            given_before, corrected_before = running.get(name, (0, 0))
            latest[name], falls = (given, corrected[period, name]), falls or given < given_before
            rows[row] = _with(rows[row], column, corrected[period, name] - corrected_before)
        running = {**running, **latest} if latest else running
        found.append(PeriodCounts(period, rows, running, falls))
    return found


def _people_once(stored: list[LedgerRow]) -> tuple[list[CountRow], list[_Reading]]:
    """One period's rows, and the running totals in them.

    A definition's events each have a row. Their cases add up, but their patients, doses and
    person-time are the same people's, so the largest counts and the others become zero.
    """
    if len(stored) == 1 and not stored[0].cumulative:
        return [stored[0].row], []
    same_people = defaultdict(list)
    for one in stored:
        same_people[one.people, one.row.stratum].append(one)
    rows: list[CountRow] = []
    readings = []
    for (people, stratum), alike in same_people.items():
        first, cumulative = len(rows), alike[0].cumulative
        rows += (one.row for one in alike)
        for column in (*_OF_THE_EVENT, *_OF_THE_PEOPLE) if cumulative or len(alike) > 1 else ():
            values = (getattr(one.row, column) for one in alike)
            given = {n: value for n, value in enumerate(values) if value is not None}
            for n, value in given.items():
                if column in _OF_THE_PEOPLE and n != max(given, key=given.__getitem__):
                    rows[first + n] = _with(rows[first + n], column, 0)
                elif cumulative:
                    whose = people if column in _OF_THE_PEOPLE else alike[n].series
                    name = repr((whose, stratum, column))  # saved points have these names
                    readings.append(_Reading(first + n, column, name, value))
    return rows, readings


def _with(row: CountRow, column: str, value: Any) -> CountRow:
    return row._replace(**{column: value})


def check_one_unit(periods: Iterable[Period]) -> None:
    units = {period.unit: period for period in periods}
    if len(units) > 1:
        raise InputError(
            f"The periods {' and '.join(map(str, sorted(units.values())))} are of different kinds.",
            "Void the batch that has the wrong kind, and send it again.",
        )
