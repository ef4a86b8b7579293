"""Every method on `expected` with a dispersion, against scipy and simulation."""

import json

import numpy as np
import pytest
from scipy import stats

import monitor
from monitor.errors import InputError, SettingError
from monitor.methods import detectable_rr, estimate
from monitor.methods.calibrated import CalibratedMaxSprt
from monitor.methods.shared.warnings import percent
from monitor.planning import compare, to_continuous
from tests.support.looks import build, field, judge, run, running_totals

DISPERSION = 2.5
DESIGN = {"type": "expected", "dispersion": DISPERSION}
SIZES = np.array([0.3, 4, 1, 9, 2.5, 6, 0.2, 12])  # the last passes every horizon
LINEAR = {"type": "power", "rho": 1}
RULES = [
    {"type": "maxsprt", "horizon": 30, **settings}
    for settings in (
        {},
        {"min_events": 6, "delay": 4},
        {"looks": 3},
        {"critical_value": 1.2},
        {"spending": LINEAR},
    )
] + [
    {"type": "sprt", "rr": 2, "horizon": 30},
    {"type": "pocock", "horizon": 30, "looks": 4},
    {"type": "obrien-fleming", "horizon": 30, "looks": 4},
    {"type": "bayes", "horizon": 30, "alpha": 0.05},
    {"type": "bayes", "horizon": 30, "normalised": True, "threshold": 0.1},
    {"type": "bayes", "horizon": 30, "hypothesis": "composite"},
    {"type": "modified-bayes", "horizon": 30, "hypothesis": "two-sided", "stop_on_accept": True},
]


def counts_of(mean):
    return stats.nbinom(mean / (DISPERSION - 1), 1 / DISPERSION)


def enumerated(means, limits):
    """The chance of a signal by each look, for its limit and the counts that it accepts."""
    counts = np.arange(900)
    mass, signals = (counts == 0) * 1.0, []
    for mean, (limit, accepted) in zip(means, limits, strict=True):
        mass = np.convolve(mass, counts_of(mean).pmf(counts))[: len(counts)]
        crossed = counts >= (limit or np.inf)
        signals.append(mass[crossed].sum())
        mass[crossed | np.isin(counts, accepted)] = 0
    return np.cumsum(signals)


def scheduled(method, design, looks):
    return [look.limits for look in method.schedule(design, looks)]


@pytest.mark.parametrize("null_rr", [1, 1.3])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_false_alarm_is_exact_and_a_promise_is_held(rule, null_rr):
    method, design = build(rule, {**DESIGN, "null_rr": null_rr})
    looks = judge(method, design, running_totals(design, cases=[1] * 8, expected=SIZES.tolist()))
    limits = scheduled(method, design, SIZES.cumsum().tolist())
    assert field(looks, "cases_to_signal") == [limit.signal for limit in limits]
    exact = enumerated(null_rr * SIZES, limits)
    assert field(looks, "false_alarm") == pytest.approx(exact, rel=1e-10, abs=1e-20)
    assert 0.005 < exact[-1] <= (method.promised_alpha(design) or 1)


@pytest.mark.parametrize("rr", [1, 1.8])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_plan_is_what_simulated_counts_do(rule, rr):
    method, design = build(rule, DESIGN)
    found = monitor.plan(method, design, rr=rr, batches=6)
    limits, (row,) = scheduled(method, design, found.looks), found.performance
    assert row.power == pytest.approx(enumerated([5 * rr] * 6, limits)[-1], rel=1e-10)
    rng = np.random.default_rng(3)
    rates = rng.gamma(5 * rr / (DISPERSION - 1), DISPERSION - 1, (6, 100_000))
    going, signals, length = np.ones(100_000, bool), 0, 0
    for cases, (limit, accepted) in zip(rng.poisson(rates).cumsum(axis=0), limits, strict=True):
        crossed, length = going & (cases >= (limit or np.inf)), length + 5 * going.mean()
        going, signals = going & ~crossed & ~np.isin(cases, accepted), signals + crossed.mean()
    assert signals == pytest.approx(row.power, abs=4 * np.sqrt(row.power / 100_000))
    assert length == pytest.approx(row.length, abs=4 * 12.5 / np.sqrt(100_000))


@pytest.mark.parametrize("rule", [RULES[0], RULES[8]], ids=str)
def test_a_boundary_from_alpha_uses_it_up_when_watched_without_pause(rule):
    method, design = build(rule, DESIGN)
    times = np.linspace(0, 30, 601)[1:]
    own = [method.limits(design, time) for time in times.tolist()]
    # Each limit held from the look before signals on more paths than the boundary itself.
    early = enumerated([0.05] * 600, [own[0], *own[:-1]])[-1]
    assert 0.048 < enumerated([0.05] * 600, own)[-1] <= 0.05 <= early < 0.053


def test_a_group_boundary_is_the_lowest_that_holds_alpha():
    method, design = build(RULES[2], DESIGN)
    value = method.critical_value_for(design)
    sizes = [
        enumerated([10] * 3, scheduled(*build({**RULES[2], **fixed}, DESIGN), [10, 20, 30]))[-1]
        for fixed in ({"critical_value": value}, {"critical_value": value - 1e-5})
    ]
    assert sizes[0] <= 0.05 < sizes[1]


def test_an_open_ended_sprt_holds_both_its_errors():
    found = monitor.plan("sprt", "expected", dispersion=4, rr=2, beta=0.1)
    assert 0.02 < found.false_alarm <= 0.05
    assert found.performance[0].power >= 0.9


def test_a_z_score_uses_the_wider_variance():
    (look,) = run(RULES[6], DESIGN, cases=[20], expected=[10])
    assert look.statistic == pytest.approx(10 / counts_of(10).std())


def test_the_estimate_and_the_detectable_risk_allow_for_it():
    _, design = build(RULES[0], DESIGN)
    (totals,) = running_totals(design, cases=[12], expected=[8])
    rr, (low, high) = estimate(design, totals)
    tails = counts_of(8 * low).sf(11), counts_of(8 * high).cdf(12)
    assert (rr, *tails) == pytest.approx((1.5, 0.025, 0.025))
    assert counts_of(8 * detectable_rr(design, totals, 20)).sf(19) == pytest.approx(0.8)


def test_warnings_give_the_figures_of_the_wider_null():
    method, design = build(RULES[2], DESIGN)
    limits = scheduled(method, design, [10, 20, 30])
    chances = [percent(enumerated([10 * error] * 3, limits)[-1]) for error in (1.1, 1.2)]
    assert " or ".join(chances) in method.warnings(design)[-1]
    method, design = build({"type": "maxsprt", "horizon": 0.1, "min_events": 4}, DESIGN)
    assert f"at most {counts_of(0.1).sf(3):.2g} of alpha" in method.warnings(design)[0]


def test_the_horizon_for_a_power_has_it_and_the_plan_says_what_it_assumes():
    found = monitor.plan("maxsprt", "expected", dispersion=DISPERSION, rr=2, power=0.9)
    limits = [(limit, range(0)) for limit in found.limits]
    assert enumerated(2 * np.diff(found.looks, prepend=0), limits)[-1] >= 0.9
    assert found.horizon > 2 * monitor.plan("maxsprt", "expected", rr=2, power=0.9).horizon
    assert "52 equal batches" in found.assumptions[0]
    assert "2.5 times their mean" in found.assumptions[1]


def test_methods_side_by_side_share_the_wider_null():
    (flat, design), (spending, _) = build(RULES[0], DESIGN), build(RULES[4], DESIGN)
    both = compare(design, {"flat": flat, "spending": spending}, batches=10)
    lowest = np.minimum(*(found.limits for found in both.plans.values()))
    exact = enumerated([3] * 10, [(limit, range(0)) for limit in lowest])[-1]
    assert (both.false_alarm, both.exact) == (pytest.approx(exact, rel=1e-10), True)


@pytest.mark.parametrize("rule", RULES[:-1], ids=str)
@pytest.mark.parametrize(("cases", "expected"), [(10**12, 30), (3, 10**12)])
def test_a_count_of_a_trillion_is_judged(rule, cases, expected):
    method, design = build(rule, DESIGN)
    series = running_totals(design, cases=[3, cases], expected=[3, expected])
    assert (judge(method, design, series)[1].decision == "signal") == (cases > expected)
    json.dumps(estimate(design, series[1]), allow_nan=False)


def test_what_cannot_be_exact_is_refused():
    method, design = build(RULES[2], DESIGN)
    calibrated = CalibratedMaxSprt(horizon=30, spending=LINEAR, calibrate={"mean": 0, "sd": 0.1})
    with pytest.raises(SettingError, match="dispersion cannot be calibrated"):
        calibrated.check(design)
    with pytest.raises(InputError, match="cannot be made continuous"):
        to_continuous(monitor.plan(method, design))
    for rule, limit in [(RULES[4], "800,000"), (RULES[0], "16,000"), (RULES[8], "800 ")]:
        with pytest.raises(SettingError, match=f"limit is {limit}"):
            build({**rule, "horizon": 10**6 if rule is RULES[4] else 20_000}, DESIGN)
