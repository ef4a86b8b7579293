"""`plan`: a method's boundary and operating characteristics, before any data."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods import Method
from monitor.methods.installed import method_types
from monitor.methods.shared.plans import Assumed, not_in_groups
from monitor.planning.horizon import Search
from monitor.planning.request import Values, opened, plain, several, split, validated
from monitor.planning.results import Plan, filled, relative_risks
from monitor.settings import Probability, Settings

Batches = int | Sequence[float] | str


class _Target(Settings):
    power: Probability


def plan(
    method: str | Method,
    design: str | Design,
    *,
    rr: float | Iterable[float] | None = None,
    power: float | None = None,
    batches: Batches | None = None,
    share: float | None = None,
    **settings: Any,
) -> Plan:
    """Work out a method's boundary on a design, and what it does at each relative risk.

    `settings` are the method's and the design's, named as in a config. `power`, with one `rr`
    and no horizon, finds the least horizon that gives it. `batches` says when data will come: a
    number of equal batches, or the information after each. On `reports`, `share` is the
    product's share of all reports.

    Raises InputError, saying what is attainable, if the request cannot be met.

    >>> found = plan("maxsprt", design="expected", horizon=10, rr=[2])
    >>> round(found.critical_value, 6), round(found.performance[0].power, 6)
    (3.467952, 0.685063)
    >>> plan("maxsprt", design="controls", min_events=3, rr=3, power=0.8).horizon
    36
    """
    own = opened(method, method_types(), "method")[0].model_fields
    if "looks" not in own and batches is None:  # such a method looks whenever data come
        batches = settings.pop("looks", None)
    if "power" in own:
        settings["power"], power = power, None
    (kind, values), (design_kind, design_values) = split(method, design, settings)
    design = validated(design_kind, {**design_kind.unplanned, **design_values})
    assumed = assumptions(design, batches, share)
    if "rr" in own:
        usual = () if own["rr"].is_required() else own["rr"].default
        rr = several(values.get("rr", usual) if rr is None else rr)  # type: ignore[assignment]
        values = {"rr": next(iter(several(rr)), None), **values}
    risks = relative_risks(design, rr)
    if power is not None:
        target = validated(_Target, {"power": power}).power
        return _for_power(design, kind, values, assumed, risks if rr is not None else (), target)
    method = validated(kind, _with_horizon(kind, values, assumed))
    method.check(design)
    layout = method.lay_out(design, assumed)
    method.check_plan(design, layout)
    return filled(design, method, layout, risks)


def assumptions(design: Design, batches: Batches | None, share: float | None) -> Assumed:
    if share is not None and not design.needs_margins:
        raise SettingError("share belongs to the reports design.", "Remove it.", key="share")
    given = {"batches": plain("batches", batches), "share": share}
    return validated(Assumed, {key: value for key, value in given.items() if value is not None})


def _with_horizon(kind: type[Method], values: Values, assumed: Assumed) -> Values:
    """The values, ending at the last listed look if they have no horizon of their own."""
    values = {key: value for key, value in values.items() if value is not None}
    horizon = kind.model_fields.get("horizon")
    if horizon is None or "horizon" in values:
        return values
    for listed in (values.get("looks"), assumed.batches):
        if isinstance(listed, list | tuple) and listed:
            return {**values, "horizon": listed[-1]}
    if horizon.is_required():
        raise SettingError(
            "horizon is missing.",
            "Give the information at which surveillance ends, or a power and one rr to find it.",
            key="horizon",
        )
    return values


def _for_power(
    design: Design,
    kind: type[Method],
    values: Values,
    assumed: Assumed,
    risks: tuple[float, ...],
    target: float,
) -> Plan:
    if "horizon" not in kind.model_fields:
        raise SettingError(
            f"A {kind.title} has no horizon for a power to set.",
            "Remove power. The plan gives the power and the time to a signal for each rr.",
            key="power",
        )
    if len(risks) != 1:
        raise SettingError("power needs exactly one rr.", "Give the rr to detect.", key="rr")
    if "horizon" in values:
        raise SettingError("power and horizon each set the horizon.", "Keep one.", key="power")
    if isinstance(values.get("looks"), list | tuple) or isinstance(assumed.batches, tuple):
        raise SettingError(
            "A list of looks fixes the horizon, so power cannot set it.",
            "Give a number of equal groups instead.",
            key="power",
        )
    values = {key: value for key, value in values.items() if value is not None}
    search = Search(design, kind, values, assumed, risks[0], target)
    Method.check(search.method(10**12), design)
    method, notes = search.run()
    found = filled(design, method, method.lay_out(design, assumed), risks)
    return replace(found, assumptions=found.assumptions + notes)


def to_continuous(group: Plan) -> Plan:
    """The continuous rule that holds each group look's limit from the look before it.

    It signals on exactly the same data, so alpha and power are unchanged, but never later:
    Silva (2014), Theorem 1.

    >>> group = plan("maxsprt", design="expected", horizon=14.75176, looks=5, rr=2)
    >>> [round(p.performance[0].time_to_signal, 3) for p in (group, to_continuous(group))]
    [7.086, 6.311]
    """
    if not group.grouped:
        raise not_in_groups()
    course = group.course.held_between_looks()
    return replace(
        group,
        course=course,
        grouped=False,
        performance=tuple(course.performance(row.rr) for row in group.performance),
        assumptions=(
            "Each group look's limit holds from the look before it, with a look at every case.",
            group.assumptions[-1],
        ),
    )
