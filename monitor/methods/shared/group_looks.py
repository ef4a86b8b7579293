"""The `looks` setting: when a group method tests."""

from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise
from math import ceil, isclose, isfinite
from typing import Annotated, Literal

from pydantic import BeforeValidator

from monitor.errors import SettingError, quoted

MOST_LOOKS = 10_000


def _parse(value: object) -> object:
    if value == "continuous":
        return value
    try:
        if isinstance(value, list | tuple):
            points = tuple(float(item) for item in value)
            if all(map(isfinite, points)):
                return points
        elif not isinstance(value, bool) and (number := float(str(value))).is_integer():
            return int(number)
    except (TypeError, ValueError):
        pass
    raise SettingError(
        f"{quoted(value)} does not say when to look.",
        "Give continuous, a number of equal groups, or a rising list such as [2, 5, 10].",
    )


Looks = Annotated[Literal["continuous"] | int | tuple[float, ...], BeforeValidator(_parse)]


def check_looks(looks: Looks, horizon: float, most: int = MOST_LOOKS) -> None:
    if isinstance(looks, str):
        return
    if not 1 <= (looks if isinstance(looks, int) else len(looks)) <= most:
        raise SettingError(f"There must be from 1 to {most:,} group looks.", key="looks")
    if isinstance(looks, int):
        return
    if any(later <= earlier for earlier, later in pairwise((0.0, *looks))):
        raise SettingError(
            "The list of looks does not rise from above zero.",
            "Give the running total of information at each look, such as [2, 5, 10].",
            key="looks",
        )
    if not isclose(looks[-1], horizon):
        raise SettingError(
            f"The last look is at {looks[-1]:g}, but the horizon is {horizon:g}.",
            "End the list at the horizon.",
            key="looks",
        )


@lru_cache(maxsize=1024)
def look_points(looks: Looks, horizon: float, whole: bool) -> tuple[float, ...] | None:
    """The information at each look, rounded up where information is a count.

    >>> look_points(3, 10, whole=True)
    (4, 7, 10)
    """
    if isinstance(looks, str):
        return None
    earlier = (
        [horizon * i / looks for i in range(1, looks)] if isinstance(looks, int) else looks[:-1]
    )
    points = (*earlier, horizon)
    return tuple(dict.fromkeys(max(ceil(point - 1e-9), 1) for point in points)) if whole else points


def reached(information: float, point: float) -> bool:
    """Whether information has come to a planned point. Ten rows of 0.1 reach 1."""
    return information >= point - min(1e-10 * point, 0.01)


def looks_reached(points: tuple[float, ...], information: float) -> int:
    """How many planned looks the information has come to."""
    count = bisect_right(points, information)
    return count + (count < len(points) and reached(information, points[count]))


def describe_looks(looks: Looks) -> str:
    if isinstance(looks, str):
        return "continuous"
    count = looks if isinstance(looks, int) else len(looks)
    return f"{count} group look{'s' * (count != 1)}"
