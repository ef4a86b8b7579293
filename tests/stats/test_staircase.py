from itertools import product

import mpmath
import numpy as np
import pytest
from scipy import stats

from monitor.stats import flat_boundaries
from monitor.stats.flat_boundaries import conditional_latest, poisson_latest
from monitor.stats.maxsprt import binomial_llr, conditional_llr
from monitor.stats.staircase import (
    NEVER,
    BinomialCounts,
    PoissonCounts,
    Staircase,
    continuous_staircase,
)


def every_path(events, theta, decide):
    """Power, time to signal and length, from every sequence of cases and controls."""
    power = signal_time = length = 0.0
    for path in product([0, 1], repeat=events):
        chance = theta ** sum(path) * (1 - theta) ** (events - sum(path))
        decisions = ((n, decide(n, sum(path[:n]))) for n in range(1, events + 1))
        when, decision = next(((n, d) for n, d in decisions if d), (events, None))
        length += chance * when
        if decision == "signal":
            power += chance
            signal_time += chance * when
    return power, signal_time / power, length


@pytest.mark.parametrize(("theta0", "min_events", "delay"), [(0.5, 1, 0), (0.1, 3, 0), (0.2, 1, 5)])
def test_a_binomial_boundary_agrees_with_every_path(theta0, min_events, delay):
    odds = theta0 / (1 - theta0)
    signals = {
        (n, x): "signal"
        for n in range(max(1, delay), 12)
        for x in range(min_events, n + 1)
        if binomial_llr(x, n, odds) >= 1.3
    }
    steps = flat_boundaries.binomial_continuous(11, odds, min_events, delay).at(1.3)
    expected = every_path(11, 0.6, lambda n, x: signals.get((n, x)))
    assert steps.outcome(BinomialCounts(0.6)) == pytest.approx(expected, rel=1e-12)


def test_floors_and_falling_limits_agree_with_every_path():
    rules = {2: (NEVER, -1), 4: (4, 0), 5: (3, 1), 9: (6, 3), 10: (5, -1)}

    def decide(events, cases):
        limit, floor = rules.get(events, (NEVER, -1))
        return "signal" if cases >= limit else "accept" if cases <= floor else None

    limits, floors = np.array(list(rules.values())).T
    steps = Staircase(np.array(list(rules), dtype=float), limits, floors=floors)
    assert steps.outcome(BinomialCounts(0.4)) == pytest.approx(every_path(10, 0.4, decide))


def test_a_fixed_count_signals_at_a_gamma_time():
    outcome = continuous_staircase([0, 0, 0, 5.0], horizon=5).outcome(PoissonCounts(0.8))
    arrival = stats.gamma(4, scale=1 / 0.8)
    assert outcome.power == pytest.approx(arrival.cdf(5))
    assert outcome.time_to_signal == pytest.approx(arrival.expect(ub=5, conditional=True))


@pytest.mark.parametrize("rr", [1.0, 1.06, 3.0])
def test_shortcuts_over_a_long_horizon_lose_nothing(rr):
    steps = flat_boundaries.poisson_continuous(4.5, 1500, 3)
    alive = np.ones(1)
    for span, limit in zip(np.diff(steps.times, prepend=0), steps.limits, strict=True):
        alive = np.convolve(alive, stats.poisson.pmf(np.arange(40), rr * span))[:limit]
    assert steps.power(PoissonCounts(rr)) == pytest.approx(1 - alive.sum(), abs=1e-11)


def test_a_lower_boundary_agrees_with_simulated_arrivals():
    counts = np.arange(1, 41)
    latest, accept_from = (0.7 * counts - 2.5).clip(0), 0.7 * (counts - 1) + 1.6
    arrivals = np.random.default_rng(1).exponential(1 / 1.5, (100_000, 40)).cumsum(axis=1)
    signal = np.where(arrivals <= np.minimum(latest, 12), arrivals, np.inf).min(axis=1)
    end = np.where(arrivals > accept_from, accept_from, np.inf).min(axis=1).clip(max=12)
    outcome = continuous_staircase(latest, 12, accept_from=accept_from).outcome(PoissonCounts(1.5))
    assert outcome.power == pytest.approx((signal < end).mean(), abs=0.005)
    assert outcome.time_to_signal == pytest.approx(signal[signal < end].mean(), abs=0.05)
    assert outcome.length == pytest.approx(np.minimum(signal, end).mean(), abs=0.04)


@pytest.mark.parametrize(("cases", "value"), [*product([1, 7, 10**6], [1e-6, 0.5, 3, 40])])
def test_latest_times_invert_the_ratios(cases, value):
    with mpmath.workdps(40):
        exact = -cases * mpmath.lambertw(-mpmath.exp(-1 - mpmath.mpf(value) / cases)).real
    assert poisson_latest(cases, value) == pytest.approx(float(exact), rel=1e-12, abs=0)
    ratio = conditional_latest(cases, 20, value)
    assert conditional_llr(cases, 20, ratio) == pytest.approx(value, abs=1e-8)
