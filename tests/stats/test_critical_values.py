from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.stats import conditional_poisson, flat_boundaries
from monitor.stats.critical_values import (
    LOWEST,
    binomial_critical_value,
    conditional_critical_value,
    poisson_critical_value,
)
from monitor.stats.flat_boundaries import conditional_latest
from monitor.stats.maxsprt import binomial_llr, poisson_llr
from monitor.stats.staircase import BinomialCounts, PoissonCounts

# Kulldorff et al. (2011), Sequential Analysis 30:58-78, Table 1: horizon; alpha 0.05, 0.01, 0.001.
KULLDORFF = [
    (0.1, 2.044069, 4.119293, 6.579669),
    (0.2, 2.266893, 4.17963, 6.754862),
    (0.5, 2.637928, 4.48374, 7.034472),
    (1.0, 2.853937, 4.670428, 7.172614),
    (1.5, 2.964971, 4.778944, 7.278202),
    (2.0, 3.046977, 4.862223, 7.341453),
    (2.5, 3.110419, 4.924475, 7.397851),
    (3.0, 3.162106, 4.971792, 7.445736),
    (4.0, 3.245004, 5.040311, 7.518319),
    (5.0, 3.297183, 5.091907, 7.569312),
    (6.0, 3.342729, 5.136461, 7.608607),
    (8.0, 3.413782, 5.206326, 7.673013),
    (10.0, 3.467952, 5.260513, 7.724863),
    (12.0, 3.511749, 5.302914, 7.76752),
    (15.0, 3.562591, 5.351279, 7.814719),
    (20.0, 3.628123, 5.41477, 7.877573),
    (25.0, 3.67632, 5.463382, 7.924478),
    (30.0, 3.715764, 5.502563, 7.962688),
    (40.0, 3.774663, 5.56162, 8.022182),
    (50.0, 3.819903, 5.605972, 8.067072),
    (60.0, 3.855755, 5.642209, 8.10234),
    (80.0, 3.910853, 5.697631, 8.15753),
    (100.0, 3.952321, 5.738974, 8.199403),
    (120.0, 3.985577, 5.772435, 8.232827),
    (150.0, 4.025338, 5.812121, 8.272692),
    (200.0, 4.074828, 5.862113, 8.322983),
    (250.0, 4.112234, 5.899824, 8.360938),
    (300.0, 4.142134, 5.929897, 8.391288),
    (400.0, 4.188031, 5.976241, 8.438008),
    (500.0, 4.222632, 6.011088, 8.473183),
    (600.0, 4.25031, 6.039013, 8.501314),
    (800.0, 4.292829, 6.081871, 8.54459),
    (1000.0, 4.324917, 6.114225, 8.577253),
]


@pytest.mark.parametrize("row", KULLDORFF, ids=lambda row: str(row[0]))
def test_poisson_critical_values_match_the_published_table(row):
    found = [poisson_critical_value(row[0], alpha) for alpha in (0.05, 0.01, 0.001)]
    assert found == pytest.approx(row[1:], rel=1e-5, abs=1e-5)


def binomial_size(value, horizon, odds, min_events, delay, looks):
    """The size by the plainest recursion: one event at a time, nothing left out."""
    alive, size = np.ones(1), 0.0
    for events in range(1, horizon + 1):
        alive = np.convolve(alive, [1 / (1 + odds), odds / (1 + odds)])
        if events >= delay and (looks is None or events in looks):
            cases = np.arange(events + 1)
            signals = (binomial_llr(cases, events, odds) >= value) & (cases >= min_events)
            size += alive[signals].sum()
            alive[signals] = 0
    return size


@settings(max_examples=80, deadline=None)
@given(
    horizon=st.integers(1, 90),
    alpha=st.sampled_from([0.4, 0.05, 0.013, 1e-4, 1e-7]),
    ratio=st.sampled_from([0.01, 0.25, 1, 2, 3.7, 100]),
    min_events=st.integers(1, 6),
    delay=st.sampled_from([0, 0, 1, 4.5, 12]),
    every=st.sampled_from([None, None, 3, 10]),
)
def test_the_binomial_value_is_the_lowest_that_holds_alpha(
    horizon, alpha, ratio, min_events, delay, every
):
    odds = 1 / ratio
    looks = every and (*range(every, horizon, every), horizon)
    rule = horizon, odds, min_events, delay, looks
    value = binomial_critical_value(horizon, alpha, odds, min_events, delay, looks)
    size = binomial_size(value, *rule)
    assert size <= alpha * (1 + 1e-9)
    assert binomial_size(value - 1e-10, *rule) == size
    assert value <= LOWEST or binomial_size(value - 2e-6, *rule) > alpha


@pytest.mark.parametrize(("delay", "min_events"), [*product([0, 0.7, 3, 9.9], [1, 5])])
def test_the_continuous_poisson_value_is_the_lowest_that_holds_alpha(delay, min_events):
    def size(value):
        steps = flat_boundaries.poisson_continuous(value, 10, min_events, delay)
        return steps.power(PoissonCounts(1.0))

    for alpha in np.linspace(0.01, 0.1, 10):
        value = poisson_critical_value(10, alpha, min_events, delay)
        assert size(value) <= alpha < size(value - 1e-7)


def test_group_poisson_limits_are_the_least_counts_that_reach_the_value():
    looks = (0.01, 3.3, 250.0, 1e6)
    value = poisson_critical_value(1e6, 1e-7, 1, 0, looks)
    limits = flat_boundaries.poisson_groups(looks).at(value).limits
    assert (poisson_llr(limits, np.array(looks)) >= value).all()
    assert (poisson_llr(limits - 1, np.array(looks)) < value).all()


def test_an_alpha_that_no_boundary_uses_up_gives_the_lowest_value():
    assert poisson_critical_value(0.1, 0.05, 4) == LOWEST


def precise_poisson_size(value, horizon):
    """The size from Lambert's function and whole convolutions, in 40 digits."""
    alive, now, cases = [mpmath.mpf(1)], 0, 0
    while now < horizon:
        cases += 1
        latest = -cases * mpmath.lambertw(-mpmath.exp(-1 - mpmath.mpf(value) / cases)).real
        span, now = min(latest, horizon) - now, min(latest, horizon)
        step = [mpmath.exp(-span) * span**k / mpmath.factorial(k) for k in range(cases)]
        alive = [mpmath.fdot(zip(alive, step[n::-1], strict=False)) for n in range(cases)]
    return 1 - mpmath.fsum(alive)


@pytest.mark.parametrize(("horizon", "alpha"), [(0.01, 1e-7), (45.5, 1e-7), (7, 1e-10), (7, 0.45)])
def test_poisson_sizes_are_right_at_extreme_alphas(horizon, alpha):
    with mpmath.workdps(40):
        size = precise_poisson_size(poisson_critical_value(horizon, alpha), horizon)
    assert float(size) == pytest.approx(alpha, rel=1e-8, abs=0)


@pytest.mark.parametrize("ratio", [0.01, 1, 100])
def test_one_look_at_a_million_events_has_the_exact_binomial_limit(ratio):
    events, theta0, looks = 10**6, 1 / (1 + ratio), (10**6,)
    odds = theta0 / (1 - theta0)
    value = binomial_critical_value(events, 1e-6, odds, looks=looks)
    steps = flat_boundaries.binomial_groups(looks, odds).at(value)
    limit = int(steps.limits[0])
    with mpmath.workdps(30):
        theta = mpmath.mpf(theta0)
        terms = [
            mpmath.binomial(events, limit - 1)
            * theta ** (limit - 1)
            * (1 - theta) ** (events - limit + 1)
        ]
        for cases in range(limit, limit + 4000):
            terms.append(terms[-1] * (events - cases + 1) / cases * theta / (1 - theta))
        tail = float(mpmath.fsum(terms[1:]))
    assert steps.power(BinomialCounts(theta0)) == pytest.approx(tail, rel=1e-9, abs=0)
    assert tail <= 1e-6 < tail + float(terms[0])


def precise_conditional_power(history_cases, cases, latest, rr):
    """The power from whole negative binomial steps, in 40 digits."""
    alive, now = [mpmath.mpf(1)], mpmath.mpf(0)
    for limit, time in zip(cases, latest, strict=True):
        stay = (1 + now) / (1 + rr * mpmath.mpf(time))
        now = rr * mpmath.mpf(time)
        after = [mpmath.mpf(0)] * limit
        for count, term in enumerate(alive):
            term *= stay ** (history_cases + count)
            for total in range(count, limit):
                after[total] += term
                term *= (history_cases + total) * (1 - stay) / (total - count + 1)
        alive = after
    return 1 - mpmath.fsum(alive)


@pytest.mark.parametrize(
    ("history_cases", "looks", "alpha"),
    [
        (1, range(1, 31), 0.05),
        (20, range(1, 31), 1e-7),
        (10**7, range(1, 31), 0.01),
        (3, (5, 150, 160, 400), 0.05),
        (500, (200, 400), 1e-6),
    ],
)
def test_conditional_size_and_power_are_right_at_extremes(history_cases, looks, alpha):
    looks = tuple(looks)
    value = conditional_critical_value(history_cases, looks[-1], alpha, looks=looks)
    latest = conditional_latest(np.array(looks), history_cases, value)
    with mpmath.workdps(40):
        size = precise_conditional_power(history_cases, looks, latest, 1)
        assert float(size) == pytest.approx(alpha, rel=1e-7, abs=0)
        for rr in (1.7, 100):
            signals = conditional_poisson.first_signals(history_cases, np.array(looks), latest, rr)
            power = precise_conditional_power(history_cases, looks, latest, rr)
            assert signals.sum() == pytest.approx(float(power), rel=1e-7, abs=0)


@pytest.mark.parametrize("history_cases", [1, 37, 10**6])
@pytest.mark.parametrize(("first", "last"), [(1, 1), (3, 40), (1, 300), (250, 300)])
def test_the_two_conditional_recursions_agree(history_cases, first, last):
    cases = np.arange(first, last + 1)
    for value, rr in product([1e-6, 3, 28], [0.3, 1, 5]):
        rule = history_cases, cases, conditional_latest(cases, history_cases, value), rr
        by_case = conditional_poisson.first_signals(*rule).sum()
        assert conditional_poisson.power(*rule) == pytest.approx(by_case, rel=1e-9, abs=1e-24)
