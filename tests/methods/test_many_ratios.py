"""Rows that each have their own ratio: pooled totals against totals that keep every ratio."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from monitor.designs import Controls, controls
from monitor.designs.shared.totals import restore_totals, save_totals
from monitor.methods import detectable_rr, estimate, more_cases_to_signal
from monitor.methods.calibrated import CalibratedMaxSprt
from monitor.records.types import CountRow
from monitor.stats.null_counts import Binomials
from monitor.stats.systematic_error import Likelihood, SystematicError
from tests.support.looks import build, judge

DESIGN = {"type": "controls", "ratio": 2.0, "null_rr": 1.1}
SPENDING = {"type": "maxsprt", "horizon": 2000, "spending": {"type": "power", "rho": 1}}
RULES = [
    SPENDING,
    {"type": "maxsprt", "horizon": 2000, "critical_value": 3.5},
    {"type": "sprt", "rr": 1.3},
    {"type": "umpbt"},
    {"type": "bayes"},
    {"type": "modified-bayes", "hypothesis": "composite"},
]


def periods(number, rows, rr=1.2, low=0.3, high=30.0):
    random = np.random.default_rng(7)
    ratios = np.exp(random.uniform(np.log(low), np.log(high), (number, rows)))
    events = random.integers(0, 8, ratios.shape)
    cases = random.binomial(events, rr / (rr + ratios))
    return [
        [CountRow("", "", 0, "", x, n - x, ratio=ratio) for x, n, ratio in zip(*own, strict=True)]
        for own in zip(cases.tolist(), events.tolist(), ratios.tolist(), strict=True)
    ]


def added_up(data, between=lambda totals: totals):
    series = []
    for period, rows in enumerate(data):
        series.append(Controls().add(between(series[-1]) if series else None, str(period), rows))
    return series


def through_json(totals):
    return restore_totals(json.loads(json.dumps(save_totals(totals))))


def flattened(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in flattened(item)]
    return [value]


def assert_pooling_changes_nothing(monkeypatch, data, figures):
    pooled = added_up(data)
    assert pooled[len(pooled) // 2].pooled_events
    ours = flattened(figures(pooled))
    monkeypatch.setattr(controls, "FEW_RATIOS", 10**9)
    whole = added_up(data)
    assert not whole[-1].pooled_events
    assert ours == [
        pytest.approx(exact, rel=1e-10, abs=0) if isinstance(exact, float) else exact
        for exact in flattened(figures(whole))
    ]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["type"])
def test_looks_are_those_of_the_exact_ratios(monkeypatch, rule):
    def figures(series):
        return [asdict(look) for look in judge(*build(rule, DESIGN), series)]

    assert_pooling_changes_nothing(monkeypatch, periods(10, 12), figures)


@pytest.mark.parametrize("rr", [1e-30, 0.02, 1.2, 40.0, 1e30])
def test_estimates_are_those_of_the_exact_ratios(monkeypatch, rr):
    def figures(series):
        design, totals = Controls(), series[-1]
        likelihood = Likelihood([totals.cases], [design.cases_at(totals)])
        return [
            totals.expected,
            estimate(design, totals),
            detectable_rr(design, totals, 200),
            likelihood.log_ratio(SystematicError(0.1, 0.2)),
        ]

    assert_pooling_changes_nothing(monkeypatch, periods(40, 5, rr, 0.01, 1000), figures)


@pytest.mark.parametrize("rule", RULES[:2])
def test_more_cases_to_signal_is_found_from_saved_totals(monkeypatch, rule):
    def figures(series):
        (method, design), state = build(rule, DESIGN), None
        for totals in series:
            state = method.step(design, state, totals)[1]
        more = more_cases_to_signal(method, design, state, through_json(series[-1]))
        assert more > 0
        return more

    assert_pooling_changes_nothing(monkeypatch, periods(30, 4, rr=0.9), figures)


def test_totals_resume_from_json_bit_for_bit():
    data = periods(100, 3)
    straight, resumed = added_up(data), added_up(data, through_json)
    assert straight == resumed == [through_json(totals) for totals in straight]
    assert judge(*build(SPENDING, DESIGN), straight) == judge(*build(SPENDING, DESIGN), resumed)


def test_totals_and_a_state_that_hold_every_ratio_can_be_carried_on(monkeypatch):
    (method, design), data, state = build(SPENDING, DESIGN), periods(30, 4), None
    with monkeypatch.context() as patch:
        patch.setattr(controls, "FEW_RATIOS", 10**9)
        *earlier, last = added_up(data)
        for totals in earlier:
            state = method.step(design, state, totals)[1]
        exact = method.step(design, state, last)[0]
    pooled = design.add(through_json(earlier[-1]), "29", data[-1])
    assert pooled.pooled_events
    assert method.step(design, state, pooled)[0].false_alarm == exact.false_alarm


def test_what_is_saved_does_not_grow_with_the_ratios():
    series = added_up(periods(1000, 3))
    sizes = [len(json.dumps(save_totals(totals))) for totals in series]
    assert max(sizes[100:]) < 1.1 * max(sizes[:100])
    seen = Controls().follow(series[-2].information, series[-1], 60, True).seen
    assert seen == series[-1].information


def test_few_ratios_and_ratios_still_in_use_are_never_pooled():
    few = [[CountRow("", "", 0, "", 1, 2, ratio=1.0 + day % 32)] for day in range(100)]
    assert type(Controls().cases_at(added_up(few)[-1])) is Binomials
    assert not added_up(periods(1, 60) * 5)[-1].pooled_events


def test_a_repeated_step_adds_nothing_and_a_skipped_period_is_refused():
    *_, skipped_from, before, totals = added_up(periods(30, 4))
    first = Controls().follow(before.information, totals, 60, True)
    assert first.increment.most == totals.information - before.information
    assert Controls().follow(first.seen, totals, 60, True).increment is None
    with pytest.raises(ValueError, match="period by period"):
        Controls().follow(skipped_from.information, totals, 60, True)


def test_a_calibrated_look_covers_the_periods_that_could_not_signal(monkeypatch):
    data = periods(30, 4)
    settings = SPENDING | {"horizon": 400, "looks": 4}
    method = CalibratedMaxSprt(**settings, calibrate={"mean": 0.1, "sd": 0.2})
    looks = judge(method, Controls(), added_up(data))
    due = [period for period, look in enumerate(looks) if look.cases_to_signal]
    assert len(due) == 4
    # The same rows with one period for each group look, and every ratio kept.
    monkeypatch.setattr(controls, "FEW_RATIOS", 10**9)
    whole = added_up(data)
    merged = judge(method, Controls(), [whole[period] for period in due])
    for period, exact in zip(due, merged, strict=True):
        assert looks[period].cases_to_signal == exact.cases_to_signal
        assert looks[period].false_alarm == exact.false_alarm
