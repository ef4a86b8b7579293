"""Relative risks and their intervals, against scipy.stats and their definitions."""

import numpy as np
import pytest
from scipy import stats

from monitor.designs import Cohort, Controls, Expected, Historical, Reports, TwoPeriod
from monitor.methods import detectable_rr, estimate
from tests.support.looks import report_totals, running_totals

HISTORICAL = Historical(history_cases=20, history_person_time=1000)
TWO_PERIOD = TwoPeriod(baseline_cases=2, baseline_patients=1000)


def last(design, **columns):
    return running_totals(design, **columns)[-1]


def clopper_pearson(cases, trials):
    return np.array(stats.binomtest(cases, trials).proportion_ci(method="exact"))


def assert_estimate(design, totals, rr, interval):
    found, ends = estimate(design, totals)
    assert [found, *ends] == pytest.approx([rr, *interval], rel=1e-7)


def test_against_expected_counts_the_interval_is_garwoods_whatever_the_margin():
    interval = stats.chi2.ppf([0.025, 0.975], [14, 16]) / 2 / 2.5
    design = Expected(null_rr=2)
    assert_estimate(design, last(design, cases=[7], expected=[2.5]), 2.8, interval)
    assert_estimate(Reports(), report_totals([[(100, 25, 10)]], [7])[0], 2.8, interval)


@pytest.mark.parametrize(
    ("design", "columns", "others", "scale"),
    [
        (Controls(ratio=3), {"controls": [5]}, 5, 3),
        (Controls(), {"controls": [5], "ratio": [3]}, 5, 3),
        (HISTORICAL, {"person_time": [250]}, 20, 4),
        (TWO_PERIOD, {"patients": [500]}, 2, 2),
    ],
)
def test_two_counts_get_the_conditional_exact_interval(design, columns, others, scale):
    ends = clopper_pearson(9, 9 + others)
    totals = last(design, cases=[9], **columns)
    assert_estimate(design, totals, scale * 9 / others, scale * ends / (1 - ends))


def test_in_a_cohort_the_relative_risk_multiplies_the_risk():
    design = Cohort(risk=0.02)
    totals = last(design, cases=[9], patients=[150])
    assert_estimate(design, totals, 3, clopper_pearson(9, 150) / 0.02)


def test_an_unbounded_end_and_an_undefined_estimate_are_none():
    design = Controls()
    rr, (low, high) = estimate(design, last(design, cases=[6], controls=[0]))
    assert (rr, high) == (None, None)
    assert (low / (1 + low)) ** 6 == pytest.approx(0.025)
    assert estimate(design, last(design, cases=[0], controls=[0])) == (None, None)
    assert estimate(Expected(), last(Expected(), cases=[2], expected=[0])) == (None, None)


def mixed_tail(rr, count):
    parts = [stats.binom.pmf(range(n + 1), n, rr / (rr + z)) for n, z in ((12, 0.5), (30, 4))]
    return np.convolve(*parts)[count:].sum()


@pytest.mark.parametrize("cases", [(0, 0), (1, 0), (9, 11), (12, 29), (12, 30)])
def test_with_a_changing_ratio_each_end_leaves_an_exact_tail(cases):
    design, count = Controls(), sum(cases)
    totals = last(design, cases=cases, controls=[12 - cases[0], 30 - cases[1]], ratio=[0.5, 4])
    rr, (low, high) = estimate(design, totals)
    assert mixed_tail(low, count) == pytest.approx(0.025) if count else low == 0
    if count == 42:
        assert (rr, high) == (None, None)
    else:
        assert mixed_tail(high, count + 1) == pytest.approx(0.975)
        assert 12 * rr / (rr + 0.5) + 30 * rr / (rr + 4) == pytest.approx(count)


@pytest.mark.parametrize(
    ("design", "columns", "power_at"),
    [
        (Expected(), {"expected": [6]}, lambda rr: stats.poisson.sf(13, 6 * rr)),
        (Controls(ratio=2), {"controls": [25]}, lambda rr: stats.binom.sf(13, 25, rr / (rr + 2))),
        (Controls(), {"controls": [12, 30], "ratio": [0.5, 4]}, lambda rr: mixed_tail(rr, 14)),
        (Cohort(risk=0.05), {"patients": [99]}, lambda rr: stats.binom.sf(13, 99, 0.05 * rr)),
        (HISTORICAL, {"person_time": [250]}, lambda rr: stats.nbinom.sf(13, 20, 4 / (4 + rr))),
        (TWO_PERIOD, {"patients": [500]}, lambda rr: stats.nbinom.sf(13, 3, 2 / (2 + rr))),
    ],
)
def test_the_detectable_risk_reaches_the_limit_with_the_power(design, columns, power_at):
    totals = last(design, cases=[0] * len(next(iter(columns.values()))), **columns)
    assert power_at(detectable_rr(design, totals, 14, power=0.9)) == pytest.approx(0.9)
    assert detectable_rr(design, totals, None) is None
