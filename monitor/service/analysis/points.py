"""The earlier points of analyses' paths, from which a revision is followed.

They only save work: a step that goes on from further back makes the same looks.
"""

from functools import lru_cache

from monitor.designs.shared.updates import SavedPoint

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
