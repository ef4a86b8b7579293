"""The statistic against the papers' formulas in mpmath: for one look, an array, and a watch."""

import mpmath as mp
import numpy as np
import pytest

from monitor.stats.maxsprt import binomial_llr, conditional_llr, poisson_llr
from tests.support.looks import run


def assert_is(exact, llr, cases, *null):
    assert llr(cases, *null) == pytest.approx(float(exact), rel=1e-9)
    assert llr(np.array([0, cases]), *null) == pytest.approx([0, float(exact)], rel=1e-9)


@pytest.mark.parametrize(("c", "mu"), [(1, 1e-9), (5, 1.0), (130, 100.5), (10**12 + 10**6, 1e12)])
def test_the_poisson_statistic_is_silvas_equation_5(c, mu):
    with mp.workdps(40):
        assert_is(mp.mpf(mu) - c + c * mp.log(c / mp.mpf(mu)), poisson_llr, c, mu)


@pytest.mark.parametrize(
    ("c", "n", "z"), [(8, 10, 1), (5, 5, 3), (3, 10**9, 1e10), (10**12 + 10**6, 2 * 10**12, 1)]
)
def test_the_binomial_statistic_is_the_best_likelihood_over_the_nulls(c, n, z):
    def log_likelihood(theta):
        return mp.log(theta**c * (1 - theta) ** (n - c))

    with mp.workdps(40):
        exact = log_likelihood(mp.mpf(c) / n) - log_likelihood(1 / mp.mpf(z + 1))
    assert_is(exact, binomial_llr, c, n, 1 / z)


@pytest.mark.parametrize(
    ("design", "row", "statistic"),
    [
        ({"type": "expected"}, {"expected": [3.5]}, poisson_llr(9, 3.5)),
        ({"type": "expected", "dispersion": 2}, {"expected": [3.5]}, poisson_llr(9, 3.5, 2)),
        ({"type": "controls", "ratio": 2}, {"controls": [4]}, binomial_llr(9, 13, 1 / 2)),
        (
            {"type": "historical", "history_cases": 20, "history_person_time": 100},
            {"person_time": [25]},
            conditional_llr(9, 20, 25 / 100),
        ),
    ],
)
def test_a_watch_reports_these_very_statistics(design, row, statistic):
    [look] = run({"type": "maxsprt", "horizon": 20}, design, cases=[9], **row)
    assert look.statistic == statistic > 0
