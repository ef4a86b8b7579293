"""Our extensions of the Bayesian tests and of the likelihood, against numerical integration."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from monitor.methods.shared.priors import prior_for
from tests.support.looks import build, judge, report_totals, run

TABLES = [(80, 20, 9), (40, 5, 12), (10, 7, 6)]


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


def factor(hypothesis, normalised, likelihood, prior, null, top):
    """The Bayes factor from its definition."""
    below, above = (
        integral(lambda v: likelihood(v) * prior.pdf(v), *ends) for ends in ((0, null), (null, top))
    )
    if hypothesis == "two-sided":
        return likelihood(null) / (below + above)
    if hypothesis == "composite":
        return below / prior.cdf(null) / (above / prior.sf(null))
    return likelihood(null) / above * (prior.sf(null) if normalised else 1)


def assert_is_hpd(ends, likelihood, prior, top):
    def density(value):
        return likelihood(value) * prior.pdf(value)

    assert density(ends[0]) == pytest.approx(density(ends[1]), rel=1e-6)
    assert integral(density, *ends) / integral(density, 0, top) == pytest.approx(0.95, abs=1e-7)


@pytest.fixture(params=["greater", "normalised", "two-sided", "composite"])
def test(request):
    normalised = request.param == "normalised"
    return {"hypothesis": "greater" if normalised else request.param, "normalised": normalised}


def test_a_gamma_prior_on_expected_counts(test):
    def likelihood(excess):
        return stats.poisson.pmf(11, 4.5 * 1.2 * excess)

    method = {"type": "bayes", "prior": {"a": 3, "b": 2}, **test}
    (look,) = run(method, {"type": "expected", "null_rr": 1.2}, cases=[11], expected=[4.5])
    prior = stats.gamma(3, scale=1 / 2)
    assert look.statistic == pytest.approx(factor(*test.values(), likelihood, prior, 1, 40), 1e-9)
    assert_is_hpd(np.divide(look.details["hpd"], 1.2), likelihood, prior, 40)


def test_a_beta_prior_with_a_changing_ratio(test):
    def likelihood(theta):
        rr = 2 * theta / (1 - theta)
        return (rr / (rr + 0.5)) ** 9 / (rr + 0.5) ** 2 * (rr / (rr + 4)) ** 8 / (rr + 4) ** 12

    rows = {"cases": [9, 8], "controls": [2, 12], "ratio": [0.5, 4]}
    look = run({"type": "bayes", **test}, {"type": "controls", "ratio": 2}, **rows)[1]
    prior = stats.beta(1, 2)
    assert look.statistic == pytest.approx(
        factor(*test.values(), likelihood, prior, 1 / 3, 1), 1e-9
    )
    assert_is_hpd([rr / (rr + 2) for rr in look.details["hpd"]], likelihood, prior, 1)


def test_a_beta_prior_on_a_cohorts_risk(test):
    def likelihood(risk):
        return risk**9 * (1 - risk) ** 51

    (look,) = run(
        {"type": "bayes", **test}, {"type": "cohort", "risk": 0.05}, cases=[9], patients=[60]
    )
    prior = stats.beta(1, 19)
    assert look.statistic == pytest.approx(factor(*test.values(), likelihood, prior, 0.05, 1), 1e-9)
    assert_is_hpd(np.multiply(look.details["hpd"], 0.05), likelihood, prior, 1)


@pytest.mark.parametrize("null_rr", [1, 1.5])
def test_a_gamma_prior_on_the_odds_ratio_of_reports(test, null_rr):
    central = [stats.hypergeom.pmf(range(13), *table) for table in TABLES]

    def likelihood(excess):
        odds = excess * null_rr
        return odds**13 / np.prod([(mass * odds ** np.arange(13)).sum() for mass in central])

    watch = build({"type": "bayes", **test}, {"type": "reports", "null_rr": null_rr})
    look = judge(*watch, report_totals([TABLES[:1], TABLES[1:]], [5, 8]))[1]
    prior = stats.expon()
    assert look.statistic == pytest.approx(factor(*test.values(), likelihood, prior, 1, 60), 1e-9)
    assert_is_hpd(np.divide(look.details["hpd"], null_rr), likelihood, prior, 60)


@pytest.mark.parametrize("prior", ["jeffreys", "centred", {"a": 400, "b": 400}])
@pytest.mark.parametrize(
    ("cases", "controls"), [(0, 2), (2, 0), (1, 30), (130, 88), (501_800, 498_200), (10**6, 3)]
)
def test_integration_meets_the_closed_form_as_the_ratios_meet(test, prior, cases, controls):
    method = {"type": "bayes", "prior": prior, "horizon": 2, **test}
    rows = {"cases": [cases], "controls": [controls]}
    (closed,) = run(method, {"type": "controls"}, **rows)
    (integrated,) = run(method, {"type": "controls"}, ratio=[1 + 1e-15], **rows)
    ours, exact = integrated.details, closed.details
    assert ours["log_statistic"] == pytest.approx(exact["log_statistic"], rel=1e-10, abs=1e-8)
    assert np.array(ours["hpd"], float) == pytest.approx(
        np.array(exact["hpd"], float), rel=1e-6, nan_ok=True
    )
    assert integrated.cases_to_signal == closed.cases_to_signal


def test_the_informative_gamma_prior_has_mean_one_and_its_stated_mass():
    method, design = build(
        {"type": "bayes", "prior": {"epsilon": 0.2, "delta": 0.7}}, {"type": "expected"}
    )
    prior = prior_for(method.prior, design)
    gamma = stats.gamma(prior.a, scale=1 / prior.b)
    assert (gamma.mean(), gamma.cdf(1.2) - gamma.cdf(0.8)) == pytest.approx((1, 0.7))


def test_the_centred_prior_has_its_mean_at_the_null():
    for ratio, shapes in ((4, (1, 4)), (0.25, (4, 1))):
        prior = prior_for(
            "centred", build({"type": "bayes"}, {"type": "controls", "ratio": ratio})[1]
        )
        assert (prior.a, prior.b) == shapes


@pytest.mark.parametrize("expected", [0.3, 2.0, 17.5])
@pytest.mark.parametrize("hypothesis", ["greater", "two-sided", "composite"])
@pytest.mark.parametrize(("a", "b"), [(1, 1), (6, 2)])
def test_the_no_decision_region_on_expected_counts_follows_its_definition(
    expected, hypothesis, a, b
):
    counts = np.arange(200)
    whole = stats.nbinom.pmf(counts, a, b / (b + expected))
    posterior = stats.gamma(a + counts, scale=1 / (b + expected))
    f0 = stats.poisson.pmf(counts, expected)
    f1 = whole if hypothesis == "two-sided" else whole * posterior.sf(1)
    if hypothesis == "composite":
        f0 = whole * posterior.cdf(1) / stats.gamma.cdf(b, a)
    scale = 1 if hypothesis == "two-sided" else stats.gamma.sf(b, a)
    factors = f0 / (f1 / scale if hypothesis == "composite" else f1)
    f1 = f1 / scale
    f1[-1] += 1 - f1.sum()  # the rest of the heavy tail, where B is next to nothing

    def cdf(mass, value):
        return mass[factors <= value].sum()

    def inverse(mass, chance):
        return min(value for value in factors if cdf(mass, value) >= chance)

    psi = inverse(f0, 1 - cdf(f1, 1))
    region = [1, psi] if psi >= 1 else [inverse(f1, 1 - cdf(f0, 1)), 1]
    method = {"type": "modified-bayes", "hypothesis": hypothesis, "prior": {"a": a, "b": b}}
    (look,) = run(method, {"type": "expected"}, cases=[0], expected=[expected])
    assert look.details["region"] == pytest.approx(region, rel=1e-8)


def test_with_a_changing_ratio_maxsprt_maximises_over_one_relative_risk():
    def loss(rr):
        return -stats.binom.logpmf([9, 8], [11, 20], rr / (rr + np.array([0.5, 4]))).sum()

    rows = {"cases": [9, 8], "controls": [2, 12], "ratio": [0.5, 4]}
    look = run({"type": "maxsprt", "horizon": 60}, {"type": "controls"}, **rows)[1]
    best = optimize.minimize_scalar(loss, bounds=(1, 50), method="bounded")
    assert look.statistic == pytest.approx(loss(1) - best.fun, rel=1e-9)


def test_on_reports_a_flat_maxsprt_maximises_over_one_odds_ratio():
    def loss(odds):
        return -stats.nchypergeom_fisher.logpmf([5, 3, 5], *np.transpose(TABLES), odds).sum()

    watch = build({"type": "maxsprt", "horizon": 60}, {"type": "reports"})
    (look,) = judge(*watch, report_totals([TABLES], [13]))
    best = optimize.minimize_scalar(loss, bounds=(1, 50), method="bounded")
    assert look.statistic == pytest.approx(loss(1) - best.fun, rel=1e-9)
