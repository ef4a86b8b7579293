"""A picture of plans: the boundary beside the power curve."""

from collections.abc import Mapping
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from monitor.errors import InputError, quoted
from monitor.planning.comparison import Comparison
from monitor.planning.results import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_FORMATS = ("png", "svg", "pdf")


def draw(plans: Plan | Comparison | Mapping[str, Plan], file: str | Path | None = None) -> "Figure":
    """A matplotlib figure of plans on one design, saved as PNG, SVG or PDF if `file` is given."""
    from matplotlib.figure import Figure

    if file is not None and Path(file).suffix.lower()[1:] not in _FORMATS:
        cause = f"{quoted(Path(file).name)} does not name a kind of picture."
        raise InputError(cause, "End the name in .png, .svg or .pdf.")
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    if isinstance(plans, Plan):
        figure.suptitle(fill(plans.description, 110))
        plans = {plans.method.type: plans}
    named = plans.plans if isinstance(plans, Comparison) else plans
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    risks = _risks_to_show(list(named.values()))
    for index, (name, found) in enumerate(named.items()):
        label, colour = name.replace("$", r"\$").lstrip("_"), _COLOURS[index % len(_COLOURS)]
        _boundary(left, found, label, colour)
        _power(right, found, risks, label, colour)
    _label(left, right, max(named.values(), key=lambda found: _across(found)[-1]))
    if file is not None:
        try:
            figure.savefig(file, dpi=130)
        except OSError as error:
            cause = f"The picture cannot be written: {error.strerror}."
            raise InputError(cause, "Choose another place.", file=str(file)) from None
    return figure


def _across(found: Plan) -> list[float]:
    """The boundary's x values: information, or on `historical` the expected cases."""
    by_expected = found.design.information_is_cases
    return [point.expected if by_expected else point.information for point in found.boundary]


def _boundary(axes: "Axes", found: Plan, label: str, colour: str) -> None:
    across = _across(found)
    limits = np.array([point.cases_to_signal for point in found.boundary], dtype=float)
    floors = np.array([point.accept_at_most for point in found.boundary], dtype=float)
    if found.grouped:
        size = 6 if len(across) <= 25 else 2.5
        axes.plot(across, limits, "o", color=colour, markersize=size, label=f"{label} signals")
    else:
        steps = np.append(limits[0], limits)
        axes.step([0, *across], steps, where="pre", color=colour, label=f"{label} signals")
    if not np.isnan(floors).all():
        axes.step(across, floors, ":", where="post", color=colour, label=f"{label} ends")


def _power(axes: "Axes", found: Plan, risks: list[float], label: str, colour: str) -> None:
    label = f"{label} (false alarm {found.false_alarm:.3g})"
    axes.plot(risks, [found.course.power(rr) for rr in risks], color=colour, label=label)
    asked = found.performance
    axes.plot([row.rr for row in asked], [row.power for row in asked], "o", color=colour)


def _risks_to_show(plans: list[Plan]) -> list[float]:
    """The relative risks to plot: from the null until a plan has 99% power, and those asked for."""
    design, excess = plans[0].design, 0.02
    most = design.highest_rr
    while excess < 10 and all(p.course.power(design.null_rr * (1 + excess)) < 0.99 for p in plans):
        excess *= 1.6
    asked = [row.rr for found in plans for row in found.performance]
    steep = np.linspace(design.null_rr, min(most, design.null_rr * (1 + excess)), 36)
    rest = np.linspace(min([design.null_rr, *asked]), max([steep[-1], *asked]), 16)
    risks: list[float] = np.union1d(steep, rest).tolist()
    return risks


def _label(left: "Axes", right: "Axes", longest: Plan) -> None:
    design, last = longest.design, longest.boundary[-1]
    null = (0, _across(longest)[-1]), (0, last.expected)
    left.plot(*null, "--", color="grey", linewidth=1, label="expected at a relative risk of 1")
    unit = "cases expected from the history" if design.information_is_cases else design.unit
    left.set(title="Boundary", xlabel=unit.capitalize(), ylabel="Cases")
    left.set(xlim=(0, None), ylim=(0, None))
    if longest.horizon is None and last.accept_at_most is not None:
        # An open-ended test is followed long past the time by which it has mostly stopped.
        usual = max(row.length for row in (longest.at(design.null_rr), *longest.performance))
        point = next((p for p in longest.boundary if p.information > 5 * usual), last)
        left.set(xlim=(0, point.information), ylim=(0, point.cases_to_signal))
    right.set(title="Power", xlabel="Relative risk", ylabel="Probability of a signal")
    right.set_ylim(0, 1.02)
    for axes in (left, right):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left" if axes is left else "lower right")
