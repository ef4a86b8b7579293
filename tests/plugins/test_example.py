"""The example plugin, installed as a package of its own and found by entry point."""

import json
import os
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest

from monitor.plugin import DeliveryError, FeedError
from monitor.testing import FeedDriver, configure, sample_alert

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"

CONFIG = """
feeds:
  weekly: {type: journal, path: counts.jsonl, every: 10s}
notifiers:
  archive: {type: folder, path: alerts}
watches:
  fever:
    product: A
    event: fever
    feed: weekly
    design: {type: expected}
    methods: {primary: {type: maxsprt, horizon: 10}}
    notify: [archive]
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    subprocess.run([*pip, *offline, "--target", target, EXAMPLE], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(target)
        yield target


def plugin(kind, name):
    return entry_points(group=f"aemonitor.{kind}")[name].load()


def test_the_feed_offers_each_finished_line_once(installed, tmp_path):
    journal = tmp_path / "counts.jsonl"
    feed = FeedDriver(configure(plugin("feeds", "journal"), {"path": journal.name}, tmp_path))
    journal.write_text("1\n2")
    feed.poll()
    assert feed.waiting == ["The last line of counts.jsonl is not finished."]
    journal.write_text("1\n22\n")
    feed.poll()
    feed.poll()
    assert [item.contents for item in feed.taken] == [(b"1\n",), (b"22\n",)]
    journal.write_text("")
    with pytest.raises(FeedError, match="has shrunk"):
        feed.poll()


def test_the_notifier_leaves_one_file_however_often_it_is_retried(installed, tmp_path):
    notifier = configure(plugin("notifiers", "folder"), {"path": "alerts"}, tmp_path)
    (tmp_path / "alerts").write_text("in the way")
    with pytest.raises(DeliveryError):
        notifier.send(sample_alert())
    (tmp_path / "alerts").unlink()
    notifier.send(sample_alert())
    notifier.send(sample_alert())
    [path] = (tmp_path / "alerts").iterdir()
    assert path.read_text().startswith("Safety signal")


def test_the_service_runs_both_from_a_config(installed, tmp_path):
    (tmp_path / "aemonitor.yaml").write_text(CONFIG)
    command = [Path(sys.executable).with_name("aemonitor"), "run", tmp_path / "aemonitor.yaml"]
    for period, cases in ((1, 0), (2, 20)):
        row = {"period": period, "product": "A", "event": "fever", "cases": cases, "expected": 1}
        with (tmp_path / "counts.jsonl").open("a") as journal:
            print(json.dumps(row), file=journal)
        subprocess.run([*command, "--once"], env=os.environ | {"PYTHONPATH": installed}, check=True)
    [alert] = (tmp_path / "alerts").iterdir()
    assert alert.read_text().startswith("Safety signal: fever after A")


RULES = """
feeds:
  weekly: {type: files, path: "*.csv", complete_after: 0}
notifiers:
  console: {type: log}
defaults: {product: A, event: fever, feed: weekly, design: expected}
watches:
  plain: {methods: {primary: {type: maxsprt, horizon: 10}}}
  scored: {methods: {primary: {type: z-limit, z: 2.5, horizon: 10}}}
"""


def aemonitor(*words, plugin=None, status=0):
    """The command as a process, which has the plugin only if it is given."""
    path = os.pathsep.join(filter(None, [plugin and str(plugin), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "monitor", *map(str, words)]
    env = os.environ | {"PYTHONPATH": path}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def test_the_rule_is_found_by_its_entry_point_and_planned(installed):
    flags = ["--design", "expected", "--horizon", 4, "--z", 2.5, "--batches", 1, "--json"]
    found = json.loads(aemonitor("plan", "z-limit", *flags, plugin=installed).stdout)
    # 4 + 2.5 * 2 is 9, and R's ppois(9, 4, lower.tail = FALSE) is 0.008132243.
    assert (found["limits"], found["false_alarm"]) == ([10], pytest.approx(0.008132243))


def test_a_watch_whose_rule_has_gone_fails_alone_and_catches_up_later(installed, tmp_path):
    config = tmp_path / "aemonitor.yaml"
    config.write_text(RULES)
    assert "z-limit" in aemonitor("check", config, status=2).stderr  # it has never been installed

    def week(number, cases, **options):
        row = f"period,product,event,cases,expected\n{number},A,fever,{cases},1\n"
        (tmp_path / f"{number}.csv").write_text(row)
        aemonitor("run", config, "--once", **options)

    week(1, 1, plugin=installed)
    week(2, 12, status=1)
    watches = json.loads(aemonitor("status", config, "--json").stdout)["watches"]
    assert [(one["watch"], one["looks"]) for one in watches] == [("plain", 2), ("scored", 1)]
    assert "no-plugin" in [spot["cause"] for spot in watches[1]["blind_spots"]]
    [difference] = json.loads(aemonitor("verify", config, "--json", status=1).stdout)["differences"]
    assert "not installed" in difference
    aemonitor("plan", config, "--watch", "plain")
    assert "whose plugin is missing" in aemonitor("report", config).stdout

    week(3, 1, plugin=installed)
    looks = json.loads(aemonitor("looks", config, "scored", "--json", plugin=installed).stdout)
    assert [look["decision"] for look in looks] == ["continue", "signal", "stopped"]
    aemonitor("verify", config, plugin=installed)
