"""What a design hands to a method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

RiskEstimate = tuple[float, float, float]
"""A relative risk and the ends of its 95% interval. Any of them may be infinite."""


class Margins(NamedTuple):
    """One period's and stratum's `reports`, and those of them `with_product` and `with_event`."""

    reports: int
    with_product: int
    with_event: int


@dataclass(frozen=True, slots=True)
class Totals:
    """A watch's running totals at one moment.

    `period` is the latest that they include, and `information` is in the design's `unit`.
    `expected` is the number of cases expected at a relative risk of 1, whatever `null_rr` is.
    It and `controls`, `patients` and `person_time` are None where the design has no such total.
    """

    period: str
    cases: int
    information: float
    controls: int | None = None
    expected: float | None = None
    patients: int | None = None
    person_time: float | None = None
    events_by_ratio: tuple[tuple[float, int], ...] = ()
    """`controls`: cases plus controls under each ratio, in order of first use.

    Where there are many ratios, the events of those no longer in use move to `pooled_events`.
    """
    margins: tuple[Margins, ...] = ()
    """`reports`: the tables that this period adds."""
    details: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The design's own fields of the look, such as `prr`."""
    pooled_events: tuple[tuple[float, float], ...] = ()
    """`controls`: the events not in `events_by_ratio`, as pooled by `stats.many_binomials`."""
    new_events: tuple[tuple[float, int], ...] = field(default=(), compare=False)
    """`controls`: the events that this period adds under each ratio."""


_OF_ONE_LOOK = ("margins", "details", "new_events")
_SAVED = tuple(one.name for one in fields(Totals) if one.name not in _OF_ONE_LOOK)


def save_totals(totals: Totals) -> dict[str, Any]:
    """The totals as JSON data, without the fields that only their own look needs."""
    return {name: value for name in _SAVED if (value := getattr(totals, name)) not in (None, ())}


def restore_totals(saved: dict[str, Any]) -> Totals:
    pairs = {
        name: tuple((ratio, events) for ratio, events in saved.get(name, ()))
        for name in ("events_by_ratio", "pooled_events")
    }
    return Totals(**{**saved, **pairs})
