"""Each method on each design that it claims, through the planning page, `plan`, `check` and `run`.

The example plugin's rule and a design that is only registered here are among them.
"""

import html
import json
import math
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import monitor
from monitor.cli import plan_flags
from monitor.cli.main import main
from monitor.designs import DESIGNS, CountDesign
from monitor.methods import installed
from monitor.plugin import Evidence, Limits
from monitor.reporting import plan_job, planner
from tests.support.cases import table
from tests.support.site import watch
from tests.support.trial_design import Screening

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(DESIGNS, "screening", Screening)
    monkeypatch.syspath_prepend(EXAMPLE)
    from aemonitor_example.z_limit import ZLimit

    monkeypatch.setattr(installed, "_plugins", lambda: {"z-limit": ZLimit})
    # The command's flags are made when it is imported, and the page's own process has neither.
    for module in plan_flags.__name__, "monitor.cli.plan":
        monkeypatch.delitem(sys.modules, module, raising=False)
    monkeypatch.setattr(planner, "_run", lambda ask: json.dumps(plan_job.answer(**json.loads(ask))))
    yield
    for module in plan_flags.__name__, "monitor.cli.plan":
        sys.modules.pop(module, None)


def a_large_excess(design):
    if not issubclass(design, CountDesign):
        return [row for week in range(4) for row in table(f"w{week}", 7 * week, 40, 10, 10, 200)]
    amounts = {"controls": 5, "expected": 5, "patients": 500, "person_time": 10_000}
    return [{"period": n, "product": "vax", "event": "rash", "cases": 45} | amounts for n in (1, 2)]


def planned(watch):
    settings = watch["design"] | watch["methods"]["primary"]
    flags = [f"--{key.replace('_', '-')}={settings[key]}" for key in settings if key != "type"]
    words = ["plan", settings["type"], "--design", watch["design"]["type"], *flags, "--json"]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("name", [*DESIGNS, "screening"])
def test_each_method_works_on_each_design_that_it_claims(sqlite_site, name):
    design, watches = DESIGNS[name], {}
    methods = [key for key, kind in installed.method_types().items() if name in kind.designs]
    with sqlite_site.serve() as client:
        for method in methods:
            page = client.get("/plan", params={"design": name, "method": method})
            assert page.status_code == 200, method
            text = html.unescape(re.search('<pre id="yaml">(.*?)</pre>', page.text, re.S)[1])
            watch = yaml.safe_load(text)["watches"]["planned"]
            assert (watch["design"]["type"], watch["methods"]["primary"]["type"]) == (name, method)
            found = planned(watch)
            assert 0 < found["false_alarm"] < min(0.1, found["performance"][-1]["power"]), method
            watches[method] = watch | {"product": "vax", "event": "rash", "feed": "f"}

    records = "counts" if issubclass(design, CountDesign) else "cases"
    feeds = {"f": {"type": "files", "path": "inbox/*", "records": records}}
    sqlite_site.configure(feeds=feeds, watches=watches)
    sqlite_site.cli("check")
    sqlite_site.drop("1.csv", a_large_excess(design))
    assert sqlite_site.once().failures == []
    signals = sqlite_site.alerts("signal.raised")
    assert sorted(signal["watch"] for signal in signals) == sorted(methods)
    assert all(signal["caveats"] and signal["false_alarm"] < 0.1 for signal in signals)
    sqlite_site.cli("report")


@pytest.mark.parametrize("method", ["maxsprt", "bayes", "sprt", "z-limit"])
def test_a_new_design_is_planned_by_its_own_null(method):
    """A coverage of a quarter is the same null as three controls for each case."""
    settings = {"horizon": 80, "rr": [2, 3]}
    new = monitor.plan(method, "screening", coverage=0.25, **settings)
    same = monitor.plan(method, "controls", ratio=3, **settings)
    assert new.false_alarm == pytest.approx(same.false_alarm, rel=1e-12)
    assert [one.power for one in new.performance] == pytest.approx(
        [p.power for p in same.performance]
    )


def test_a_design_that_leaves_out_what_a_plan_needs_cannot_be_made():
    facts = {key: value for key, value in vars(Screening).items() if callable(value)}
    del facts["rate_at"]
    with pytest.raises(TypeError, match="rate_at"):
        type("Unfinished", Screening.__bases__, facts | {"__module__": __name__})(type="x")


def faulty(monkeypatch, **changes):
    """The example's rule, with some of its parts replaced."""
    rule = installed.method_types()["z-limit"]
    for name, part in changes.items():
        monkeypatch.setattr(rule, name, part)
    return {"type": "z-limit", "horizon": 20}


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"read": lambda *_: Evidence(math.inf, 3, {})}, "cannot be stored"),
        ({"read": lambda *_: Evidence(1, 3, {"when": object()})}, "cannot be stored"),
        ({"read": lambda *_: Evidence(1, 3, {"cases": -1})}, "the look's own `cases`"),
        ({"boundary": lambda *_: Limits(7.3)}, "must give Limits"),
        ({"read": lambda *_: Evidence(np.float64(1), 3, {"over": np.True_})}, None),
    ],
)
def test_a_rule_that_gives_bad_results_fails_its_own_watch(sqlite_site, monkeypatch, changes, told):
    methods = {"plugin": faulty(monkeypatch, **changes), "own": {"type": "maxsprt", "horizon": 20}}
    common = {"product": "vax", "event": "rash", "feed": "weekly", "design": "expected"}
    sqlite_site.configure(
        watches={key: common | {"methods": {"m": methods[key]}} for key in methods}
    )
    sqlite_site.drop("1.csv", a_large_excess(DESIGNS["expected"]))
    failures = sqlite_site.once().failures
    assert [told in failure for failure in failures] == [True] * bool(told)
    signalled = {signal["watch"] for signal in sqlite_site.alerts("signal.raised")}
    assert signalled == ({"own"} if told else {"own", "plugin"})


def test_a_rule_that_cannot_describe_itself_is_refused_before_it_signals(sqlite_site, monkeypatch):
    method = faulty(monkeypatch, describe=lambda *_: 1 / 0)
    sqlite_site.configure(watches={"w": watch(methods={"m": method})})
    assert "`describe`" in sqlite_site.cli("check", status=2).output


def test_a_rule_whose_setting_has_the_name_of_a_designs_is_not_loaded():
    class Clashing(installed.method_types()["z-limit"]):
        ratio: float = 1

    loaded = installed._load(SimpleNamespace(name="z-limit", load=lambda: Clashing))
    with pytest.raises(ValueError, match="its setting `ratio`"):
        loaded(type="z-limit")


@pytest.mark.parametrize(
    "call",
    [lambda: monitor.compare("expected", {"a": "maxsprt"}), lambda: monitor.plan(dict, "expected")],
)
def test_a_name_or_a_class_in_the_place_of_an_object_is_an_input_error(call):
    with pytest.raises(monitor.InputError):
        call()
