"""Feeds with cursors, through the real command, the table format and the store."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import yaml

from tests.support.http import HttpServer, Reply
from tests.support.kafka import KafkaCluster


def row(period, cases):
    return {"period": period, "product": "A", "event": "fever", "cases": cases, "expected": 1.125}


class Service:
    def __init__(self, folder, feed, hook):
        self.config = folder / "aemonitor.yaml"
        watch = {
            "product": "A",
            "event": "fever",
            "feed": "source",
            "design": {"type": "expected"},
            "methods": {"primary": {"type": "maxsprt", "horizon": 10}},
            "notify": ["hook"],
        }
        config = {
            "feeds": {"source": feed | {"every": "1m"}},
            "notifiers": {"hook": {"type": "webhook", "url": hook.url}},
            "watches": {"fever": watch},
        }
        self.config.write_text(yaml.safe_dump(config))

    def run_once(self, status=0):
        done = self._command("run", "--once")
        assert done.returncode == status, done.stderr

    def cases_at_each_look(self):
        return [look["cases"] for look in json.loads(self._command("looks", "--json").stdout)]

    def _command(self, name, option):
        command = [Path(sys.executable).with_name("aemonitor"), name, self.config, option]
        return subprocess.run(command, capture_output=True, text=True)


def test_a_web_resource_that_is_revised_and_restored_ends_at_its_first_values(tmp_path):
    replies = [Reply(body=[row(1, cases)]) for cases in (1, 2, 1)]
    with HttpServer(*replies) as source, HttpServer() as hook:
        service = Service(tmp_path, {"type": "http", "url": source.url}, hook)
        for _ in replies:
            service.run_once()
    assert service.cases_at_each_look() == [1, 2, 1]


def test_rows_of_a_query_are_counted_once_across_restarts(tmp_path):
    feed = {
        "type": "sql",
        "url": "sqlite:///source.db",
        "query": "SELECT * FROM counts WHERE day >= :cursor",
        "cursor_column": "day",
        "start": "2000-01-01",
    }
    with closing(sqlite3.connect(tmp_path / "source.db")) as source, HttpServer() as hook:
        source.execute("CREATE TABLE counts (period, product, event, cases, expected, day)")
        service = Service(tmp_path, feed, hook)
        for period in (1, 2):
            values = [*row(period, 1).values(), "2024-01-08"]
            source.execute("INSERT INTO counts VALUES (?, ?, ?, ?, ?, ?)", values)
            source.commit()
            service.run_once()
    assert service.cases_at_each_look() == [1, 2]


def test_a_bad_kafka_message_is_reported_once_and_its_neighbours_count(tmp_path):
    with KafkaCluster() as cluster, HttpServer() as hook:
        rows = [row(1, 1), row(2, -1), row(3, 1)]
        cluster.produce("counts", *(json.dumps(one).encode() for one in rows))
        feed = {"type": "kafka", "brokers": cluster.address, "topic": "counts"}
        service = Service(tmp_path, feed, hook)
        service.run_once(status=2)
        service.run_once()
    assert service.cases_at_each_look() == [1, 2]
    [notice] = (request.json() for request in hook.requests)
    assert (notice["type"], notice["data"]["name"]) == ("feed.rejected", "counts/0/1")
