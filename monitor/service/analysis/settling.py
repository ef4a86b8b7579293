"""Whether a feed's periods go on moving after they are judged, in a way that favours a signal.

The movements of all the watches that use the same feeds in the same way are added up, so that a
rare event, or a new watch, has the evidence of the others.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from math import ceil, sqrt
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs.shared.calendar import whole_days
from monitor.service.active import Analysis
from monitor.service.analysis.movement import Movement
from monitor.store import revisions
from monitor.store.encoding import to_json

REMEMBERED = 60  # periods
MATERIAL = 0.05
"""The share of the cases by which periods must have been overstated."""
# The least overstatement, in standard deviations. One period alone scores 1, so it takes two.
OVER_PERIODS = 1.3
# A notice also needs about five equal revisions that lean one way, or this many cases.
OVER_REVISIONS, MANY_CASES = 2.1, 16
CURED = 0.95
"""The `settle` that is advised waits for this share of the movement."""


class Unsettled(NamedTuple):
    share: float
    wait: int
    numbered: bool
    certain: bool

    def settle(self) -> str | None:
        return None if self.numbered else f"{self.wait}d"

    def text(self, protocol: Protocol) -> str:
        cure = f"A new version of the watch with `settle: {self.wait}d` would wait for them."
        if self.numbered:
            cure = (
                f"Send each period {self.wait} later, or date the periods and start a new version "
                "of the watch with a `settle` that long."
            )
        return (
            f"The periods of {' and '.join(protocol.feeds)} move after they are first judged: "
            f"for their denominators, they have lost about {100 * self.share:.0f}% of their cases. "
            f"The latest periods are likely to be overstated too, which favours a signal. {cure}"
        )


@dataclass
class _History:
    numbered: bool = False
    told: bool = False
    periods: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The sums of the movements that happened while each period was the newest."""

    def add(self, movement: Movement) -> None:
        self.numbered = movement.newest.unit == "number"
        blank = {"arrived": 0, "squares": 0.0, "overstated": {}}
        sums = self.periods.setdefault(str(movement.newest.ordinal), blank)
        sums["arrived"] += movement.arrived
        sums["squares"] += sum(movement.overstated.values()) ** 2
        for wait, cases in movement.overstated.items():
            sums["overstated"][str(wait)] = sums["overstated"].get(str(wait), 0.0) + cases
        if len(self.periods) > REMEMBERED:
            del self.periods[min(self.periods, key=int)]

    def unsettled(self, settle: int) -> Unsettled | None:
        by_period = [sum(one["overstated"].values()) for one in self.periods.values()]
        total, arrived = sum(by_period), sum(one["arrived"] for one in self.periods.values())
        lean = OVER_PERIODS * sqrt(sum(one**2 for one in by_period))
        if total <= 0 or total < MATERIAL * arrived or total < lean:
            return None
        by_wait: dict[int, float] = defaultdict(float)
        for one in self.periods.values():
            for wait, cases in one["overstated"].items():
                by_wait[int(wait)] += cases
        left, waits = total, sorted(by_wait)
        enough = next(w for w in waits if (left := left - by_wait[w]) <= (1 - CURED) * total)
        wait = max(enough, 1) if self.numbered else 7 * ceil(max(enough, settle + 1) / 7)
        squares = sum(one["squares"] for one in self.periods.values())
        certain = total >= min(OVER_REVISIONS * sqrt(squares), MANY_CASES)
        return Unsettled(total / max(arrived, total), wait, self.numbered, certain)


def record(
    connection: Connection, found: Iterable[tuple[Analysis, int, Movement]]
) -> Iterator[tuple[Analysis, int, Unsettled]]:
    """Add movements, each with its batch, and yield what to tell now. The head must be locked."""
    by_source: dict[tuple[object, ...], list[tuple[Analysis, int, Movement]]] = defaultdict(list)
    for one in found:
        by_source[_source(one[0].protocol)].append(one)
    for source, own in by_source.items():
        history = _History(**revisions.movements_of(connection, to_json(source)))
        for _, _, movement in own:
            history.add(movement)
        analysis, batch, _ = max(own, key=lambda one: one[1])
        unsettled = history.unsettled(whole_days(analysis.protocol.settle))
        if unsettled and unsettled.certain and not history.told:
            yield analysis, batch, unsettled
        history.told = unsettled is not None and (history.told or unsettled.certain)
        revisions.put_movements(connection, to_json(source), asdict(history))


class Sources:
    """Looks up whether a watch's feeds are unsettled, reading each shared history once."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._found: dict[tuple[object, ...], Unsettled | None] = {}

    def unsettled(self, protocol: Protocol) -> Unsettled | None:
        if (source := _source(protocol)) not in self._found:
            history = _History(**revisions.movements_of(self._connection, to_json(source)))
            self._found[source] = history.unsettled(whole_days(protocol.settle))
        return self._found[source]


def _source(protocol: Protocol) -> tuple[object, ...]:
    return protocol.feeds, protocol.design.type, protocol.period, whole_days(protocol.settle)
