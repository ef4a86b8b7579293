"""The ledger's count rows as each period's own counts, with nothing counted twice."""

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
    """Its feed and product."""
    cumulative: bool
    row: CountRow


class PeriodCounts(NamedTuple):
    """One period's own counts."""

    period: Period
    rows: list[CountRow]
    running: Running
    falls: bool = False
    """Whether one of its running totals was given lower than the one before."""


class _Cell(NamedTuple):
    row: int
    column: str
    total: str | None
    """The name of the running total that it is a value of."""
    value: float


def by_period(entries: Sequence[LedgerRow], running: Running) -> list[PeriodCounts] | None:
    """Each period's own counts, in an order that does not depend on how they arrived.

    A running total that falls corrects those before it: none is above a later one. Returns None
    if that reaches further back than these entries, and so changes `running`.
    """
    ordered = sorted(entries, key=lambda e: (e.row.period, e.row.stratum, e.row.ratio or 0.0))
    groups = groupby(ordered, key=lambda entry: entry.row.period)
    periods = [(period, *_cells(list(group))) for period, group in groups]
    if not any(cells for _, _, cells in periods) and not running:
        return [PeriodCounts(period, rows, running) for period, rows, _ in periods]

    lowest: dict[str, float] = {}
    corrected: dict[tuple[Period, str], float] = {}
    for period, _, cells in reversed(periods):
        for _, _, total, value in cells:
            if total:
                corrected[period, total] = lowest[total] = min(value, lowest.get(total, inf))
    if any(min(given, lowest.get(total, inf)) != was for total, (given, was) in running.items()):
        return None

    found = []
    for period, rows, cells in periods:
        changes: dict[int, dict[str, Any]] = defaultdict(dict)
        latest, falls = {}, False
        for row, column, total, value in cells:
            if total:
                given, before = running.get(total, (0, 0))
                latest[total] = value, corrected[period, total]
                falls, value = falls or value < given, corrected[period, total] - before
            changes[row][column] = value
        for row, own in changes.items():
            rows[row] = rows[row]._replace(**own)
        running = {**running, **latest} if latest else running
        found.append(PeriodCounts(period, rows, running, falls))
    return found


def _cells(entries: list[LedgerRow]) -> tuple[list[CountRow], list[_Cell]]:
    """A period's rows, and those of their cells that cannot be taken as they are.

    A definition's events each have a row. Their cases add up, but their patients, doses and
    person-time are the same people's, so the largest counts.
    """
    if len(entries) == 1 and not entries[0].cumulative:
        return [entries[0].row], []
    same_people = defaultdict(list)
    for entry in entries:
        same_people[entry.people, entry.row.stratum].append(entry)
    rows: list[CountRow] = []
    cells = []
    for (people, stratum), alike in same_people.items():
        cumulative = alike[0].cumulative
        for column in (*_OF_THE_EVENT, *_OF_THE_PEOPLE) if cumulative or len(alike) > 1 else ():
            values = (getattr(entry.row, column) for entry in alike)
            given = {n: value for n, value in enumerate(values) if value is not None}
            for n, value in given.items():
                shared = column in _OF_THE_PEOPLE
                if shared and n != max(given, key=given.__getitem__):
                    cells.append(_Cell(len(rows) + n, column, None, 0))
                elif cumulative:
                    total = repr((people if shared else alike[n].series, stratum, column))
                    cells.append(_Cell(len(rows) + n, column, total, value))
        rows += (entry.row for entry in alike)
    return rows, cells


def check_one_unit(periods: Iterable[Period]) -> None:
    units = {period.unit: period for period in periods}
    if len(units) > 1:
        raise InputError(
            f"The periods {' and '.join(map(str, sorted(units.values())))} are of different kinds.",
            "Void the batch that has the wrong kind, and send it again.",
        )
