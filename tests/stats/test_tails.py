import mpmath as mp
import pytest
from scipy import special, stats

from monitor.stats import tails


@pytest.mark.parametrize(
    ("a", "x"), [(0.5, 1e-3), (3, 2000), (400, 1), (20_000, 19_000), (20_000, 30_000), (5, 5)]
)
def test_gamma_tails_match_mpmath_in_logs(a, x):
    with mp.workdps(30):
        smaller = mp.gammainc(a, *((0, x) if x < a else (x, mp.inf)), regularized=True)
        below, above = (mp.log(smaller), mp.log1p(-smaller))[:: 1 if x < a else -1]
    assert tails.log_gamma_below(a, x) == pytest.approx(float(below), rel=1e-11, abs=1e-14)
    assert tails.log_gamma_above(a, x) == pytest.approx(float(above), rel=1e-11, abs=1e-14)


def test_the_gamma_tail_at_a_trillion_is_normal_to_five_digits():
    assert tails.log_gamma_below(1e12, 1e12 - 5e6) == pytest.approx(special.log_ndtr(-5), rel=1e-5)


@pytest.mark.parametrize(("a", "b", "x"), [(2000.5, 3, 0.5), (900, 800, 0.01), (2, 3, 0.4)])
def test_beta_tails_match_mpmath_in_logs(a, b, x):
    with mp.workdps(30):
        below = float(mp.log(mp.betainc(a, b, 0, x, regularized=True)))
    assert tails.log_beta_below(a, b, x) == pytest.approx(below, rel=1e-12)
    assert tails.log_beta_above(b, a, 1 - x) == pytest.approx(below, rel=1e-12)


def test_the_beta_quantile_is_right_where_scipys_is_not():
    limit = special.gammaincinv(1000, 0.025) / 1e9
    assert tails.beta_quantile(1000, 1e9, 0.025) == pytest.approx(limit, rel=1e-5)


@pytest.mark.parametrize("margins", [(8, 4, 4), (10, 7, 6), (5, 0, 3), (5, 5, 5), (900, 60, 400)])
def test_fishers_tail_matches_scipy_within_its_range_and_beyond(margins):
    counts = range(-1, 62)
    ours = [tails.hypergeometric_at_most(count, *margins) for count in counts]
    assert ours == pytest.approx(stats.hypergeom.cdf(counts, *margins), rel=1e-10, abs=0)
