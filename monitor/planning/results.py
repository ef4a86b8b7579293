"""A plan, and how it is filled in from a method and its laid-out boundary."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods import Method
from monitor.methods.shared.plans import Boundary, Layout, Performance, Point
from monitor.planning.request import several, validated
from monitor.settings import Settings

_USUAL_EXCESSES = (1.5, 2.0, 3.0)


@dataclass(frozen=True)
class Plan:
    """A method's boundary on a design, and its exact operating characteristics.

    >>> from monitor import plan
    >>> found = plan("maxsprt", "expected", horizon=20, looks=4)
    >>> found.looks, found.at(rr=2).power > 0.9
    ([5.0, 10.0, 15.0, 20.0], True)
    """

    method: Method
    design: Design
    critical_value: float | None
    """What the method's statistic is held against. None with alpha spending."""
    horizon: float | None
    false_alarm: float
    """The probability of a signal with no excess risk: the alpha really attained."""
    performance: tuple[Performance, ...]
    details: dict[str, Any]
    """The method's own figures, such as an SPRT's `lower_threshold`."""
    assumptions: tuple[str, ...]
    grouped: bool
    """Whether `boundary` is a list of looks, rather than the corners of a continuous boundary."""
    course: Boundary = field(repr=False, compare=False)
    """What the figures are worked out from."""

    @cached_property
    def boundary(self) -> tuple[Point, ...]:
        """The boundary's points, for a table or a plot."""
        return self.course.points()

    @property
    def looks(self) -> list[float] | None:
        """The information at each group look."""
        return [point.information for point in self.boundary] if self.grouped else None

    @property
    def limits(self) -> list[int | None] | None:
        """The `cases_to_signal` of each group look."""
        return [point.cases_to_signal for point in self.boundary] if self.grouped else None

    @property
    def description(self) -> str:
        """The rule in a phrase."""
        return self.method.describe(self.design)

    def at(self, rr: float) -> Performance:
        """The performance at one more relative risk."""
        return self.course.performance(*relative_risks(self.design, [rr]))

    def as_dict(self) -> dict[str, Any]:
        """The plan as `aemonitor plan --json` prints it."""
        groups = {"looks": self.looks, "limits": self.limits} if self.grouped else {}
        return {
            "method": self.method.model_dump(mode="json", exclude={"alert"}),
            "design": self.design.model_dump(mode="json", exclude=set(self.design.unplanned)),
            "description": self.description,
            "unit": self.design.unit,
            "critical_value": self.critical_value,
            "horizon": self.horizon,
            "false_alarm": self.false_alarm,
            **groups,
            **self.details,
            "performance": [_performance_dict(row) for row in self.performance],
            "assumptions": list(self.assumptions),
            "boundary": [point._asdict() for point in self.boundary],
        }


def _performance_dict(row: Performance) -> dict[str, Any]:
    fields = asdict(row)
    distribution = fields.pop("distribution")
    if row.late_power is None:
        del fields["late_power"], fields["late_time_to_signal"]
    return fields if distribution is None else {**fields, "distribution": list(distribution)}


class _Risks(Settings):
    rr: tuple[Annotated[float, Field(ge=1e-6, le=1e6)], ...] = Field(max_length=1000)


def relative_risks(design: Design, rr: float | Iterable[float] | None) -> tuple[float, ...]:
    """The relative risks asked for, checked, or else the usual ones."""
    most = design.highest_rr
    if rr is None:
        usual = (round(design.null_rr * excess, 10) for excess in _USUAL_EXCESSES)
        return tuple(risk for risk in usual if risk < most)
    risks = validated(_Risks, {"rr": several(rr)}).rr
    if max(risks, default=0) > most:
        raise SettingError(
            f"risk {1 / most:g} times rr {max(risks):g} is not a probability.",
            f"Give an rr of at most {most:g}.",
            key="rr",
        )
    return risks


def filled(design: Design, method: Method, layout: Layout, risks: Iterable[float]) -> Plan:
    boundary, grouped, _, notes = layout
    false_alarm = boundary.false_alarm(design.null_rr)
    if false_alarm == 0:
        notes += ("No count can signal within this horizon. Lengthen it or ease the rule.",)
    critical_value, details = method.figures(design, boundary)
    performance = tuple(map(boundary.performance, risks))
    horizon = method.horizon_for(design)
    horizon = int(boundary.end) if horizon and design.has_whole_information else horizon
    figures = critical_value, horizon, false_alarm, performance, details
    return Plan(method, design, *figures, notes, grouped, boundary)
