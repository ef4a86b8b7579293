import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import monitor
from monitor.cli.main import main

CONFIG = """
feeds:
  weekly: {type: files, path: inbox/*.csv, every: 10s}
watches:
  h1n1:
    product: H1N1 vaccine
    events: [headache, fainting]
    feed: weekly
    design: {type: controls}
    methods:
      primary: {type: maxsprt, horizon: 251, min_events: 4}
      bayes: {type: bayes}
  fever:
    product: H1N1 vaccine
    event: fever
    feed: weekly
    design: {type: expected}
    methods:
      primary: {type: maxsprt, horizon: 10}
"""


def plan(line):
    return CliRunner().invoke(main, ["plan", *shlex.split(line)], catch_exceptions=False)


def printed(line):
    result = plan(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "aemonitor.yaml").write_text(CONFIG)
    return tmp_path / "aemonitor.yaml"


def test_json_has_the_promised_fields():
    found = printed("maxsprt --design expected --horizon 10 --rr 2")
    figures = [found[name] for name in ("critical_value", "horizon", "false_alarm")]
    assert figures == pytest.approx([3.467952, 10, 0.05], abs=1e-6)
    row = {"rr": 2, "power": 0.685063, "time_to_signal": 4.130986, "length": 5.979354}
    assert found["performance"] == [pytest.approx(row, abs=2e-6)]
    assert "limits" not in found


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ("maxsprt --design expected --looks 2,5,10,20", {"looks": [2, 5, 10, 20], "horizon": 20}),
        (
            "maxsprt --design controls --ratio 2 --horizon 40 --spending power --rho 2 "
            "--rr 2 --rr 3",
            {"ratio": 2, "horizon": 40, "spending": {"type": "power", "rho": 2}, "rr": [2, 3]},
        ),
        (
            "maxsprt --design historical --history-cases 20 --horizon 20 --min-events 2",
            {"history_cases": 20, "horizon": 20, "min_events": 2},
        ),
        (
            "bayes --design controls --prior '{a: 2, b: 3}' --normalised --null-rr 1.2",
            {"prior": {"a": 2, "b": 3}, "normalised": True, "null_rr": 1.2},
        ),
        (
            "rare-event --design two-period --baseline-cases 1 --baseline-patients 90 --no-mid-p",
            {"baseline_cases": 1, "baseline_patients": 90, "mid_p": False},
        ),
        (
            "rare-event --design two-period --baseline-cases 0 --baseline-patients 9 --mid-p false",
            {"baseline_cases": 0, "baseline_patients": 9, "mid_p": False},
        ),
        (
            "curtailed --design cohort --risk .1 --rr 3 --power .9",
            {"risk": 0.1, "rr": 3, "power": 0.9},
        ),
        (
            "umpbt --design controls --risk-window 1,7 --control-window '[8, 21]'",
            {"risk_window": [1, 7], "control_window": [8, 21]},
        ),
        (
            "bayes --design reports --horizon 9 --strata '{age: [18]}'",
            {"horizon": 9, "strata": {"age": [18]}},
        ),
        ("sprt --design expected --rr 2 --looks 5,9", {"rr": 2, "batches": [5, 9]}),
    ],
)
def test_flags_mean_what_settings_do(line, settings):
    method, _, design = line.split()[:3]
    expected = monitor.plan(method, design, **settings)
    assert printed(line) == expected.as_dict()
    text = plan(line).stdout
    assert expected.description in text
    assert f"{expected.performance[0].power:.6g}" in text


def test_a_group_plan_can_be_made_continuous():
    line = "maxsprt --design expected --horizon 14.75176 --looks 5 --rr 2 --to-continuous"
    found = printed(line)
    assert found["limits"] == [8, 12, 16, 20, 24]
    assert f"{found['continuous']['performance'][0]['time_to_signal']:.6g}" in plan(line).stdout


def test_normal_data_need_only_the_looks():
    line = "obrien-fleming --design two-sample --looks 4 --alpha 0.025"
    assert printed(line)["critical_z"] == pytest.approx([4.049, 2.863, 2.337, 2.024], abs=1e-3)
    assert "effect to signal" in plan(f"{line} --horizon 80 --effect 0.5").stdout


def test_a_config_shows_each_watchs_methods_side_by_side(config):
    family, single = printed(f"{config} --rr 1.5")
    assert family["watches"] == ["h1n1/H1N1 vaccine/headache", "h1n1/H1N1 vaccine/fainting"]
    assert family["methods"]["bayes"]["false_alarm"] == pytest.approx(0.104777, abs=1e-6)
    assert [found["performance"][0]["rr"] for found in family["methods"].values()] == [1.5, 1.5]
    assert printed(f"{config} --rr 1.5 --watch fever") == [single]
    assert f"any method that alerts is {family['false_alarm']:.6g}" in plan(str(config)).stdout


def test_a_method_that_does_not_alert_is_left_out_of_the_combined_false_alarm(config):
    both = printed(str(config))[0]["false_alarm"]
    config.write_text(CONFIG.replace("{type: bayes}", "{type: bayes, alert: false}"))
    alone = printed("maxsprt --design controls --horizon 251 --min-events 4")["false_alarm"]
    assert printed(str(config))[0]["false_alarm"] == pytest.approx(alone)
    assert alone < both


def test_a_calibrated_method_reports_its_false_alarm_under_the_systematic_error(config):
    rule = "horizon: 40, spending: {type: power, rho: 1}, calibrate: {mean: 0.2, sd: 0.2}"
    config.write_text(CONFIG.replace("horizon: 10}", f"{rule}}}\n      bayes: {{type: bayes}}"))
    (both,) = printed(f"{config} --watch fever --batches 4")
    calibrated, plain = both["methods"].values()

    def false_alarm_at(rr):
        paths = np.ones(1)
        for limit in calibrated["limits"]:
            paths = np.convolve(paths, stats.poisson.pmf(np.arange(limit), 10 * rr))[:limit]
        return 1 - paths.sum()

    mixed = stats.norm(0.2, 0.2).expect(lambda x: false_alarm_at(np.exp(x)), lb=-2, ub=2.4)
    assert calibrated["false_alarm"] == pytest.approx(mixed, abs=1e-8)
    assert any("systematic error" in note for note in calibrated["assumptions"])
    assert both["false_alarm"] == pytest.approx(mixed + plain["false_alarm"])
    assert not both["exact"]


def test_a_picture_is_written_in_the_format_of_its_name(config, tmp_path):
    printed(f"sprt --design expected --rr 2 --plot {tmp_path / 'one.png'}")
    printed(f"{config} --watch 'h1n1/H1N1 vaccine/headache' --plot {tmp_path / 'both.svg'}")
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")
    assert "bayes (false alarm 0.105)" in (tmp_path / "both.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("maxsprt --horizon 10", "--design is missing"),
        ("maxspt --design expected", 'Did you mean "maxsprt"'),
        ("maxsprt --design expected --horizon ten", 'horizon cannot be "ten"'),
        ("maxsprt --design expected --horizon 5 --to-continuous", "group looks"),
        ("maxsprt --design expected --horizon 5 --plot plan.bmp", ".png, .svg or .pdf"),
        ("maxsprt --design expected --horizon 5 --plot {config}/plan.png", "cannot be written"),
        ("pocock --design one-sample --looks 3 --rr 2", "--rr does not apply"),
        ("{config} --horizon 5", "--horizon does not apply"),
        ("{config} --watch fevr", 'Did you mean "fever"'),
        ("{config} --plot plan.png", "--watch"),
    ],
)
def test_bad_usage_exits_with_2_and_prints_no_result(line, message, config):
    result = plan(line.format(config=config))
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
