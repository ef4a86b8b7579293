import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.http import HttpServer, Reply
from tests.support.receivers import alarming, webhook
from tests.support.site import FEEDS, eventually, watch

DEPLOY = Path(__file__).parents[2] / "deploy"

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")


def scrape(client):
    """Each sample, by its name without the prefix and its label values in the labels' order."""
    return {
        (sample.name.removeprefix("aemonitor_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }


def test_metrics_tell_what_an_earlier_process_left_in_the_database(site):
    with HttpServer(default=Reply(500)) as hook:
        site.configure(
            feeds=FEEDS | {"lost": {"type": "files", "path": "nowhere/*"}},
            notifiers={"hook": webhook(hook, types="signal.raised")},
            watches={"h1n1": watch(), "idle": watch(product="B")},
        )
        site.drop("week-1.csv", alarming())
        site.drop("wrong.csv", "period,cases\n1,many\n")
        site.once()
        site.clock.jump(hours=1)
        with site.serve() as client:
            poll, data = (
                (f"feed_last_{what}_timestamp_seconds", "weekly") for what in ("poll", "data")
            )
            eventually(lambda: (now := scrape(client)).get(poll, 0) - now[data] > 3599)
            found = scrape(client)
            assert "h1n1" not in client.get("/metrics").text
    assert 3600 < found["oldest_pending_delivery_age_seconds", "hook"] < 4000
    expected = {
        ("watches", "signal"): 1,
        ("watches", "no-data"): 1,
        ("deliveries", "hook", "pending"): 1,
        ("deliveries", "hook", "failed"): 0,
        ("troubles", "feed.failing"): 1,
        ("troubles", "feed.stale"): 0,
        ("feed_rejected_batches", "weekly"): 1,
        ("backlog_watches",): 0,
        ("config_reload_failed",): 0,
    }
    assert {key: found[key] for key in expected} == expected


def test_data_that_wait_to_be_judged_show_as_backlog(site, monkeypatch):
    monkeypatch.setattr("monitor.service.pipeline.judge_all", lambda *_: None)
    site.drop("week-1.csv", alarming())
    site.once()
    site.clock.jump(hours=1)
    with site.serve() as client:
        found = scrape(client)
    assert found["backlog_watches",] == 1
    assert 3600 < found["backlog_age_seconds",] < 4000


@needs_promtool
def test_the_rules_pass_their_tests_and_name_only_metrics_that_exist(sqlite_site):
    rules = DEPLOY / "prometheus-rules.yaml"
    with sqlite_site.serve() as client:
        text = client.get("/metrics").text
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    subprocess.run(["promtool", "test", "rules", rules.with_suffix(".test.yaml")], check=True)
    served = set(re.findall(r"# TYPE (\w+)", text))
    assert set(re.findall(r"aemonitor_\w+", rules.read_text())) <= served
