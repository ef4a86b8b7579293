"""Tiny alphas, a million events and lopsided ratios, against mpmath."""

import mpmath as mp
import pytest

from tests.support.looks import run


@pytest.fixture(autouse=True)
def forty_digits():
    with mp.workdps(40):
        yield


def binomial(n, theta, k):
    return mp.binomial(n, k) * theta**k * (1 - theta) ** (n - k)


def tail(first_term, ratio, start):
    """A sum of falling terms, from the first and the ratio of each to the one before."""
    total = term = first_term
    while term > total * mp.mpf(10) ** -20:
        term *= ratio(start)
        total, start = total + term, start + 1
    return total


def binomial_tail(n, theta, k):
    return tail(binomial(n, theta, k), lambda i: (n - i) * theta / ((i + 1) * (1 - theta)), k)


def poisson_tail(mean, k):
    return tail(mp.exp(k * mp.log(mean) - mean - mp.loggamma(k + 1)), lambda i: mean / (i + 1), k)


def spending(horizon, alpha, shape):
    return {"type": "maxsprt", "horizon": horizon, "alpha": alpha, "spending": shape}


@pytest.mark.parametrize("ratio", [0.01, 1, 100])
def test_a_million_events_at_alpha_one_in_a_million(ratio):
    events, theta = 10**6, 1 / (1 + mp.mpf(ratio))
    design = {"type": "controls", "ratio": ratio}
    (look,) = run(spending(events, 1e-6, "pocock"), design, cases=[0], controls=[events])
    size = binomial_tail(events, theta, look.cases_to_signal)
    assert look.false_alarm == pytest.approx(float(size), rel=1e-9)
    assert size <= 1e-6 < size + binomial(events, theta, look.cases_to_signal - 1)


@pytest.mark.parametrize("expected", [10**6, 10**7])  # the second is too wide to tabulate
def test_huge_expected_counts_at_alpha_one_in_a_million(expected):
    (look,) = run(
        spending(1000, 1e-6, "pocock"), {"type": "expected"}, cases=[0], expected=[expected]
    )
    size = poisson_tail(mp.mpf(expected), look.cases_to_signal)
    assert look.false_alarm == pytest.approx(float(size), rel=1e-9)
    assert size <= 1e-6 < poisson_tail(mp.mpf(expected), look.cases_to_signal - 1)


@pytest.mark.parametrize(("ratio", "events"), [(0.01, 3000), (100, 3000), (1, 300)])
def test_two_looks_at_alpha_one_in_a_million(ratio, events):
    theta, rule = 1 / (1 + mp.mpf(ratio)), spending(2 * events, 1e-6, {"type": "power", "rho": 1})
    first, second = run(
        rule, {"type": "controls", "ratio": ratio}, cases=[0, 0], controls=[events] * 2
    )
    size = binomial_tail(events, theta, first.cases_to_signal)
    for seen in range(max(first.cases_to_signal - 130, 0), first.cases_to_signal):
        needed = second.cases_to_signal - seen
        if needed <= events:
            size += binomial(events, theta, seen) * binomial_tail(events, theta, needed)
    assert second.false_alarm == pytest.approx(float(size), rel=1e-9)
    assert 0.3e-6 < size <= 1e-6


def test_the_tiny_early_budget_of_obrien_fleming_spending_sets_an_exact_limit():
    budget = mp.erfc(mp.erfinv(mp.mpf("0.95")) / mp.sqrt(mp.mpf("0.01")))  # about 1e-85
    (look,) = run(
        spending(100, 0.05, "obrien-fleming"), {"type": "expected"}, cases=[0], expected=[1]
    )
    size = poisson_tail(mp.mpf(1), look.cases_to_signal)
    assert size <= budget < poisson_tail(mp.mpf(1), look.cases_to_signal - 1)
    assert look.false_alarm == pytest.approx(float(size), rel=1e-9, abs=0)


@pytest.mark.parametrize("ratio", [0.01, 1, 100])
@pytest.mark.parametrize("rr", [0.3, 0.99, 1.05, 3])
def test_bayes_factors_of_a_million_events_neither_overflow_nor_drift(ratio, rr):
    events, theta = 10**6, 1 / (1 + mp.mpf(ratio))
    cases = round(events * rr / (rr + ratio))
    # With a uniform prior the posterior's tails are those of a binomial with one more trial.
    if rr > 1:
        below = binomial_tail(events + 1, theta, cases + 1)
        above = 1 - below
    else:
        above = binomial_tail(events + 1, 1 - theta, events - cases + 1)
        below = 1 - above
    two_sided = (events + 1) * binomial(events, theta, cases)
    factors = {
        "two-sided": two_sided,
        "greater": two_sided / above,
        "composite": below / above * (1 - theta) / theta,
    }
    for hypothesis, factor in factors.items():
        method = {"type": "bayes", "prior": "uniform", "hypothesis": hypothesis}
        design = {"type": "controls", "ratio": ratio}
        (look,) = run(method, design, cases=[cases], controls=[events - cases])
        assert look.details["log_statistic"] == pytest.approx(float(mp.log(factor)), 1e-11, 1e-9)
