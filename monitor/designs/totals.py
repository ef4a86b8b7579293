"""What a design hands to a method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Margins(NamedTuple):
    """The margins of one period's and stratum's two-by-two table of spontaneous reports."""

    reports: int
    with_product: int
    with_event: int


@dataclass(frozen=True, slots=True)
class Totals:
    """A watch's running totals at one moment. Revised data can make any of them fall.

    `expected` is the number of cases expected at a relative risk of 1, whatever `null_rr` is.
    """

    period: str
    cases: int
    information: float
    controls: int | None = None
    expected: float | None = None
    patients: int | None = None
    person_time: float | None = None
    events_by_ratio: tuple[tuple[float, int], ...] = ()
    """`controls`: cases plus controls under each ratio, in order of first use."""
    margins: tuple[Margins, ...] = ()
    """`reports`: every table judged so far. Later totals only append to it."""
    details: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The design's own fields of the look, such as `prr`."""
