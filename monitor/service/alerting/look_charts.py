"""The charts of one method's looks, the same on a page, in a report and in an email."""

from collections.abc import Iterable, Sequence
from math import inf

from monitor.charts import Axis, Band, Chart, Line, Mark, categories, linear, logarithmic
from monitor.designs import DESIGNS, Design
from monitor.methods import Method
from monitor.store.looks import LookJson, expected_cases
from monitor.wording import case_noun, estimate_of, sentence


def with_family_signals(looks: Sequence[LookJson], signals: Iterable[LookJson]) -> list[LookJson]:
    """The looks, with `family_signal` on those at which a false-discovery family signalled.

    Such a family's level is more lenient than the look's own, which may say `continue`.
    """
    raised = {one["look"]: one for one in signals if "discoveries" in one.get("family", ())}
    return [
        look | {"family_signal": raised[look["look"]]} if look["look"] in raised else look
        for look in looks
    ]


def is_signal(look: LookJson) -> bool:
    return look["decision"] == "signal" or "family_signal" in look


def cases_chart(looks: Sequence[LookJson], design_type: str) -> Chart:
    cases = f"{case_noun(design_type)}s"
    expected = [(look["look"], expected_cases(look)) for look in looks]
    lines = [
        Line(cases.capitalize(), _series(looks, "cases")),
        Line("Boundary", _series(looks, "cases_to_signal"), "limit"),
        Line("Expected", expected, "reference"),
        Line("Ends with no signal", _series(looks, "accept_at_most"), "floor"),
    ]
    caption = f"The method signals when the running total of {cases} reaches the boundary."
    caption = f"{caption} {DESIGNS[design_type].expected_means}".strip()
    if any("since" in look for look in looks):
        caption += " A CUSUM's boundary follows the cases, so a late excess has little to make up."
    if any(look.get("restated") for look in looks):
        caption += " A period that appears twice was revised."
    return Chart(
        f"{cases.capitalize()} against the boundary",
        caption,
        _periods(looks),
        linear(f"{cases.capitalize()} so far", _values(lines), whole=True),
        lines,
        mark=_signal(looks, "cases"),
    )


def risk_chart(looks: Sequence[LookJson], design: Design) -> Chart:
    estimate = estimate_of(design.type, looks[-1])
    name = estimate.noun.capitalize()
    lines = [
        Line("Estimate", _series(looks, estimate.field)),
        Line("No excess", [(look["look"], design.null_rr) for look in looks], "reference"),
    ]
    band = _band("95% interval", looks, estimate.interval)
    # The first intervals are very wide, and would flatten the rest if the axis covered them.
    settled = [
        end for look in looks[len(looks) // 2 :] for end in look.get(estimate.interval) or ()
    ]
    return Chart(
        name,
        "The interval is not adjusted for repeated looks, so it can exclude 1 before a signal.",
        _periods(looks),
        logarithmic(f"{name} (log scale)", [*_values(lines), *settled]),
        lines,
        band,
        _signal(looks, estimate.field),
    )


def statistic_chart(looks: Sequence[LookJson], method: Method) -> Chart:
    name = sentence(method.statistic_name)
    lines = [
        Line(name, _series(looks, "statistic")),
        Line("Threshold", _series(looks, "threshold"), "limit"),
        Line("Ends with no signal", _series(looks, "lower_threshold"), "floor"),
    ]
    axis, caption = linear(name, _values(lines)), method.statistic_caption
    if method.statistic_is_ratio:
        axis = logarithmic(f"{name} (log scale)", _values(lines))
    if any(look.get("limit_raised") for look in looks):
        caption += " At some looks more cases were needed, to hold alpha."
    band = _band("No decision", looks, "region")
    mark = _signal(looks, "statistic")
    return Chart(
        "Evidence against the threshold", caption, _periods(looks), axis, lines, band, mark
    )


def false_alarm_chart(looks: Sequence[LookJson], alpha: float | None) -> Chart:
    lines = [
        Line("Spent so far", _series(looks, "false_alarm")),
        Line("Most allowed (alpha)", [(look["look"], alpha) for look in looks], "limit"),
    ]
    caption = "With no excess risk, the chance that this method would have signalled by each look."
    return Chart(
        "Chance of a false alarm",
        caption if alpha else f"{caption} This method sets no limit to it.",
        _periods(looks),
        linear("Probability", _values(lines), write=lambda chance: f"{100 * chance:g}%"),
        lines,
        mark=_signal(looks, "false_alarm"),
    )


def _periods(looks: Sequence[LookJson]) -> Axis:
    return categories("Period", [look["period"] for look in looks])


def _series(looks: Sequence[LookJson], field: str) -> list[tuple[float, float | None]]:
    return [(look["look"], look.get(field)) for look in looks]


def _values(lines: Sequence[Line]) -> list[float | None]:
    return [value for line in lines for _, value in line.points]


def _band(label: str, looks: Sequence[LookJson], field: str) -> Band:
    def ends(pair: list[float | None] | None) -> tuple[float, float] | None:
        return (pair[0] or 0.0, inf if pair[1] is None else pair[1]) if pair else None

    return Band(label, [(look["look"], ends(look.get(field))) for look in looks])


def _signal(looks: Sequence[LookJson], field: str) -> Mark | None:
    for look in reversed(looks):
        if is_signal(look) and look.get(field) is not None:
            label = "Family's signal" if "family_signal" in look else "Signal"
            return Mark(label, look["look"], look[field])
    return None
