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
