"""The planning page: a design and a method in; the boundary, the power and the YAML out."""

from typing import NamedTuple

from fastapi import HTTPException, Request, Response
from pydantic.fields import FieldInfo

from monitor.config import Config
from monitor.designs import DESIGNS, CountDesign, Design
from monitor.methods import Method
from monitor.methods.installed import is_usable, method_types
from monitor.reporting import planner
from monitor.web.access import Service
from monitor.web.pages.frame import render, router
from monitor.wording import spaced

LONGEST_VALUE = 300


class Setting(NamedTuple):
    label: str
    hint: str = ""
    usual: bool = True
    """Whether it is shown without opening "More settings"."""


_SETTINGS = {
    "ratio": Setting("Controls for each case", "With no excess risk"),
    "risk": Setting("Background risk", "For one patient, such as 0.01"),
    "history_cases": Setting("Historical cases"),
    "history_person_time": Setting("Historical person-time"),
    "baseline_cases": Setting("Cases in the first study"),
    "baseline_patients": Setting("Patients in the first study"),
    "horizon": Setting("Horizon", "In {unit}"),
    "span": Setting("Span", "In {unit}; alpha holds within it"),
    "rr": Setting("Relative risks", "One, or several with commas"),
    "power": Setting("Power wanted", "With one risk and no horizon"),
    "alpha": Setting("Alpha", "Chance of a false alarm"),
    "beta": Setting("Beta", "Chance of missing the first risk"),
    "threshold": Setting("Threshold", "The Bayes factor that signals"),
    "looks": Setting("Planned looks", "A number, or a list"),
    "min_events": Setting("Fewest cases to signal", usual=False),
    "spending": Setting("Alpha spending", "Such as power,rho=1", usual=False),
    "delay": Setting("Delay", "In {unit}", usual=False),
    "critical_value": Setting("Critical value", "In place of alpha", usual=False),
    "hypothesis": Setting("Hypothesis", "greater, two-sided or composite", usual=False),
    "prior": Setting("Prior", "centred, uniform or jeffreys", usual=False),
    "normalised": Setting("Normalised prior", "true or false", usual=False),
    "stop_on_accept": Setting("Stop on accept", "true or false", usual=False),
    "mid_p": Setting("Mid-P", "true or false", usual=False),
    "model": Setting("Model", "exact or limit", usual=False),
    "null_rr": Setting("Risk that is no excess", usual=False),
    "dispersion": Setting("Dispersion", "A count’s variance over its mean", usual=False),
    "batches": Setting("Batches of data", "How many will come", usual=False),
    "share": Setting("Product’s share of reports", "0.05 unless given"),
}


@router.get("/plan")
def show_plan(
    request: Request, runtime: Service, design: str = "expected", method: str = "maxsprt"
) -> Response:
    if design not in DESIGNS:
        raise HTTPException(404, "There is no such design.")
    kinds = {key: kind for key, kind in method_types().items() if design in kind.designs}
    if method in method_types() and not is_usable(method):
        kinds[method] = method_types()[method]  # whose plan says why it cannot be loaded
    method = method if method in kinds else next(iter(kinds))
    fields = DESIGNS[design].model_fields | kinds[method].model_fields
    settings = _settings(DESIGNS[design], kinds[method])
    defaults = {key: _default(fields.get(key)) for key in settings}
    given = dict(request.query_params)
    if not given.keys() & defaults.keys():
        given = {"rr": "1.5, 2, 3", **DESIGNS[design].example, **kinds[method].example}
        given["span"] = given.get("horizon", "")
    values = {key: given[key].strip() for key in defaults if given.get(key, "").strip()}
    if any(len(value) > LONGEST_VALUE for value in values.values()):
        raise HTTPException(422, f"A setting is over {LONGEST_VALUE} characters long.")
    try:
        found = planner.work_out(method, design, _feed_for(runtime.config, design), values)
    except planner.BusyError:
        raise HTTPException(
            503, "Another plan is being worked out.", {"Retry-After": "5"}
        ) from None
    failed = "error" in found
    return render(
        request,
        "plan.html",
        422 if failed else 200,
        design=design,
        method=method,
        designs={key: kind.title for key, kind in DESIGNS.items()},
        methods={key: kind.title for key, kind in kinds.items()},
        unit=DESIGNS[design].unit,
        settings=settings,
        defaults=defaults,
        values=values,
        found=found,
        charts=[] if failed else [planner.boundary_chart(found), planner.power_chart(found)],
    )


def _feed_for(config: Config, design: str) -> str:
    """The first feed with the kind of record that a plan assumes."""
    kind = "counts" if issubclass(DESIGNS[design], CountDesign) else "cases"
    fitting = (name for name, feed in config.feeds.items() if feed.format.kind == kind)
    return next(fitting, "the feed's name")


def _settings(design: type[Design], method: type[Method]) -> dict[str, Setting]:
    """What the form asks for: the usual settings, any required or described, and a plugin's."""
    fields = design.model_fields | method.model_fields
    own = method.model_fields.keys() - Method.model_fields if method.is_plugin() else ()
    asked = {*fields, "rr", "batches", *(["share"] if design.needs_margins else [])}
    asked |= {"power"} if "horizon" in fields else set()
    others = {
        key: Setting(spaced(key.replace("_", " ")), field.description or "")
        for key, field in fields.items()
        if key not in _SETTINGS and (field.description or field.is_required() or key in own)
    }
    return others | {key: setting for key, setting in _SETTINGS.items() if key in asked}


def _default(field: FieldInfo | None) -> str:
    """What a setting is when it is left empty."""
    default = field.default if field else None
    if isinstance(default, float):
        return f"{default:.4g}"
    return str(default).lower() if isinstance(default, int | str) else ""
