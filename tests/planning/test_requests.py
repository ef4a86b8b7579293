import json
import subprocess
import sys

import numpy as np
import pytest

import monitor
from monitor.designs import Controls, Historical
from monitor.methods import Bayes, MaxSprt


def power_at(horizon, method, design, settings):
    try:
        return monitor.plan(method, design, horizon=horizon, **settings).performance[0].power
    except monitor.InputError:
        return 0.0


@pytest.mark.parametrize(
    ("method", "design", "settings"),
    [
        ("maxsprt", "controls", {"ratio": 1.7, "min_events": 3, "rr": 2.3}),
        ("maxsprt", "controls", {"ratio": 0.5, "delay": 9, "rr": 6}),
        ("maxsprt", "controls", {"looks": 4, "rr": 3}),
        ("maxsprt", "controls", {"spending": "pocock", "rr": 3}),
        ("maxsprt", "cohort", {"risk": 0.05, "rr": 4}),
        ("maxsprt", "historical", {"history_cases": 30, "rr": 2.5}),
        ("maxsprt", "reports", {"share": 0.3, "looks": 3, "rr": 4}),
        ("bayes", "controls", {"alpha": 0.05, "rr": 4}),
        ("umpbt", "controls", {"rr": 2}),
        ("sprt", "controls", {"rr": 3, "beta": 0.1}),
        ("obrien-fleming", "cohort", {"risk": 0.2, "looks": 3, "rr": 2}),
        ("rare-event", "two-period", {"baseline_cases": 3, "baseline_patients": 90, "rr": 6}),
    ],
)
def test_no_shorter_whole_horizon_has_the_power(method, design, settings):
    found = monitor.plan(method, design, power=0.8, **settings)
    assert found.performance[0].power >= 0.8
    assert max(power_at(n, method, design, settings) for n in range(1, found.horizon)) < 0.8


@pytest.mark.parametrize(
    ("method", "settings"),
    [("maxsprt", {"delay": 2}), ("maxsprt", {"looks": 5}), ("pocock", {"looks": 3}), ("bayes", {})],
)
def test_no_shorter_expected_count_has_the_power(method, settings):
    settings = {**settings, "rr": 2}
    found = monitor.plan(method, "expected", power=0.9, **settings)
    shorter = found.horizon * np.append(np.linspace(0.5, 0.995, 60), 1 - 1e-6)
    assert found.performance[0].power >= 0.9
    assert max(power_at(horizon, method, "expected", settings) for horizon in shorter) < 0.9


@pytest.mark.parametrize(
    ("method", "design", "settings", "message"),
    [
        ("maxsprt", "controls", {"horizon": 3}, "alpha to 0.125, or the horizon to 5"),
        ("maxsprt", "expected", {"horizon": 0.1, "min_events": 4}, "only 3.84683e-06"),
        ("maxsprt", "expected", {"horizon": 200_000}, "limit is 100,000"),
        ("maxsprt", "expected", {"rr": 1.001, "power": 0.9}, "100,000 .* about 0.092"),
        ("maxsprt", "expected", {"rr": 1, "power": 0.9}, "rr above 1"),
        ("maxsprt", "historical", {"history_cases": 20, "rr": 2, "power": 0.99}, "0.9259"),
        ("sprt", "expected", {"rr": 2, "power": 0.95}, "best that it saw is 0.7978"),
        ("maxsprt", "expected", {"rr": [2, 3], "power": 0.9}, "exactly one rr"),
        ("maxsprt", "expected", {"rr": 2, "power": 0.9, "horizon": 5}, "Keep one"),
        ("maxsprt", "expected", {"rr": 2, "power": 0.9, "looks": [1, 2]}, "equal groups"),
        ("maxsprt", "expected", {"rr": 2, "power": 1}, "less than 1"),
        ("maxsprt", "expected", {}, "horizon is missing"),
        ("maxsprt", "expected", {"horizon": 5, "rr": float("nan")}, "rr cannot be"),
        ("maxsprt", "expected", {"horizon": 5, "ratio": 2}, '"ratio" is not a setting'),
        ("maxsprt", "expected", {"horizon": 5, "share": 0.1}, "reports design"),
        ("maxsprt", "expected", {"horizon": 5, "batches": [3, 2]}, "does not rise"),
        ("maxsprt", "cohort", {"horizon": 50, "risk": 0.2, "rr": 6}, "at most 5"),
        ("maxsprt", "historical", {"horizon": 5, "history_cases": 9, "batches": 2}, "batches out"),
        ("umpbt", "expected", {"rr": 2, "power": 0.8}, "does not fit"),
        ("maxspt", "expected", {}, 'Did you mean "maxsprt"'),
    ],
)
def test_a_request_that_cannot_be_met_says_what_can(method, design, settings, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.plan(method, design, **settings)


def test_objects_text_and_arrays_give_the_same_plan():
    rule = MaxSprt(horizon=40, looks=(10, 40), spending={"type": "power", "rho": 2})
    expected = monitor.plan(rule, Controls(ratio=2), rr=[1.5, 2]).as_dict()
    text = {"ratio": "2", "looks": "10, 40", "spending": "power,rho=2", "rr": "1.5,2"}
    arrays = {"ratio": np.int64(2), "looks": np.array([10, 40]), "rr": np.array([1.5, 2])}
    assert monitor.plan("maxsprt", "controls", **text).as_dict() == expected
    assert monitor.plan(rule, "controls", **arrays).as_dict() == expected
    assert json.loads(json.dumps(expected, allow_nan=False)) == expected


def test_a_plan_on_reports_says_what_it_assumes():
    found = monitor.plan("maxsprt", "reports", horizon=120, spending="power,rho=1", share=0.02)
    assert "52 equal batches" in found.assumptions[0]
    assert "2% of the reports" in found.assumptions[1]


def test_an_open_ended_sprt_is_followed_until_it_has_stopped():
    found = monitor.plan("sprt", "controls", rr=[2, 1.4])
    longer = monitor.plan("sprt", "controls", rr=[2, 1.4], horizon=20_000)
    assert found.horizon is None
    assert found.at(1.4).length == pytest.approx(longer.at(1.4).length, rel=1e-7)


def test_a_method_that_tells_nobody_adds_no_false_alarms():
    methods = {"primary": MaxSprt(horizon=60), "shown": Bayes(alert=False)}
    both = monitor.compare(Controls(), methods)
    assert both.false_alarm == both.plans["primary"].false_alarm < both.plans["shown"].false_alarm


def test_of_two_nested_historical_boundaries_the_lower_sets_the_combined_figure():
    design = Historical(history_cases=20, history_person_time=5)
    methods = {"a": MaxSprt(horizon=10, alpha=0.01), "b": MaxSprt(horizon=15, alpha=0.04)}
    assert monitor.compare(design, methods).false_alarm == pytest.approx(0.04)


def test_importing_the_package_does_not_import_numpy():
    code = "import sys, monitor; assert 'numpy' not in sys.modules; assert callable(monitor.plan)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
