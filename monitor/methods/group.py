"""The group tests of Pocock (1977) and O'Brien and Fleming (1979), as set out by Silva (2014).

Their constants come from normal theory, which passes alpha on small counts. The shared step
raises a limit wherever that would happen.
"""

from abc import abstractmethod
from math import floor, sqrt
from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.group_looks import (
    Looks,
    check_looks,
    describe_looks,
    look_points,
    looks_reached,
)
from monitor.methods.shared.method import Alpha, State
from monitor.methods.shared.plans import Boundary
from monitor.methods.shared.rule import Limits, Rule, check_attainable
from monitor.methods.shared.state import Evidence
from monitor.settings import Positive
from monitor.stats import group_constants
from monitor.stats.null_counts import NullCount

MOST_LOOKS = 200


class GroupRule(Rule):
    """What the two tests share: a z score, held against a bound at each of a few `looks`."""

    horizon: Positive
    looks: Looks
    alpha: Alpha = 0.05

    example: ClassVar = {"looks": "5"}
    null_models = ("poisson", "binomial")
    statistic_name = "z score"
    full_name: ClassVar[str]

    @model_validator(mode="after")
    def _looks_are_groups(self) -> Self:
        if self.looks == "continuous":
            raise SettingError(
                f"The method {self.type} tests in groups.",
                "Give their number, or the information at each; or use maxsprt.",
                key="looks",
            )
        check_looks(self.looks, self.horizon, MOST_LOOKS)
        return self

    @property
    @abstractmethod
    def constant(self) -> float:
        """The normal-theory constant for the planned looks."""

    @abstractmethod
    def critical_z(self, fraction: float) -> float:
        """The z score to pass at a look planned for this fraction of the horizon."""

    def check(self, design: Design) -> None:
        super().check(design)
        check_attainable(design, self.horizon, self.alpha)

    def describe(self, design: Design) -> str:
        end = f"to {self.horizon:,.10g} {design.unit}"
        return f"{self.full_name}, {describe_looks(self.looks)}, alpha {self.alpha:g}, {end}"

    def horizon_for(self, design: Design) -> float:
        return self.horizon

    def promised_alpha(self, design: Design) -> float:
        return self.alpha

    def planned_looks(self, design: Design) -> tuple[float, ...] | None:
        return look_points(self.looks, self.horizon, design.has_whole_information)

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        return Limits(floor(null.mean + self._z_at(information) * sqrt(null.variance)) + 1)

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        z = (cases - null.mean) / sqrt(null.variance) if null.variance else None
        return Evidence(z, self._z_at(state["information"]), {"limit_raised": state["raised"]})

    def warnings(self, design: Design) -> list[str]:
        looks = self.schedule(design, self.planned_looks(design) or ())
        raised = sum(look.limits != self.limits(design, look.information) for look in looks)
        found = list(warnings.wrong_rate(self, design))
        if raised:
            found.append(
                f"On counts this small the normal-theory constant would pass alpha, so {raised} "
                f"of {len(looks)} limits are raised. maxsprt with spending shares alpha out better."
            )
        return found

    def figures(self, design: Design, boundary: Boundary) -> tuple[float, dict[str, Any]]:
        return self.constant, {}

    def _z_at(self, information: float) -> float:
        """The bound of the latest planned look that the information has reached, or the first."""
        points = look_points(self.looks, self.horizon, whole=False) or ()
        return self.critical_z(
            points[max(looks_reached(points, information), 1) - 1] / self.horizon
        )


class Pocock(GroupRule):
    """Pocock's group test, which has the same bound at every look.

    >>> round(Pocock(horizon=100, looks=5, alpha=0.025).constant, 3)
    2.413
    """

    type: Literal["pocock"] = "pocock"

    title = "Pocock"
    full_name = "Pocock’s test"

    @property
    def constant(self) -> float:
        assert not isinstance(self.looks, str)
        return group_constants.pocock_constant(self.looks, self.alpha)

    def critical_z(self, fraction: float) -> float:
        return self.constant


class ObrienFleming(GroupRule):
    """O'Brien and Fleming's group test, which is strict at first and easiest at the end.

    >>> round(ObrienFleming(horizon=100, looks=5, alpha=0.025).constant, 2)
    2.04
    """

    type: Literal["obrien-fleming"] = "obrien-fleming"

    title = "O’Brien–Fleming"
    full_name = "O’Brien and Fleming’s test"

    @property
    def constant(self) -> float:
        assert not isinstance(self.looks, str)
        return group_constants.obrien_fleming_constant(self.looks, self.alpha)

    def critical_z(self, fraction: float) -> float:
        return self.constant / sqrt(fraction)
