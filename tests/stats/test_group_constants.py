import numpy as np
import pytest
from scipy import stats

from monitor.stats.group_constants import first_crossings, obrien_fleming_constant, pocock_constant

# The usual constants for 2 to 10 equal groups, which tables print under two-sided 0.05 and 0.01.
PUBLISHED = [
    (pocock_constant, 0.025, [2.178, 2.289, 2.361, 2.413, 2.453, 2.485, 2.512, 2.535, 2.555]),
    (pocock_constant, 0.005, [2.772, 2.873, 2.939, 2.986, 3.023, 3.053, 3.078, 3.099, 3.117]),
    (obrien_fleming_constant, 0.025, [1.977, 2.004, 2.024, 2.04, 2.053, 2.063, 2.072, 2.08, 2.087]),
    (obrien_fleming_constant, 0.005, [2.58, 2.595, 2.609, 2.621, 2.631, 2.64, 2.648, 2.654, 2.66]),
]


@pytest.mark.parametrize(("constant", "alpha", "values"), PUBLISHED)
def test_constants_match_the_tables(constant, alpha, values):
    assert [constant(looks, alpha) for looks in range(2, 11)] == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-7])
def test_one_look_is_the_fixed_sample_test(alpha):
    assert pocock_constant(1, alpha) == pytest.approx(stats.norm.isf(alpha), abs=1e-8)


@pytest.mark.parametrize("drift", [0.0, 2.5])
def test_unequal_looks_agree_with_the_multivariate_normal(drift):
    times = np.array([0.02, 0.5, 0.51, 1.0])
    bounds = obrien_fleming_constant((2, 50, 51, 100), 0.05) / np.sqrt(times)
    covariance = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    normal = stats.multivariate_normal(drift * np.sqrt(times), covariance, seed=1)
    power = 1 - normal.cdf(bounds)
    assert first_crossings(times, bounds, drift).sum() == pytest.approx(power, abs=5e-5)
    assert drift or power == pytest.approx(0.05, abs=5e-5)
