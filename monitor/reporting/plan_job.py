"""One plan for the planning page, as a process: a request on standard input, JSON on output."""

import json
import os
import sys
from typing import Any

import yaml

from monitor.errors import InputError
from monitor.planning import Plan, plan
from monitor.settings import Settings

CURVE_POINTS = 40
MOST_BOUNDARY_POINTS = 1000


def answer(method: str, design: str, feed: str, settings: dict[str, Any]) -> dict[str, Any]:
    try:
        found = plan(method, design, **settings)
    except InputError as error:
        return {"error": str(error), "key": getattr(error, "key", None)}
    figures = found.as_dict()
    points = figures["boundary"]
    every = len(points) // MOST_BOUNDARY_POINTS + 1
    return figures | {
        "boundary": points[::-every][::-1],
        "grouped": found.grouped,
        "by_expected": found.design.information_is_cases,
        "caption": found.method.boundary_caption,
        "curve": _power_curve(found),
        "yaml": _as_yaml(found, feed),
    }


def _power_curve(found: Plan) -> list[tuple[float, float]]:
    """Power at relative risks from no excess up to where a signal is all but sure."""
    null, excess = found.design.null_rr, 0.05
    most = min(0.999 * found.design.highest_rr, 1e6)
    while excess < 20 and found.course.power(min(null * (1 + excess), most)) < 0.99:
        excess *= 1.5
    span = max(min(null * (1 + excess), most) - null, 0.0)
    risks = [null + span * step / CURVE_POINTS for step in range(CURVE_POINTS + 1)]
    return [(risk, found.course.power(risk)) for risk in risks]


def _as_yaml(found: Plan, feed: str) -> str:
    watch = {
        "product": "the product's name",
        "event": "the event's name",
        "feed": feed,
        "design": _as_written(found.design),
        "methods": {"primary": _as_written(found.method)},
    }
    return yaml.safe_dump({"watches": {"planned": watch}}, sort_keys=False, allow_unicode=True)


def _as_written(settings: Settings) -> dict[str, Any]:
    values = settings.model_dump(mode="json", exclude_defaults=True)
    plain = json.loads(json.dumps(values), parse_float=_tidy)
    return {"type": settings.model_dump()["type"], **plain}


def _tidy(text: str) -> float:
    return int(text[:-2]) if text.endswith(".0") else float(text)


if __name__ == "__main__":
    os.nice(5)  # judging and alerting come first
    json.dump(answer(**json.load(sys.stdin)), sys.stdout)
