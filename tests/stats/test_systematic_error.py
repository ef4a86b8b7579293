import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from monitor.stats.null_counts import Binomials, Poisson
from monitor.stats.systematic_error import Likelihood, SystematicError


def by_integration(pmfs, mean, sd):
    """The same log-likelihood ratio, from scipy's distributions and adaptive quadrature."""

    def averaged(pmf):
        def density(t):
            return pmf(t) * np.exp(-(((t - mean) / sd) ** 2) / 2) / sd / np.sqrt(2 * np.pi)

        ends = mean - 9 * sd, mean + 9 * sd
        return integrate.quad(density, *ends, epsabs=0, epsrel=1e-10, limit=200)[0]

    return sum(np.log(averaged(pmf) / pmf(0.0)) for pmf in pmfs)


def poisson_pmf(cases, expected):
    return lambda t: np.exp(cases * t - expected * np.exp(t))


def binomial_pmf(parts):
    return lambda t: np.prod(
        [stats.binom.pmf(x, n, special.expit(np.log(odds) + t)) for x, n, odds in parts]
    )


CASES, EXPECTED = [0, 0, 1, 7, 12, 30, 3, 95], [0.2, 6.0, 0.1, 4.0, 15.0, 11.0, 3.5, 60.0]


@pytest.mark.parametrize("error", [(0.0, 0.05), (0.3, 0.4), (-0.5, 1.5)])
def test_the_poisson_likelihood_is_exact_even_with_no_cases(error):
    likelihood = Likelihood(CASES, list(map(Poisson, EXPECTED)))
    expected = by_integration(list(map(poisson_pmf, CASES, EXPECTED)), *error)
    assert likelihood.log_ratio(SystematicError(*error)) == pytest.approx(expected, abs=1e-6)


def test_the_binomial_likelihood_allows_for_each_ratio_and_for_every_event_being_a_case():
    controls = [[(3, 10, 1.0), (4, 20, 0.25)], [(5, 5, 0.5)], [(0, 8, 1.0)]]
    cases = [sum(x for x, _, _ in parts) for parts in controls]
    nulls = [Binomials(tuple((n, odds) for _, n, odds in parts)) for parts in controls]
    expected = by_integration(list(map(binomial_pmf, controls)), 0.2, 0.7)
    found = Likelihood(cases, nulls).log_ratio(SystematicError(0.2, 0.7))
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_fit_agrees_with_empirical_calibration():
    # EmpiricalCalibration 3.1.4: optim(c(0, 1), logLikelihoodNullNonNormalLl, ...), as in its
    # fitNullNonNormalLl, with dpois(cases, expected * exp(x), log = TRUE) for each likelihood.
    found = Likelihood(CASES, list(map(Poisson, EXPECTED))).fit()
    assert found == pytest.approx((0.106190, 0.748529), abs=1e-5)


def test_the_fit_is_the_maximum_of_an_independent_computation():
    pmfs = list(map(poisson_pmf, CASES, EXPECTED))
    best = optimize.minimize(
        lambda p: -by_integration(pmfs, p[0], np.exp(p[1])),
        [0.0, -0.5],
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-9},
    ).x
    found = Likelihood(CASES, list(map(Poisson, EXPECTED))).fit()
    assert found == pytest.approx((best[0], np.exp(best[1])), abs=1e-4)


@pytest.mark.parametrize("error", [(0.0, 0.0), (0.2, 0.2), (-0.4, 0.6)])
@pytest.mark.parametrize("size", [2, 10**6])
def test_the_fit_recovers_a_simulated_error(error, size):
    rng = np.random.default_rng(2)
    expected = size * rng.uniform(1, 10, 600)
    cases = rng.poisson(expected * np.exp(rng.normal(*error, 600)))
    found = Likelihood(cases.tolist(), list(map(Poisson, expected))).fit()
    assert found.mean == pytest.approx(error[0], abs=0.08)  # three standard errors at the widest
    assert found.sd == pytest.approx(error[1], abs=0.1 if size == 2 else 0.05)
