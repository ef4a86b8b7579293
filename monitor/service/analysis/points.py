"""The earlier points of analyses' paths, from which a revision is followed.

They only save work: a step that goes on from further back makes the same looks.
"""

from collections.abc import Collection
from functools import lru_cache

from sqlalchemy import Connection

from monitor.designs.shared.updates import SavedPoint
from monitor.store import points
from monitor.store.encoding import from_text

SPACING = 4

PointChanges = dict[int, SavedPoint | None]
"""Points by their numbers, with None for one that is no longer kept."""


@lru_cache(maxsize=4096)
def kept(latest: int) -> tuple[int, ...]:
    """The points to keep: the last five, and the last two multiples of 4, of 16 and so on.

    So few are kept, yet going back to one costs little more than the distance needed.

    >>> kept(203)
    (203, 202, 201, 200, 199, 196, 192, 176, 128)
    """
    numbers, spacing = set(range(latest - 4, latest + 1)), SPACING
    while spacing <= latest:
        numbers |= {latest // spacing * spacing, (latest // spacing - 1) * spacing}
        spacing *= SPACING
    return tuple(sorted((number for number in numbers if number > 0), reverse=True))


class StoredPoints:
    """The stored points of some analyses, all read when the first of them is needed."""

    def __init__(self, connection: Connection, analyses: Collection[int] = ()) -> None:
        self._connection, self._analyses = connection, analyses
        self._texts: dict[tuple[int, int], str] | None = None

    def read(self, analysis: int, changes: PointChanges, number: int) -> SavedPoint | None:
        if number in changes:
            return changes[number]
        if self._texts is None:
            self._texts = points.of_analyses(self._connection, self._analyses)
        text = self._texts.get((analysis, number))
        return from_text(text) if text else None
