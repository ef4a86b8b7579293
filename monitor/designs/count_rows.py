"""The ledger's count rows as each period's own counts, with nothing counted twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from monitor.records.periods import Period
from monitor.records.types import CountRow

_OF_THE_EVENT = ("cases", "controls", "expected")
_OF_THE_PEOPLE = ("person_time", "patients")


class Entry(NamedTuple):
    """A count row as the ledger holds it."""

    series: int
    """Stands for the row's feed, product and event."""
    people: tuple[str, str]
    """Its feed and product."""
    cumulative: bool
    row: CountRow


def by_period(entries: Sequence[Entry]) -> Iterator[tuple[Period, list[CountRow]]]:
    """Each period's own counts, in an order that does not depend on how they arrived."""
    if len(entries) == 1 and not entries[0].cumulative:
        yield entries[0].row.period, [entries[0].row]
        return
    ordered = sorted(entries, key=lambda e: (e.row.period, e.row.stratum, e.row.ratio or 0.0))
    so_far: dict[tuple[object, str, str], float] = {}
    for period, group in groupby(ordered, key=lambda entry: entry.row.period):
        same_people = defaultdict(list)
        for entry in group:
            same_people[entry.people, entry.row.stratum].append(entry)
        yield period, [row for alike in same_people.values() for row in _own(alike, so_far)]


def _own(alike: list[Entry], so_far: dict[tuple[object, str, str], float]) -> list[CountRow]:
    """The rows of one product and stratum, one for each of a definition's events.

    Their cases add up. Their patients and person-time are the same people's, so the largest counts.
    """

    def since(whose: object, column: str, value: float) -> float:
        if not alike[0].cumulative:
            return value
        key = whose, alike[0].row.stratum, column
        earlier, so_far[key] = so_far.get(key, 0), value
        return value - earlier

    changes: list[dict[str, Any]] = [{} for _ in alike]
    for column in (*_OF_THE_EVENT, *_OF_THE_PEOPLE):
        given = {n: v for n, e in enumerate(alike) if (v := getattr(e.row, column)) is not None}
        for n, value in given.items():
            if column in _OF_THE_EVENT:
                changes[n][column] = since(alike[n].series, column, value)
            elif n == max(given, key=given.__getitem__):
                changes[n][column] = since(alike[n].people, column, value)
            else:
                changes[n][column] = 0
    return [entry.row._replace(**own) for entry, own in zip(alike, changes, strict=True)]
