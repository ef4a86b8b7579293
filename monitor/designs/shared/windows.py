"""Days after exposure, and how soon events are reported."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from monitor.errors import SettingError
from monitor.records.arrays import Array

LONGEST = 3660

Day = Annotated[int, Field(ge=-LONGEST, le=LONGEST)]


def _as_two_days(window: Any) -> Any:
    if not isinstance(window, list | tuple) or len(window) != 2:
        raise SettingError("A window is its first and last day.", "Write it as in [1, 21].")
    return window


def _runs_forward(window: tuple[int, int]) -> tuple[int, int]:
    if window[0] > window[1]:
        raise SettingError("The window ends before it starts.", "Give its first day first.")
    return window


def _follows_exposure(window: tuple[int, int]) -> tuple[int, int]:
    if window[0] < 0:
        raise SettingError("A risk window cannot start before exposure.", "Start at day 0 or 1.")
    return window


def as_pairs(value: Any) -> Any:
    """Settings are hashable, so a mapping is kept as pairs."""
    return list(value.items()) if isinstance(value, dict) else value


def _never_falls(curve: tuple[tuple[int, float], ...]) -> tuple[tuple[int, float], ...]:
    points = tuple(sorted(curve))
    if any(a[0] == b[0] or a[1] > b[1] for a, b in pairwise(points)) or (
        points and not points[-1][1]
    ):
        raise SettingError(
            "The share that has been reported must rise with the days since onset.",
            "Write it as in {7: 0.5, 28: 0.9}.",
        )
    return points


Window = Annotated[tuple[Day, Day], BeforeValidator(_as_two_days), AfterValidator(_runs_forward)]
"""The first and the last day, both included. The day of exposure is day 0."""
RiskWindow = Annotated[Window, AfterValidator(_follows_exposure)]
Completeness = Annotated[
    tuple[tuple[Annotated[int, Field(ge=0, le=LONGEST)], Annotated[float, Field(ge=0, le=1)]], ...],
    BeforeValidator(as_pairs),
    AfterValidator(_never_falls),
]
"""Days since onset, each with the share of events that have been reported by then."""


def days_in(window: tuple[int, int]) -> int:
    return window[1] - window[0] + 1


def within(days: Array, window: tuple[int, int]) -> Array:
    return (days >= window[0]) & (days <= window[1])
