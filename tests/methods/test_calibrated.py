import numpy as np
import pytest
from scipy import integrate, stats

from monitor.designs import Controls, Expected, Reports
from monitor.errors import InputError, SettingError
from monitor.methods import MaxSprt
from monitor.methods.calibrated import CalibratedMaxSprt
from tests.support.looks import field, judge, running_totals

EVEN = {"type": "power", "rho": 1}


def calibrated(mean, sd, **settings):
    settings = {"horizon": 40, "spending": EVEN} | settings
    return CalibratedMaxSprt(calibrate={"mean": mean, "sd": sd}, **settings)


def poisson_looks(method, expected):
    design = Expected()
    return judge(
        method, design, running_totals(design, cases=[0] * len(expected), expected=expected)
    )


def crossing(limits, increments):
    """The chance of a signal by each look, by plain convolution of the increments."""
    paths, found = np.ones(1), []
    for limit, increment in zip(limits, increments, strict=True):
        paths = np.convolve(paths, increment)[:limit]
        found.append(1 - paths.sum())
    return np.array(found)


def averaged(chances, mean, sd):
    def weighted(t):
        return chances(t) * stats.norm.pdf(t, mean, sd)

    return integrate.quad_vec(weighted, mean - 9 * sd, mean + 9 * sd, epsabs=1e-12)[0]


def test_with_no_error_it_is_the_plain_spending_boundary():
    expected = [0.3, 2.0, 5.5, 0.01, 12.0, 30.0]
    plain = poisson_looks(MaxSprt(horizon=40, spending=EVEN, min_events=3), expected)
    looks = poisson_looks(calibrated(0, 0, min_events=3), expected)
    assert field(looks, "cases_to_signal") == field(plain, "cases_to_signal")
    assert field(looks, "false_alarm") == pytest.approx(field(plain, "false_alarm"), abs=1e-12)
    assert field(looks, "decision") == field(plain, "decision")


@pytest.mark.parametrize(("mean", "sd", "scale"), [(0.2, 0.2, 1), (-0.1, 0.6, 1), (0.1, 0.1, 25)])
def test_poisson_limits_are_the_lowest_that_hold_alpha_under_the_mixed_null(mean, sd, scale):
    expected = [scale * part for part in (1.0, 4.0, 10.0, 10.0, 15.0)]
    looks = poisson_looks(calibrated(mean, sd, horizon=40 * scale), expected)
    limits, counts = field(looks, "cases_to_signal"), np.arange(looks[-1].cases_to_signal)

    def alarms(limits):
        def given(t):
            return crossing(limits, [stats.poisson.pmf(counts, e * np.exp(t)) for e in expected])

        return averaged(given, mean, sd)

    assert field(looks, "false_alarm") == pytest.approx(alarms(limits), abs=1e-10)
    assert all(alarms(limits) <= 0.05 * np.cumsum(expected) / (40 * scale))
    assert alarms([*limits[:-1], limits[-1] - 1])[-1] > 0.05


def test_binomial_looks_follow_each_rows_ratio():
    events, ratios, design = [3, 12, 10, 15], [1.0, 2.0, 1.0, 4.0], Controls()
    totals = running_totals(design, cases=[0] * 4, controls=events, ratio=ratios)
    looks = judge(calibrated(0.3, 0.25), design, totals)
    limits = field(looks, "cases_to_signal")

    def given(t):
        chances = [np.exp(t) / (np.exp(t) + ratio) for ratio in ratios]
        steps = [stats.binom.pmf(range(n + 1), n, p) for n, p in zip(events, chances, strict=True)]
        return crossing(limits, steps)

    assert limits[0] is None
    assert field(looks, "false_alarm") == pytest.approx(averaged(given, 0.3, 0.25), abs=1e-10)
    assert 0.03 < looks[-1].false_alarm <= 0.05


def test_only_planned_looks_signal():
    looks = poisson_looks(calibrated(0.2, 0.2, looks=2), [10.0] * 4)
    direct = poisson_looks(calibrated(0.2, 0.2), [20.0] * 2)
    first, second = field(direct, "cases_to_signal")
    assert field(looks, "cases_to_signal") == [None, first, None, second]


def test_in_simulation_it_restores_the_alpha_that_an_error_broke():
    rng, runs, expected = np.random.default_rng(3), 100_000, [2.0] * 20
    rates = np.exp(rng.normal(0.2, 0.2, (runs, 1))) * expected
    cases = rng.poisson(rates).cumsum(1)

    def rate(looks):
        return (cases >= field(looks, "cases_to_signal")).any(1).mean()

    looks = poisson_looks(calibrated(0.2, 0.2), expected)
    assert rate(poisson_looks(MaxSprt(horizon=40, spending=EVEN), expected)) > 0.35
    assert rate(looks) == pytest.approx(looks[-1].false_alarm, abs=3 * np.sqrt(0.05 / runs))
    assert 0.045 < looks[-1].false_alarm <= 0.05


def test_what_cannot_be_calibrated_is_refused():
    with pytest.raises(ValueError, match="set by spending"):
        calibrated(0, 0.1, spending=None)
    with pytest.raises(SettingError, match="cannot be calibrated"):
        calibrated(0, 0.1).check(Reports())
    with pytest.raises(SettingError, match="5,000 cases"):
        calibrated(0.5, 0.5, horizon=2000).check(Expected())
    with pytest.raises(InputError, match="mistyped"):
        poisson_looks(calibrated(0.2, 0.2), [1e7])
