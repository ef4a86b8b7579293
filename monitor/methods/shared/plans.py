"""What a plan assumes of the data, and the boundary that a method lays out over them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from monitor.designs import Design
from monitor.designs.base import Incremental
from monitor.errors import InputError, SettingError
from monitor.methods.shared.group_looks import Looks, check_looks, look_points
from monitor.settings import Positive, Probability, Settings
from monitor.stats.distributions import Ints
from monitor.stats.staircase import NEVER, Outcome, Staircase

WEEKS = 52
"""The batches that are assumed where a figure depends on them, and none are given."""


class Assumed(Settings):
    """What a plan assumes of the data, beyond the design."""

    batches: Looks = "continuous"
    """When data come: case by case, in so many equal batches, or at these amounts."""
    share: Probability = 0.05
    """On `reports`, the product's share of all reports."""
    until: Positive | None = None
    """How far to follow a method that has no horizon."""

    @property
    def end(self) -> float | None:
        """Where a plan with no horizon ends: at `until`, or else at the last listed batch."""
        listed = self.batches if isinstance(self.batches, tuple) else ()
        return self.until or max(listed, default=None)

    def looks(
        self, design: Design, end: float, otherwise: Looks = "continuous"
    ) -> tuple[float, ...]:
        """The information after each batch, up to the end. Empty if cases come one by one."""
        batches = otherwise if self.batches == "continuous" else self.batches
        if isinstance(batches, tuple):
            check_looks(batches, batches[-1] if batches else end)
            batches = (*(point for point in batches if point < end * (1 - 1e-9)), end)
        else:
            check_looks(batches, end)
        return look_points(batches, end, design.has_whole_information) or ()


class Point(NamedTuple):
    """A group look, or on a continuous boundary the last moment at which a limit holds."""

    information: float
    expected: float
    """The cases expected by then at a relative risk of 1."""
    cases_to_signal: int | None
    accept_at_most: int | None = None


@dataclass(frozen=True)
class Performance:
    """What a rule does at one relative risk. Times are in the design's information."""

    rr: float
    power: float
    time_to_signal: float | None
    """The mean time of a signal, given one. None if there can be none."""
    length: float
    """The mean time at which surveillance stops, with or without a signal."""
    distribution: tuple[float, ...] | None = None
    """`rare-event`: the probability of 0, 1, 2 ... cases at the horizon."""
    late_power: float | None = None
    late_time_to_signal: float | None = None
    """`cusum`: the power and the time to a signal for a late risk, counted from its start."""


class Boundary(ABC):
    """A method's limits over the looks of a plan, with the model that the cases follow."""

    @property
    @abstractmethod
    def end(self) -> float:
        """The information at the last look."""

    @abstractmethod
    def points(self) -> tuple[Point, ...]:
        """The limits, for a table or a plot."""

    @abstractmethod
    def outcome(self, rr: float) -> Outcome:
        """The power and the mean times at a relative risk."""

    def power(self, rr: float) -> float:
        return self.outcome(rr).power

    def performance(self, rr: float) -> Performance:
        return Performance(rr, *self.outcome(rr))

    def false_alarm(self, null_rr: float) -> float:
        return self.power(null_rr)

    @classmethod
    def any_false_alarm(cls, several: Sequence[Self], null_rr: float) -> tuple[float, bool]:
        """The chance that any of these signals on the same data, and whether that is exact."""
        return min(1.0, sum(one.false_alarm(null_rr) for one in several) * 1.0), len(several) < 2

    def held_between_looks(self) -> "Boundary":
        """A continuous boundary, with each group look's limit in force from the look before it."""
        raise not_in_groups()


class Layout(NamedTuple):
    """A boundary, and what a plan should say of it."""

    boundary: Boundary
    grouped: bool
    """Whether the boundary is a list of looks, rather than watched at every case."""
    chose_batches: bool
    """Whether the plan had to choose batches that nobody asked for."""
    assumptions: tuple[str, ...]


@dataclass(frozen=True)
class CountBoundary(Boundary):
    """Limits on a count whose increments are independent."""

    design: Incremental
    steps: Staircase
    share: float

    @property
    def end(self) -> float:
        return float(self.steps.times[-1])

    def power(self, rr: float) -> float:
        return self.steps.power(self.design.arrivals(rr, self.share))

    def outcome(self, rr: float) -> Outcome:
        return self.steps.outcome(self.design.arrivals(rr, self.share))

    def points(self) -> tuple[Point, ...]:
        times, limits, floors = self.steps.times, self.steps.limits, self.steps.floors
        possible = limits <= times if self.design.has_whole_information else limits < NEVER
        expected = times * self.design.rate_at(1.0, self.share)
        ending = [None] * len(times) if floors is None else _where(floors >= 0, floors)
        return tuple(
            map(Point, times.tolist(), expected.tolist(), _where(possible, limits), ending)
        )

    @classmethod
    def any_false_alarm(cls, several: Sequence[Self], null_rr: float) -> tuple[float, bool]:
        """The lowest limit at each look decides. A lower boundary leaves only a bound."""
        if len(several) < 2:
            return super().any_false_alarm(several, null_rr)
        times, where = np.unique(
            np.concatenate([b.steps.times for b in several]), return_inverse=True
        )
        limits = np.full(len(times), NEVER)
        np.minimum.at(limits, where, np.concatenate([one.steps.limits for one in several]))
        lowest = replace(several[0], steps=Staircase(times, limits)).power(null_rr)
        ending = [one for one in several if one.steps.floors is not None]
        if not ending:
            return lowest, True
        others, _ = cls.any_false_alarm([b for b in several if b.steps.floors is None], null_rr)
        return min(lowest, others + sum(one.false_alarm(null_rr) for one in ending)), False

    def held_between_looks(self) -> Boundary:
        if self.steps.floors is not None:
            raise not_in_groups()
        if self.design.overdispersion != 1:
            raise SettingError(
                "With a dispersion, cases do not come one by one, so a plan cannot be made "
                "continuous.",
                "Plan more looks instead.",
                key="dispersion",
            )
        # A count that has reached a later look's limit is already sure to signal.
        limits = np.minimum.accumulate(self.steps.limits[::-1])[::-1]
        return replace(self, steps=Staircase(self.steps.times, limits, np.ones(len(limits), bool)))


def not_in_groups() -> InputError:
    return InputError(
        "Only a plan with group looks and no lower boundary can be made continuous.",
        "Give looks, on the design expected, controls, cohort or reports.",
    )


def in_batches(looks: Sequence[float]) -> list[str]:
    return [f"Data come in {len(looks)} batches, with a look after each."] if looks else []


def weekly_looks(design: Design, horizon: float) -> list[float]:
    """A year of equal batches up to the horizon."""
    points = [horizon * week / WEEKS for week in range(1, WEEKS + 1)]
    return sorted({float(ceil(one)) for one in points}) if design.has_whole_information else points


def _where(present: np.typing.NDArray[np.bool_], counts: Ints) -> list[int | None]:
    return [n if keep else None for keep, n in zip(present.tolist(), counts.tolist(), strict=True)]
