"""Several methods on one design, side by side, and the chance that any of them false-alarms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from monitor.designs import Design
from monitor.errors import InputError
from monitor.methods import Method
from monitor.methods.shared.plans import WEEKS, Assumed, Boundary, Layout
from monitor.planning.plans import Batches, assumptions
from monitor.planning.results import Plan, filled, relative_risks


@dataclass(frozen=True)
class Comparison:
    """The plans of several methods for the same data, by the names that they were given."""

    plans: dict[str, Plan]
    false_alarm: float
    """The probability, with no excess risk, that any method that alerts gives a signal."""
    exact: bool
    """False if `false_alarm` is only an upper bound, as beside a method with a lower boundary."""

    def as_dict(self) -> dict[str, Any]:
        """The comparison as `aemonitor plan CONFIG --json` prints it."""
        return {
            "methods": {name: found.as_dict() for name, found in self.plans.items()},
            "false_alarm": self.false_alarm,
            "exact": self.exact,
        }


def compare(
    design: Design,
    methods: Mapping[str, Method],
    rr: float | Iterable[float] | None = None,
    *,
    batches: Batches | None = None,
    share: float | None = None,
) -> Comparison:
    """Plan each method for the same data and the same relative risks.

    A method with no horizon is followed as far as the longest horizon among the others.

    >>> from monitor.designs import Controls
    >>> from monitor.methods import Bayes, MaxSprt
    >>> both = compare(Controls(), {"flat": MaxSprt(horizon=251), "bayes": Bayes()}, rr=[2])
    >>> round(both.plans["bayes"].false_alarm, 6), both.exact
    (0.104777, True)
    """
    values = methods.values() if isinstance(methods, Mapping) else [None]
    if not (isinstance(design, Design) and all(isinstance(one, Method) for one in values)):
        remedy = 'Call it as in compare(Controls(), {"first": MaxSprt(horizon=100), ...}).'
        raise InputError("compare takes a design and a dict of methods, as objects.", remedy)
    if not methods:
        raise InputError("There is no method to compare.", "Give at least one.")
    for method in methods.values():
        method.check(design)
    risks = relative_risks(design, rr)
    layouts = _for_the_same_data(design, methods, assumptions(design, batches, share))
    plans = {name: filled(design, methods[name], layouts[name], risks) for name in methods}
    alerting = [found.course for found in plans.values() if found.method.alert]
    # Boundaries of different kinds share no recursion, so their chances can only be added.
    kinds: set[type[Boundary]] = set(map(type, alerting))
    kind = kinds.pop() if len(kinds) == 1 else Boundary
    return Comparison(plans, *kind.any_false_alarm(alerting, design.null_rr))


def _for_the_same_data(
    design: Design, methods: Mapping[str, Method], assumed: Assumed
) -> dict[str, Layout]:
    horizons = [end for method in methods.values() if (end := method.horizon_for(design))]
    assumed = assumed.model_copy(update={"until": max(horizons, default=None)})
    layouts = {name: method.lay_out(design, assumed) for name, method in methods.items()}
    chosen = any(layout.chose_batches for layout in layouts.values())
    if len(methods) == 1 or not (chosen or isinstance(assumed.batches, int)):
        return layouts
    # The methods of a watch see the same batches. Each one's own looks and end are among them.
    count = assumed.batches if isinstance(assumed.batches, int) else WEEKS
    end = max(horizons, default=min(layout.boundary.end for layout in layouts.values()))
    points = {end * batch / count for batch in range(1, count)} | {end, *horizons}
    if chosen:
        points.update(*(method.planned_looks(design) or () for method in methods.values()))
    assumed = assumed.model_copy(update={"batches": tuple(sorted(points)), "until": end})
    return {name: method.lay_out(design, assumed) for name, method in methods.items()}
