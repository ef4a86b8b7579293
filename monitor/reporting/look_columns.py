"""The columns of a table of looks, in a reviewer's words."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from monitor.designs import Design
from monitor.methods import Method
from monitor.store.looks import LookJson
from monitor.wording import estimate_of, figure, percent, sentence


class LookColumn(NamedTuple):
    heading: str
    field: str
    write: Callable[[Any], str]

    def cell(self, look: LookJson) -> str:
        value = look.get(self.field)
        return "–" if value is None else self.write(value)


def whole(number: float) -> str:
    return f"{number:,.0f}"


def statistic(value: float) -> str:
    """
    >>> statistic(4.8), statistic(0.007463), statistic(0), statistic(12), statistic(1234.5)
    ('4.800', '0.007463', '0', '12', '1,234')
    """
    if abs(value) >= 1000 or value == int(value):
        return whole(value) if abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:#.4g}"


def ratio(value: float) -> str:
    """Format a ratio, with two decimals where that will do, so that a column lines up."""
    return f"{value:.2f}" if 0.1 <= value < 100 else figure(value)


def interval(ends: Sequence[float | None]) -> str:
    return " to ".join("∞" if end is None else ratio(end) for end in ends)


def chance(probability: float) -> str:
    """
    >>> chance(0), chance(1e-30), chance(0.0312), chance(0.998)
    ('0%', '<0.0001%', '3.1%', '>99%')
    """
    if 0.99 < probability < 1:
        return ">99%"
    return "<0.0001%" if 0 < probability < 1e-6 else percent(probability)


def look_columns(design: Design, method: Method, looks: Sequence[LookJson]) -> list[LookColumn]:
    """The columns to show for these looks, leaving out any that would be empty."""
    estimate = estimate_of(design.type, looks[-1] if looks else {})
    columns = [
        LookColumn(f"{design.case_noun.capitalize()}s", "cases", whole),
        LookColumn("Controls", "controls", whole),
        *([LookColumn("Patients", "information", whole)] if design.unit == "patients" else []),
        LookColumn("Expected", "expected", figure),
        LookColumn("Boundary", "cases_to_signal", whole),
        LookColumn(estimate.noun.capitalize(), estimate.field, ratio),
        LookColumn("95% interval", estimate.interval, interval),
        LookColumn(sentence(method.statistic_name), "statistic", statistic),
        LookColumn("Threshold", "threshold", statistic),
        LookColumn("Rising since", "since", str),
        LookColumn("Probability of no excess", "posterior_null", chance),
        LookColumn("P value", "p_value", statistic),
        LookColumn("Verdict on “no excess”", "verdict", lambda verdict: verdict.replace("-", " ")),
        LookColumn("False alarm", "false_alarm", chance),
    ]
    return [one for one in columns if any(look.get(one.field) is not None for look in looks)]
