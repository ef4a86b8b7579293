"""Every possible history of a small watch, through the real step."""

from itertools import product
from math import comb, prod

import numpy as np
import pytest
from scipy import stats

from tests.support.looks import build, field, judge, report_totals, running_totals

EVENTS = (3, 2, 4)


def signal_chances(method, design, histories):
    """The total probability of the histories that have signalled by each look, and the claim."""
    total, claims = 0.0, set()
    for chance, series in histories:
        looks = judge(method, design, series)
        total += chance * np.cumsum([look.decision == "signal" for look in looks])
        claims.add(tuple(field(looks, "false_alarm")))
    (claim,) = claims  # the figure describes the rule, whatever the data
    return total, claim


@pytest.mark.parametrize("ratios", [(2, 2, 2), (2, 4, 1)])
@pytest.mark.parametrize(
    "rule",
    [
        {"type": "maxsprt", "horizon": 8, "alpha": 0.1},
        {"type": "maxsprt", "horizon": 9, "alpha": 0.1, "spending": {"type": "power", "rho": 0.5}},
        {"type": "bayes", "hypothesis": "composite"},
        {"type": "modified-bayes", "threshold": 1, "stop_on_accept": True},
        {"type": "sprt", "rr": 5, "alpha": 0.1},
        {"type": "pocock", "horizon": 9, "looks": 2},
        {"type": "obrien-fleming", "horizon": 9, "looks": 3},
        {"type": "umpbt"},
    ],
    ids=lambda rule: rule["type"],
)
def test_false_alarm_is_the_total_probability_of_the_histories_that_signal(rule, ratios):
    method, design = build(rule, {"type": "controls", "ratio": 2})
    histories = []
    for cases in product(*(range(events + 1) for events in EVENTS)):
        rows = list(zip(cases, EVENTS, ratios, strict=True))
        chance = prod(comb(n, x) * z ** (n - x) / (1 + z) ** n for x, n, z in rows)
        controls = [n - x for x, n, _ in rows]
        series = running_totals(design, cases=cases, controls=controls, ratio=ratios)
        histories.append((chance, series))
    total, claim = signal_chances(method, design, histories)
    assert total[-1] > 0
    assert claim == pytest.approx(total, abs=1e-14)


@pytest.mark.parametrize(
    "rule",
    [
        {"type": "maxsprt", "horizon": 9, "alpha": 0.2, "spending": {"type": "power", "rho": 1}},
        {"type": "maxsprt", "horizon": 9, "critical_value": 0.5},
        {"type": "bayes", "threshold": 0.8},
    ],
)
def test_the_same_holds_for_tables_of_reports(rule):
    method, design = build(rule, {"type": "reports"})
    tables = [(20, 4, 3), (5, 4, 3), (30, 3, 4)]  # the second forces two cases
    histories = []
    for cases in product(range(4), range(2, 4), range(4)):
        chance = prod(stats.hypergeom.pmf(cases, *np.transpose(tables)))
        histories.append((chance, report_totals([[table] for table in tables], cases)))
    total, claim = signal_chances(method, design, histories)
    assert total[-1] > 0
    assert claim == pytest.approx(total, abs=1e-14)


@pytest.mark.parametrize("hypothesis", ["greater", "two-sided", "composite"])
@pytest.mark.parametrize(
    ("design", "horizon"),
    [({"type": "controls", "ratio": 1.5}, 80), ({"type": "cohort", "risk": 0.03}, 300)],
)
def test_alpha_picks_the_highest_threshold_that_holds_it(hypothesis, design, horizon):
    settings = {"type": "bayes", "hypothesis": hypothesis, "horizon": horizon}
    method, design = build({**settings, "alpha": 0.02}, design)
    threshold = method.threshold_for(design)

    def size(threshold):
        fixed, _ = build({**settings, "threshold": threshold}, design.model_dump())
        return fixed.schedule(design, range(1, horizon + 1))[-1].false_alarm

    assert size(threshold) <= 0.02 < size(threshold * (1 + 1e-6))


def test_alpha_on_expected_counts_is_approached_as_looks_come_closer():
    settings = {"type": "bayes", "horizon": 4}
    method, design = build({**settings, "alpha": 0.05}, {"type": "expected", "null_rr": 2})
    fixed, _ = build({**settings, "threshold": method.threshold_for(design)}, design.model_dump())
    # A look at the last moment at which each count signals misses nothing.
    moments = sorted({*(method.latest(design, 4) * (1 - 1e-9)).tolist()} - {0})
    assert fixed.schedule(design, moments)[-1].false_alarm == pytest.approx(0.05, abs=1e-8)
    assert 0.047 < fixed.schedule(design, np.arange(1, 1001) / 250)[-1].false_alarm < 0.05
