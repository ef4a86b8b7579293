"""Yoshida and Iwasaki (2013), and the rule as it runs in a watch."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from monitor.stats.rare_event import SecondPeriod
from tests.support.looks import build, field, figures, run

PAPER = figures("yoshida-iwasaki")


def baseline(cases, patients, **more):
    return {"type": "two-period", "baseline_cases": cases, "baseline_patients": patients, **more}


@pytest.mark.parametrize("table", PAPER["distributions"], ids=lambda table: table["table"])
def test_the_distributions_are_the_papers(table):
    for column, patients in enumerate(PAPER["patients"]):
        size, model = (patients, "exact") if patients else (1000, "limit")
        period = SecondPeriod(table["baseline_cases"], size, table["rr"], model)
        printed = [row[column] for row in table["pmf"]]
        ours = [period.exactly(count, size) for count in range(len(printed))]
        assert ours == pytest.approx(printed, abs=PAPER["tolerance"])


@pytest.mark.parametrize("row", PAPER["power"]["rows"])
def test_critical_counts_sizes_and_power_are_the_papers(row):
    settings = {"type": "rare-event", "model": "limit"}, baseline(row["baseline_cases"], 500)
    count = row["critical_value"]
    looks = run(*settings, cases=[count - 1, 1, 0], patients=[100, 100, 300])
    assert field(looks, "cases_to_signal") == [count] * 3
    assert field(looks, "decision") == ["continue", "signal", "stopped"]
    assert looks[0].details["p_value"] > 0.05 >= looks[1].details["p_value"]
    assert looks[-1].false_alarm == pytest.approx(row["power"][0], abs=PAPER["tolerance"])
    method, design = build(*settings)
    power = [method.second_period(design, rr).at_least(count, 500) for rr in PAPER["power"]["rr"]]
    assert power == pytest.approx(row["power"], abs=PAPER["tolerance"])
    assert f"{looks[-1].false_alarm:.3g}" in method.warnings(design)[0]


def test_with_unequal_exposure_the_null_is_beta_binomial_on_the_second_periods_patients():
    method = {"type": "rare-event", "horizon": 900, "mid_p": False}
    looks = run(method, baseline(2, 300), cases=[0, 3], patients=[400, 500])
    limit = int(stats.betabinom.isf(0.05, 900, 3, 299)) + 1
    assert field(looks, "cases_to_signal") == [limit, limit]
    sizes = stats.betabinom.sf(limit - 1, [400, 900], 3, 299)
    assert field(looks, "false_alarm") == pytest.approx(sizes, rel=1e-9)
    assert looks[-1].details["p_value"] == pytest.approx(
        stats.betabinom.sf(2, 900, 3, 299), rel=1e-9
    )
    assert looks[-1].decision == "ended"


@pytest.mark.parametrize(
    ("k", "n", "rr", "count", "patients"),
    [(0, 20, 2, 4, 20), (3, 50, 0.5, 6, 80), (2, 10**6, 2, 9, 2 * 10**6), (9, 10, 4, 7, 9)],
)
def test_the_non_null_tail_is_the_integral_that_defines_it(k, n, rr, count, patients):
    top = min(1, 1 / rr, 200 / n)

    def prior(p):
        return p**k * (1 - p) ** (n - k) * mpmath.mpf(n) ** k

    def under(p):
        chances = [(rr * p) ** y * (1 - rr * p) ** (patients - y) for y in range(count)]
        return prior(p) * sum(mpmath.binomial(patients, y) * c for y, c in enumerate(chances))

    with mpmath.workdps(25):
        points = mpmath.linspace(0, top, 9)
        tail = 1 - mpmath.quad(under, points) / mpmath.quad(prior, points)
    assert SecondPeriod(k, n, rr).at_least(count, patients) == pytest.approx(float(tail), rel=1e-9)


@pytest.mark.parametrize("model", ["exact", "limit"])
@pytest.mark.parametrize("mid_p", [True, False])
def test_an_overshoot_counts_both_chances_to_signal(model, mid_p):
    method = {"type": "rare-event", "model": model, "mid_p": mid_p}
    first, last = run(method, baseline(1, 100), cases=[0, 0], patients=[99, 60])
    seen = np.arange(first.cases_to_signal)
    if model == "exact":
        before = stats.betabinom.pmf(seen, 99, 2, 100)
        after = stats.betabinom.cdf(last.cases_to_signal - seen - 1, 60, 2 + seen, 199 - seen)
    else:
        before = stats.nbinom.pmf(seen, 2, 100 / 199)
        after = stats.nbinom.cdf(last.cases_to_signal - seen - 1, 2 + seen, 199 / 259)
    assert last.false_alarm == pytest.approx(1 - (before * after).sum(), rel=1e-9)
    assert last.cases_to_signal > first.cases_to_signal
    assert (last.false_alarm > 0.05) == mid_p
