"""Plans for the planning page, at a bounded cost.

No cap on the settings could foresee how long every method takes. So a plan is worked out in a
process of its own, one at a time, and that process is ended when its time is up.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from monitor.charts import Chart, Line, linear

SECONDS = 15.0
PATIENCE = 2.0  # seconds that a request waits for the plan before it

_turn = threading.Lock()


class BusyError(Exception):
    """Another plan is being worked out."""


def work_out(method: str, design: str, feed: str, settings: Mapping[str, str]) -> dict[str, Any]:
    """The plan's figures, power `curve` and `yaml`; or else an `error`, and the `key` at fault."""
    request = {"method": method, "design": design, "feed": feed, "settings": settings}
    try:
        found: dict[str, Any] = json.loads(_run(json.dumps(request)))
    except subprocess.TimeoutExpired:
        advice = "Shorten the horizon, or run `aemonitor plan`, which has no time limit."
        return {"error": f"This plan takes over {SECONDS:g} seconds. {advice}", "key": None}
    except subprocess.CalledProcessError:
        advice = "`aemonitor plan` with the same settings shows why."
        return {"error": f"This plan could not be worked out. {advice}", "key": None}
    return found


@lru_cache(maxsize=64)
def _run(request: str) -> bytes:
    if not _turn.acquire(timeout=PATIENCE):
        raise BusyError
    try:
        command = [sys.executable, "-P", "-m", "monitor.reporting.plan_job"]
        return subprocess.check_output(command, input=request.encode(), timeout=SECONDS)
    finally:
        _turn.release()


def boundary_chart(found: Mapping[str, Any]) -> Chart:
    field = "expected" if found["by_expected"] else "information"
    points, grouped = found["boundary"], found["grouped"]
    ends = [point[field] for point in points]

    def steps(name: str, *, until: bool) -> list[tuple[float, float | None]]:
        """Each value holds until its point, or from it. A group look's holds only there."""
        values = [point[name] for point in points]
        if grouped:
            return [one for x, y in zip(ends, values, strict=True) for one in ((x, y), (x, None))]
        spans = zip([0.0, *ends], ends, values, strict=False)
        if not until:
            spans = zip(ends, [*ends[1:], ends[-1]], values, strict=True)
        return [(x, y) for start, end, y in spans for x in (start, end)]

    lines = [
        Line("Boundary", steps("cases_to_signal", until=True), "limit" if grouped else "main"),
        Line("Ends with no signal", steps("accept_at_most", until=False), "floor"),
        Line("Expected", [(0, 0), (ends[-1], points[-1]["expected"])], "reference"),
    ]
    unit = "cases expected from the history" if found["by_expected"] else found["unit"]
    caption = "The method signals when the running total of cases reaches the boundary."
    return Chart(
        "Boundary",
        f"{caption} {found['caption']}".strip(),
        linear(unit.capitalize(), ends),
        linear("Cases so far", [y for line in lines for _, y in line.points], whole=True),
        lines,
    )


def power_chart(found: Mapping[str, Any]) -> Chart:
    risks = [risk for risk, _ in found["curve"]]
    when = "within the span" if "span" in found["method"] else "by the end of surveillance"
    return Chart(
        "Power",
        f"The chance of a signal {when}, for each true relative risk.",
        linear("True relative risk", risks, start=risks[0]),
        linear("Chance of a signal", [1.0], write=lambda chance: f"{100 * chance:g}%"),
        [Line("Power", found["curve"])],
    )
