"""Guards on data with no excess risk: the real thresholds, and a great many simulated watches."""

import numpy as np

from monitor.designs import DESIGNS
from monitor.methods.guard import Guard, tuning
from monitor.methods.shared.cusum_chart import CusumChart
from tests.support.looks import report_totals, running_totals

HISTORY = {"type": "historical", "history_cases": 50, "history_person_time": 5000}
STUDY = {"type": "two-period", "baseline_cases": 20, "baseline_patients": 2000}
# A design, a period's own columns, and how its cases are drawn. The last two have their rate
# at the top of its interval, which is the worst case that the guard promises to hold.
SCENES = {
    "expected, 0.5": ({"type": "expected"}, {"expected": 0.5}, lambda rng, n: rng.poisson(0.5, n)),
    "expected, 5": ({"type": "expected"}, {"expected": 5}, lambda rng, n: rng.poisson(5, n)),
    "expected, 40": ({"type": "expected"}, {"expected": 40}, lambda rng, n: rng.poisson(40, n)),
    "dispersion 2": (
        {"type": "expected", "dispersion": 2},
        {"expected": 5},
        lambda rng, n: rng.negative_binomial(5, 0.5, n),
    ),
    "controls": ({"type": "controls"}, {"controls": 10}, lambda rng, n: rng.binomial(10, 0.5, n)),
    "cohort": (
        {"type": "cohort", "risk": 0.01},
        {"patients": 500},
        lambda rng, n: rng.binomial(500, 0.01, n),
    ),
    "reports": (
        {"type": "reports"},
        (500, 100, 25),
        lambda rng, n: rng.hypergeometric(100, 400, 25, n),
    ),
    "historical": (HISTORY, {"person_time": 400}, lambda rng, n: rng.poisson(4 * 1.318375, n)),
    "two-period": (STUDY, {"patients": 300}, lambda rng, n: rng.binomial(300, 0.015402, n)),
}


def false_alarms(scene, looks, watches, seed=1):
    """The chance that the last look states, the share that cross, and their mean cases."""
    settings, period, draw = SCENES[scene]
    design = DESIGNS[settings["type"]].model_validate(settings)
    if design.type == "reports":
        path = report_totals([[period]] * looks, [0] * looks)
    else:
        columns = {name: [value] * looks for name, value in period.items()}
        path = running_totals(design, cases=[0] * looks, **columns)
    guard, rng = Guard.starting(design, design.blank()), np.random.default_rng(seed)
    values, crossed, cases = np.zeros(watches), np.zeros(watches, bool), 0.0
    for totals in path:
        guard, _ = guard.after(design, totals)
        chart, drawn = CusumChart(*guard.chart), draw(rng, watches)
        # With no cases on this path, each stretch is one period, and its drift that period's.
        values = np.maximum(values + drawn * tuning(design).weight - chart.drift, 0)
        crossed |= values >= chart.threshold
        cases += drawn.mean()
    return chart.false_alarm, crossed.mean(), cases
