"""Negative binomial counts, against scipy's distribution, optimiser and integrator."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from monitor.stats.bayes_factors import BayesTest
from monitor.stats.flat_boundaries import poisson_latest
from monitor.stats.intervals import poisson_mean
from monitor.stats.maxsprt import poisson_llr
from monitor.stats.null_counts import Overdispersed, Poisson, count_with
from monitor.stats.priors import Gamma

COUNTS = [(0.02, 1.5), (5.0, 2.0), (40.0, 1.01), (30.0, 100.0), (3000.0, 4.0)]
PRIORS = [Gamma(1, 1), Gamma(0.05, 0.05), Gamma(60, 50)]


def reference(mean, dispersion):
    return stats.nbinom(mean / (dispersion - 1), 1 / dispersion)


def log_ratio(cases, mean, dispersion, excess):
    """Of the negative binomial with its odds multiplied by the excess, to the null."""
    raised = stats.nbinom.logpmf(
        cases, mean / (dispersion - 1), 1 / (1 + (dispersion - 1) * excess)
    )
    return raised - reference(mean, dispersion).logpmf(cases)


@pytest.mark.parametrize(("mean", "dispersion"), COUNTS)
def test_the_distribution_is_scipys_and_leaves_out_nothing_that_matters(mean, dispersion):
    count, exact = count_with(mean, dispersion), reference(mean, dispersion)
    found = count.distribution()
    assert found.mass == pytest.approx(exact.pmf(found.counts), rel=1e-9, abs=1e-300)
    assert max(exact.cdf(found.offset - 1), exact.sf(found.counts[-1])) < np.exp(-60)
    assert found.moments() == pytest.approx((count.mean, count.variance))
    far = int(exact.isf(1e-9))
    assert count.at_least(far) == pytest.approx(exact.sf(far - 1), rel=1e-10)
    t = np.array([-0.01, 0.001])
    cumulants = special.logsumexp(t[:, None] * found.counts, b=found.mass, axis=1)
    assert count.cumulant(t) == pytest.approx(cumulants, rel=1e-9)
    assert count.cumulant(np.array(9.0)) == np.inf


@pytest.mark.parametrize(("mean", "dispersion"), COUNTS)
def test_the_statistic_is_the_maximised_likelihood_ratio(mean, dispersion):
    cases = int(reference(mean, dispersion).isf(1e-3)) + 1
    best = optimize.minimize_scalar(lambda t: -log_ratio(cases, mean, dispersion, np.exp(t)))
    assert Overdispersed(mean, dispersion).llr(cases) == pytest.approx(-best.fun, rel=1e-9)
    assert poisson_llr(cases, mean, dispersion) == pytest.approx(-best.fun, rel=1e-9)
    assert poisson_latest([cases], -best.fun, dispersion) == pytest.approx(mean, rel=1e-7)
    assert Overdispersed(mean, dispersion).llr(int(mean)) == 0


@pytest.mark.parametrize("dispersion", [1.2, 2, 100])
@pytest.mark.parametrize("cases", [0, 1, 17, 4000, 10**9])
def test_each_end_of_the_interval_leaves_its_tail(cases, dispersion):
    low, high = poisson_mean(cases, dispersion)
    assert reference(high, dispersion).cdf(cases) == pytest.approx(0.025, rel=1e-6)
    if cases:
        assert reference(low, dispersion).sf(cases - 1) == pytest.approx(0.025, rel=1e-6)
    assert high - low > np.ptp(poisson_mean(cases, 1))


@pytest.mark.parametrize("prior", [PRIORS[0], PRIORS[2]], ids=str)
@pytest.mark.parametrize(("cases", "mean", "dispersion"), [(0, 3, 2), (19, 8, 2), (260, 200, 5)])
def test_bayes_factors_are_those_of_scipys_integrator(prior, cases, mean, dispersion):
    belief = stats.gamma(prior.a, scale=1 / prior.b)

    def weight(excess):
        return np.exp(log_ratio(cases, mean, dispersion, excess)) * belief.pdf(excess)

    below = integrate.quad(weight, 0, 1, epsabs=0, epsrel=1e-11)[0]
    above = integrate.quad(weight, 1, 60, epsabs=0, epsrel=1e-11, points=[1.5, 2, 4])[0]
    for hypothesis, factor in [
        ("greater", 1 / above),
        ("two-sided", 1 / (below + above)),
        ("composite", below / above * belief.sf(1) / belief.cdf(1)),
    ]:
        found = BayesTest(prior, hypothesis).log_factor(Overdispersed(mean, dispersion), cases)
        assert found == pytest.approx(np.log(factor), abs=1e-9)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("hypothesis", ["greater", "two-sided", "composite"])
@pytest.mark.parametrize(("mean", "dispersion"), COUNTS)
def test_shared_panels_give_the_same_factors(prior, hypothesis, mean, dispersion):
    test, null = BayesTest(prior, hypothesis), Overdispersed(mean, dispersion)
    counts = null.distribution(depth=100).counts
    together, searched = test.log_factors(null, counts), test.overdispersed_log_factor(dispersion)
    for i in np.unique(np.geomspace(1, len(counts), 12).astype(int)) - 1:
        alone = pytest.approx(test.log_factor(null, int(counts[i])), abs=1e-9)
        assert together[i] == alone
        assert searched(int(counts[i]), mean) == alone


@pytest.mark.parametrize("hypothesis", ["greater", "two-sided"])
@pytest.mark.parametrize(("cases", "before", "more"), [(0, 0, 2), (7, 3, 0.1), (20, 25, 10)])
def test_a_normalised_factor_is_a_martingale_under_the_null(hypothesis, cases, before, more):
    test, jumps = BayesTest(Gamma(4, 3), hypothesis, normalised=True), np.arange(1500.0)
    after = test.log_factors(Overdispersed(before + more, 3), cases + jumps)
    mean = special.logsumexp(reference(more, 3).logpmf(jumps) - after)
    assert mean == pytest.approx(-test.log_factor(Overdispersed(before, 3), cases), abs=1e-9)


def test_the_posterior_interval_counts_the_data_at_their_worth():
    low, high = BayesTest(Gamma(1, 1), "greater").hpd(Overdispersed(20, 4), 60)
    posterior = stats.gamma(1 + 15, scale=1 / (1 + 5))
    assert posterior.cdf(high) - posterior.cdf(low) == pytest.approx(0.95)
    assert posterior.pdf(low) == pytest.approx(posterior.pdf(high))


def test_as_the_dispersion_falls_to_one_the_count_becomes_poisson():
    near, poisson, test = count_with(9, 1 + 1e-12), Poisson(9), BayesTest(Gamma(1, 1), "greater")
    assert near.at_least(20) == pytest.approx(poisson.at_least(20), rel=1e-9)
    assert near.llr(20) == pytest.approx(poisson.llr(20), rel=1e-9)
    assert test.log_factor(near, 20) == pytest.approx(test.log_factor(poisson, 20), rel=1e-9)
    assert poisson_mean(20, 1 + 1e-12) == pytest.approx(poisson_mean(20, 1), rel=1e-9)
