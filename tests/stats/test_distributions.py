import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from monitor.stats import distributions
from monitor.stats.monotone_search import least_count


def assert_matches(ours, theirs):
    assert ours.mass == pytest.approx(theirs.pmf(ours.counts), rel=1e-8, abs=1e-30)


@pytest.mark.parametrize("mean", [1e-9, 0.7, 55.5, 20_000])
def test_poisson_matches_scipy(mean):
    assert_matches(distributions.poisson(mean), stats.poisson(mean))


@pytest.mark.parametrize(("trials", "odds"), [(1, 1), (40, 0.01), (5000, 100), (10**9, 1e-8)])
def test_binomial_matches_scipy(trials, odds):
    assert_matches(distributions.binomial(trials, odds), stats.binom(trials, odds / (1 + odds)))


@pytest.mark.parametrize("margins", [(10, 7, 6), (5000, 40, 300), (9000, 4000, 6000)])
@pytest.mark.parametrize("odds_ratio", [0.05, 1, 30])
def test_the_hypergeometric_window_holds_the_whole_tilted_distribution(margins, odds_ratio):
    ours = distributions.hypergeometric(*margins, odds_ratio)
    counts = np.arange(min(margins) + 1)
    logs = stats.hypergeom.logpmf(counts, *margins) + counts * np.log(odds_ratio)
    mass = np.exp(logs - logs.max())
    assert ours.mass == pytest.approx((mass / mass.sum())[ours.counts.astype(int)], rel=1e-8)


@given(st.integers(-5, 60), st.integers(0, 50), st.integers(0, 50), st.integers(-9, 99))
def test_the_least_count_does_not_depend_on_the_guess(edge, least, most, guess):
    expected = next((n for n in range(least, most + 1) if n >= edge), None)
    assert least_count(lambda n: n >= edge, least, most, guess) == expected
