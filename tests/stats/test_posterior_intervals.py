from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from monitor.stats.posterior_intervals import beta_hpd_odds, gamma_hpd

shapes = st.floats(-1, 7).map(lambda power: 1 + 10**power)


def assert_is_hpd(distribution, low, high):
    assert distribution.cdf(high) - distribution.cdf(low) == pytest.approx(0.95, abs=1e-8)
    assert distribution.logpdf(low) == pytest.approx(distribution.logpdf(high), abs=1e-6)


@given(shapes, shapes)
def test_a_beta_interval_holds_95_percent_between_equal_densities(a, b):
    a, b = sorted((a, b))
    low, high = beta_hpd_odds(a, b)
    assert beta_hpd_odds(b, a) == pytest.approx((1 / high, 1 / low))
    assert_is_hpd(stats.beta(a, b), low / (1 + low), high / (1 + high))


@given(shapes)
def test_so_does_a_gamma_interval(shape):
    assert_is_hpd(stats.gamma(shape, scale=1 / 3), *gamma_hpd(shape, 3))


@pytest.mark.parametrize("a", [1, 1 + 1e-12, 1 + 1e-4])
def test_a_density_that_only_falls_has_an_interval_from_zero(a):
    assert beta_hpd_odds(a, 4) == pytest.approx((0, 0.05**-0.25 - 1), rel=1e-3)
    assert gamma_hpd(a, 1) == pytest.approx((0, 2.995732), rel=1e-3)
    assert beta_hpd_odds(4, a)[1] == inf


def test_a_density_with_no_peak_has_no_interval():
    assert beta_hpd_odds(1, 1) is None
    assert beta_hpd_odds(0.5, 0.5) is None
