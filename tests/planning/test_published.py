"""Plans against figures from the papers and from other programs."""

import json
from pathlib import Path

import pytest

import monitor
from monitor.planning import plan_normal, to_continuous
from tests.support.looks import figures

MAXSPRT = json.loads(Path(__file__).with_name("maxsprt_plans.json").read_text())
YOSHIDA = figures("yoshida-iwasaki")
# Wang and Boukai (2025): the running number of events at each of the 24 looks at the H1N1 data.
H1N1_LOOKS = figures("wang-boukai")["events"]


def close(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("entry", MAXSPRT, ids=lambda entry: str(list(entry["plan"].values())))
def test_maxsprt_plans_match_their_sources(entry):
    expected = dict(entry["expect"])
    rows = expected.pop("performance", [])
    found = monitor.plan("maxsprt", **{"rr": [row["rr"] for row in rows], **entry["plan"]})
    for name, value in expected.items():
        assert getattr(found, name) == close(value)
    for index, row in enumerate(rows):
        assert {name: getattr(found.performance[index], name) for name in row} == close(row)


def test_silvas_continuous_design_signals_sooner_than_his_group_design():
    group = monitor.plan("maxsprt", "expected", horizon=14.75176, looks=5, rr=2)
    flat = monitor.plan(
        "maxsprt", "expected", alpha=group.false_alarm, min_events=6, rr=2, power=0.9
    )
    null = group.at(1)
    assert (null.power, null.time_to_signal, null.length) == close((0.04573175, 7.671945, 14.42799))
    assert (flat.horizon, flat.performance[0].time_to_signal) == close((16.1551, 5.986876))


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ("expected", {"looks": 5}),
        ("controls", {"looks": [3, 20, 40]}),
        ("expected", {"looks": 20, "spending": "obrien-fleming"}),  # its first limits fall
    ],
)
def test_the_continuous_form_keeps_alpha_and_power_and_signals_sooner(design, settings):
    group = monitor.plan("maxsprt", design, horizon=40, rr=[1, 2], **settings)
    for before, after in zip(group.performance, to_continuous(group).performance, strict=True):
        assert after.power == pytest.approx(before.power, rel=1e-12)
        assert after.time_to_signal < before.time_to_signal


@pytest.mark.parametrize("table", YOSHIDA["distributions"], ids=lambda table: str(table["table"]))
def test_rare_event_distributions_match_tables_1_to_6(table):
    for column, patients in enumerate(YOSHIDA["patients"]):
        found = monitor.plan(
            "rare-event",
            "two-period",
            baseline_cases=table["baseline_cases"],
            baseline_patients=patients or 1000,
            model="exact" if patients else "limit",
            rr=table["rr"],
        )
        printed = [row[column] for row in table["pmf"]]
        assert found.performance[0].distribution[: len(printed)] == pytest.approx(printed, abs=6e-4)


@pytest.mark.parametrize(
    "row", YOSHIDA["power"]["rows"], ids=lambda row: str(row["baseline_cases"])
)
def test_rare_event_power_matches_table_7(row):
    baseline = {"baseline_cases": row["baseline_cases"], "baseline_patients": 1000}
    found = monitor.plan("rare-event", "two-period", model="limit", rr=range(1, 11), **baseline)
    assert found.critical_value == row["critical_value"]
    assert [each.power for each in found.performance] == pytest.approx(row["power"], abs=6e-4)


@pytest.mark.parametrize(
    ("prior", "batches", "sizes"),
    [  # computed from the definition by a separate program
        ("uniform", H1N1_LOOKS, (0.052987, 0.052796, 0.623716)),
        ("uniform", None, (0.128625, 0.104777, 0.783753)),
        ({"epsilon": 0.1, "delta": 0.55}, H1N1_LOOKS, (0.017314, 0.016238, 0.314145)),
        ("jeffreys", H1N1_LOOKS, (0.045774, 0.045633, 0.623716)),
    ],
)
def test_the_published_bayes_threshold_has_its_known_false_alarms(prior, batches, sizes):
    settings = {"prior": prior, "batches": batches, "horizon": 251, "rr": ()}
    found = [
        monitor.plan("bayes", "controls", hypothesis=hypothesis, **settings).false_alarm
        for hypothesis in ("two-sided", "greater", "composite")
    ]
    assert found == pytest.approx(sizes, abs=1e-6)


def test_sprt_limits_match_gsdesigns_vignette():
    found = monitor.plan("sprt", "cohort", risk=0.1, rr=3.5, alpha=0.08, looks=[10, 25])
    assert found.limits == [4, 7]
    assert [point.accept_at_most for point in found.boundary] == [1, 4]


def test_a_wrong_rate_and_batched_data_have_their_known_effects():
    found = monitor.plan("maxsprt", "expected", horizon=100, rr=[1.1, 1.2])
    assert [row.power for row in found.performance] == pytest.approx([0.14, 0.37], abs=0.005)
    weekly = monitor.plan("maxsprt", "expected", horizon=100, batches=52)
    assert weekly.false_alarm == pytest.approx(0.023, abs=5e-4)


def test_pococks_constant_is_reported_but_small_counts_are_held_to_alpha():
    found = monitor.plan("pocock", "expected", horizon=2, looks=5, alpha=0.025)
    assert found.critical_value == pytest.approx(2.413, abs=1e-3)
    assert found.false_alarm <= 0.025


@pytest.mark.parametrize(("method", "inflation"), [("pocock", 1.207), ("obrien-fleming", 1.026)])
@pytest.mark.parametrize(("design", "samples"), [("one-sample", 1), ("two-sample", 2)])
def test_normal_sample_sizes_have_the_usual_inflation(method, inflation, design, samples):
    # The usual factors over a single test, for five looks, two-sided 0.05 and power 0.9.
    found = plan_normal(method, design, looks=5, alpha=0.025, sd=2, effect=0.02, power=0.9)
    single = samples * ((1.959964 + 1.281552) * 2 / 0.02) ** 2
    assert found.horizon / single == pytest.approx(inflation, abs=1e-3)
    assert found.performance[0].power == pytest.approx(0.9, abs=1e-4)
    assert found.false_alarm == pytest.approx(0.025, rel=1e-8)
