import numpy as np
import pytest

from monitor.stats.null_counts import Binomials, Poisson
from monitor.stats.systematic_error import Likelihood
from tests.support.families import MAXSPRT, entry, feed, rows

CONTROLS = [f"c{n}" for n in range(30)]


def configure(site, method=MAXSPRT, **changes):
    marked = {"family": None, "negative_controls": {"events": CONTROLS}} | changes
    other = entry(["x"], family=None)
    site.configure(watches={"w": entry([*CONTROLS, "real"], method, **marked), "other": other})


def counts(mean, sd, expected=20.0, seed=7):
    rng = np.random.default_rng(seed)
    drawn = rng.poisson(expected * np.exp(rng.normal(mean, sd, len(CONTROLS))))
    return dict(zip(CONTROLS, drawn.tolist(), strict=True))


def study(site):
    (found,) = site.json("status")["negative_controls"]
    return found


def test_a_sound_design_raises_no_notice_whatever_the_other_pairs_do(sqlite_site):
    configure(sqlite_site)
    feed(sqlite_site, rows(1, 20.0, **counts(0, 0), real=90))
    assert study(sqlite_site)["controls"] == 30
    assert study(sqlite_site)["biased"] is None
    assert sqlite_site.alerts("design.biased") == []
    assert "negative_control" not in sqlite_site.alerts("signal.raised")[-1]


def test_bias_is_measured_told_once_and_warned_of(site):
    configure(site)
    cases = counts(0.3, 0.2)
    feed(site, rows(1, 20.0, **cases))
    found, looks = study(site), site.looks()
    assert (found["mean"], found["sd"]) == pytest.approx(
        Likelihood(list(cases.values()), [Poisson(20.0)] * 30).fit()
    )
    assert found["methods"]["primary"] == pytest.approx(
        {
            "signals": (signals := sum(lk["decision"] == "signal" for lk in looks)),
            "observed_rate": signals / 30,
            "nominal_rate": looks[0]["false_alarm"],
        }
    )
    assert site.alerts("signal.raised")[0]["negative_control"]
    feed(site, rows(2, 20.0, **counts(0.3, 0.2)))
    (notice,) = site.alerts("design.biased")
    assert "false alarms more likely" in notice["reason"]
    warnings = site.cli("check").stdout
    assert "watch w: the design looks biased" in warnings
    assert "watch other: it has the feed and the design of w" in warnings


def test_a_calibrated_version_ends_the_episode_and_verifies(site):
    configure(site)
    feed(site, rows(1, 20.0, **counts(0.3, 0.2), real=90))
    error = {key: round(study(site)[key], 3) for key in ("mean", "sd")}
    configure(site, MAXSPRT | {"calibrate": error}, version=2)
    assert site.once().bad_input == site.once().bad_input == []
    assert site.json("status")["troubles"] == []
    again = [alert for alert in site.alerts("signal.raised") if alert["version"] == 2]
    assert [alert["event"] for alert in again] == ["real"]
    assert "calibrated to an error" in again[0]["rule"]
    site.cli("verify")


def test_an_error_within_the_margin_is_no_bias_and_one_that_hides_signals_is(sqlite_site):
    configure(sqlite_site, design={"type": "expected", "null_rr": 1.5})
    feed(sqlite_site, rows(1, 20.0, **counts(0.3, 0)))
    assert study(sqlite_site)["biased"] is None
    feed(sqlite_site, rows(1, 20.0, **counts(-0.5, 0)))
    assert "can hide a real excess" in study(sqlite_site)["biased"]


def test_controls_in_a_screen_of_windows_use_the_binomial_likelihood(sqlite_site):
    design = {"type": "controls", "ratio": 2}
    marked = {"family": None, "design": design, "negative_controls": [{"products": "VAX"}]}
    sqlite_site.configure(watches={"w": entry("*", product=None, products="*", **marked)})
    cases = counts(0.4, 0.3, expected=5.0)
    batch = rows(1, **cases) + rows(1, product="drug", a=99)
    feed(sqlite_site, [row | {"controls": 10} for row in batch])
    nulls = [Binomials(((count + 10, 0.5),)) for count in cases.values()]
    found = study(sqlite_site)
    expected = Likelihood(list(cases.values()), nulls).fit()
    assert (found["mean"], found["sd"]) == pytest.approx(expected, abs=1e-5)
