"""What a design tells the engine at each *step*, which is one batch of the ledger for one watch.

A watch's *path* is its totals, period by period, as the data now known give them. A `PathUpdate`
says how much of the path that was judged still holds, and what follows it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, TypedDict

from monitor.designs.shared.doubts import Doubts
from monitor.designs.shared.totals import Totals
from monitor.records.periods import Period


@dataclass(frozen=True, slots=True)
class Moment:
    """A batch of the ledger, which is the only clock that an analysis knows."""

    batch: int
    today: date
    """The day (UTC) on which the batch was stored."""
    since: int | None
    """The last batch that the watch took in. None means that it starts here, from everything
    that the ledger holds as of this batch."""
    catching_up: bool = False
    """Batches after `since` could not be judged, so what they changed is part of this step."""


class PathPoint(NamedTuple):
    """One period of the path."""

    period: Period
    totals: Totals
    memo: Any
    """JSON data with which the design can go on from here, and tell whether it still holds."""


class SavedPoint(TypedDict):
    """A point that has been judged, as JSON data."""

    number: int  # its place on the path, from 1
    period: Sequence[Any]
    totals: dict[str, Any]
    memo: Any  # None if an earlier release judged it, so that nothing can go on from it


@dataclass
class JudgedPath:
    """The path as it was judged: its latest point, and a few earlier ones, read on demand."""

    latest: SavedPoint | None
    earlier: Sequence[int]
    read: Callable[[int], SavedPoint | None]
    _found: dict[int, SavedPoint | None] = field(default_factory=dict)

    def going_back(self) -> Iterator[SavedPoint]:
        """The points from which a step could go on, the latest first."""
        if not self.latest or self.latest["memo"] is None:
            return
        yield self.latest
        for number in self.earlier:
            if number not in self._found:
                self._found[number] = self.read(number)
            if saved := self._found[number]:
                yield saved


@dataclass(frozen=True, slots=True)
class PathUpdate:
    """How one step changes a watch's path."""

    start: SavedPoint | None
    """The saved point from which the step goes on. None is the start of the path."""
    restated: list[PathPoint] | None = None
    """After a revision, the path from there up to the period that had been judged.
    It is empty only if no path is left."""
    new: list[PathPoint] = field(default_factory=list)
    """Later periods, each of which makes a look."""
    state: dict[str, Any] = field(default_factory=dict)
    """Plain JSON data for the next step."""
    wake: date | None = None
    """The first day on which time alone could make a look."""
    waiting: str | None = None
    """Why data that have arrived are not judged yet."""
    batch_doubts: list[str] = field(default_factory=list)
    """Doubts about this batch alone. Each is sent as `data.suspect`, and is not kept."""
    doubts: Doubts = field(default_factory=dict)
