"""Pooled events against sums in mpmath, and against convolving every event."""

from math import fsum

import mpmath
import numpy as np
import pytest

from monitor.stats import intervals
from monitor.stats.many_binomials import LEAST_EVENTS, NODES, ManyBinomials, pool


def spread(low, high, number):
    return np.exp(np.random.default_rng(number).uniform(np.log(low), np.log(high), number))


RATIOS = {
    "ordinary": spread(0.5, 4, 300),
    "wide": spread(1e-4, 1e5, 500),
    "two clusters": np.append(spread(1e-3, 2e-3, 100), spread(900, 1100, 101)),
    "rare cases": spread(1e4, 1e6, 200),
    "rare controls": spread(1e-6, 1e-4, 200),
    "all but equal": 2 + 1e-15 * np.arange(100),
    "the fewest that are pooled": np.geomspace(0.5, 3.999, LEAST_EVENTS),
    "at the ends of a band": np.append(spread(0.5, 0.6, 16), spread(3.4, 3.999, 16)),
    "too few to pool": np.geomspace(0.5, 3.999, NODES + 1),
}
each_set_of_ratios = pytest.mark.parametrize("ratios", RATIOS.values(), ids=RATIOS)


def pooled_count(ratios, events=None):
    """Pooled again after every five, as over many periods."""
    pairs, pooled = list(zip(ratios.tolist(), events or [1] * len(ratios), strict=True)), ()
    for start in range(0, len(pairs), 5):
        pooled = pool([*pooled, *pairs[start : start + 5]])
    nodes, weights = np.array(pooled).T
    return ManyBinomials(weights, 1 / nodes)


def convolved(ratios, rr=1.0):
    """With one event under each ratio. Nothing is subtracted, so the tails are precise."""
    mass = np.ones(1)
    for ratio in ratios:
        mass = np.convolve(mass, [ratio / (ratio + rr), rr / (ratio + rr)])
    return mass


@each_set_of_ratios
def test_the_cumulant_is_that_of_the_events_however_unequal_the_rows(ratios):
    events = [10**7 if row % 40 == 7 else 1 + row % 3 for row in range(len(ratios))]
    count = pooled_count(ratios, events)
    assert count.most == sum(events)
    for t in (-3.0, -1e-3, 0.4, 9.0, 300.0):
        with mpmath.workdps(40):
            exact = mpmath.fsum(
                n * mpmath.log1p(mpmath.expm1(t) / (1 + mpmath.mpf(ratio)))
                for ratio, n in zip(ratios, events, strict=True)
            )
        assert count.cumulant(np.array(t)) == pytest.approx(float(exact), rel=1e-13, abs=0)


@each_set_of_ratios
@pytest.mark.parametrize("rr", [0.01, 0.55, 1.0, 1.4, 3.7, 50.0])
def test_probabilities_are_precise_far_into_both_tails(ratios, rr):
    exact = convolved(ratios, rr)
    kept = (exact > np.exp(-100)).nonzero()[0]
    offset, mass = pooled_count(ratios).tilted(np.log(rr)).distribution(depth=100)
    assert offset == kept[0]
    np.testing.assert_allclose(mass, exact[kept], rtol=1e-10)


@each_set_of_ratios
def test_the_best_tilt_expects_the_cases_that_came(ratios):
    count = pooled_count(ratios)
    for cases in (1, len(ratios) // 3, len(ratios) // 2, len(ratios) - 1):
        rr = np.exp(count.best_tilt(cases))
        assert fsum(rr / (rr + ratios)) == pytest.approx(cases, rel=1e-12)
        assert fsum(ratios / (rr + ratios)) == pytest.approx(len(ratios) - cases, rel=1e-12)


@each_set_of_ratios
@pytest.mark.parametrize("chance", [1e-3, 0.025, 0.8, 0.975])
def test_the_factor_found_leaves_the_chance_asked_for(ratios, chance):
    count, most = pooled_count(ratios), len(ratios)
    for cases in (1, 2, 5, most // 2, most // 2 + 1, most - 1, most):
        mass = convolved(ratios, intervals.factor_reaching(count, cases, chance))
        assert mass[cases:].sum() == pytest.approx(chance, rel=1e-10, abs=0)
        assert mass[:cases].sum() == pytest.approx(1 - chance, rel=1e-10, abs=0)
