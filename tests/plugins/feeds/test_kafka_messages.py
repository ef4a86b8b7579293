"""Messages that cannot be read as they are, through the service and the table format."""

import json
import struct
from contextlib import closing

import pytest

from monitor.plugin import FeedError
from monitor.service import pipeline
from monitor.service.feeding import intake
from monitor.testing import FeedDriver, configure
from monitor_plugins.feeds.kafka import KafkaFeed
from tests.support.http import HttpServer, Reply
from tests.support.kafka import KafkaCluster
from tests.support.site import Site, watch

WRONG = {"columns": {"cases": "count"}}


@pytest.fixture
def cluster():
    with KafkaCluster() as cluster:
        yield cluster


@pytest.fixture
def run(tmp_path, cluster):
    """One run of the service with these settings of the feed."""

    def run(**settings):
        feed = {"type": "kafka", "brokers": cluster.address, "topic": "counts", "failing_after": 1}
        run.site.configure(
            feeds={"stream": feed | settings},
            watches={"w": watch(product="A", event="E", feed="stream")},
        )
        return run.site.once()

    run.site = Site(tmp_path)
    return run


def message(period, **changes):
    row = {"period": period, "product": "A", "event": "E", "cases": 1, "controls": 1}
    return json.dumps(row | changes).encode()


def periods(site):
    return [int(look["period"]) for look in site.looks()]


def rejected(site):
    return [alert["name"] for alert in site.alerts("feed.rejected")]


@pytest.mark.parametrize("fault", ["columns", "encoding", "a column that the design needs"])
def test_a_wrong_setting_fails_the_feed_and_nothing_is_lost(cluster, run, fault):
    rows = (message(n).replace(b"controls", b"others") for n in range(1, 6))
    cluster.produce("counts", *rows, None, b"[]")
    wrong = {"columns": WRONG, "encoding": {"encoding": "utf-32"}}.get(fault, {})
    for _ in range(2):
        assert "No message from counts/0/0 on could be read" in run(**wrong).failures[0]
    assert len(run.site.alerts("feed.failing")) == 1
    assert rejected(run.site) == periods(run.site) == []
    assert run(columns={"controls": "others"}).failures == []
    assert periods(run.site) == [1, 2, 3, 4, 5]
    assert len(run.site.alerts("feed.recovered")) == 1


def test_a_setting_that_goes_wrong_later_does_not_lose_even_the_first_message(cluster, run):
    cluster.produce("counts", message(1))
    run()
    cluster.produce("counts", message(2))
    assert 'no column "count"' in str(run(**WRONG).bad_input[0])
    run()
    assert periods(run.site) == [1, 2]


def test_a_bad_last_message_is_told_once_and_does_not_hold_up_the_next(cluster, run):
    cluster.produce("counts", message(1), message(2, cases=-1))
    assert run().failures == run().failures == []
    assert rejected(run.site) == ["counts/0/1"]
    cluster.produce("counts", message(3), partition=1)
    run()
    assert (periods(run.site), rejected(run.site)) == ([1, 3], ["counts/0/1"])
    assert run(**WRONG).bad_input == []  # so the cursor has passed it


def test_a_long_run_of_bad_messages_is_skipped_only_if_allowed_and_can_be_read_again(cluster, run):
    renamed = [message(n).replace(b"cases", b"count") for n in (1, 2, 3)]
    cluster.produce("counts", *renamed, message(4))
    assert "raise max_skipped" in run(max_skipped=2).failures[0]
    assert periods(run.site) == []
    assert len(run(max_skipped=3).bad_input) == 3
    assert run.site.looks()[-1]["cases"] == 1
    for _ in range(2):
        result = run(reread=1, **WRONG)
        assert (result.failures, result.bad_input) == ([], [])
        assert run.site.looks()[-1]["cases"] == 4


def test_a_crash_before_a_bad_message_is_recorded_loses_no_notice(cluster, run, monkeypatch):
    cluster.produce("counts", message(1))
    run()
    cluster.produce("counts", b"{", message(2))

    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, run.site.runtime() as runtime:
        patch.setattr(intake, "reject", crash)
        poller = pipeline.poller(runtime, runtime.config.feeds["stream"])
        with closing(poller), pytest.raises(KeyboardInterrupt):
            poller.poll()
    run()
    assert rejected(run.site) == ["counts/0/1"]
    assert [look["cases"] for look in run.site.looks()] == [1, 2]


def framed(schema, data):
    return struct.pack(">bI", 0, schema) + data


DAY = {"type": "int", "logicalType": "date"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 3}
TYPES = {"period": DAY, "product": "Vaccine", "cases": ["null", "long"], "expected": DECIMAL}
RECORD = {
    "type": "record",
    "name": "Count",
    "fields": [{"name": name, "type": kind} for name, kind in TYPES.items()],
}
SCHEMAS = {
    "/schemas/ids/1": {
        "schema": json.dumps(RECORD),
        "references": [{"name": "Vaccine", "subject": "vaccine", "version": 2}],
    },
    "/subjects/vaccine/versions/2": {
        "schema": json.dumps({"type": "enum", "name": "Vaccine", "symbols": ["A", "B"]})
    },
    "/schemas/ids/2": {"schemaType": "JSON", "schema": "{}"},
    "/schemas/ids/3": {"schemaType": "PROTOBUF", "schema": "message Count {}"},
}
# By hand from Avro's specification: day 10, the second symbol, the second type with 31, and 1234.
AVRO = bytes([20, 2, 2, 62, 4, 0x04, 0xD2])


def registry(request):
    return Reply(body=SCHEMAS[request.path]) if request.path in SCHEMAS else Reply(404)


def driver(cluster, **settings):
    settings |= {"brokers": cluster.address, "topic": "counts"}
    return FeedDriver(configure(KafkaFeed, settings))


def test_framed_json_needs_no_registry_and_wide_text_is_not_taken_for_a_frame(cluster, run):
    wide = [
        message(2).decode().encode("utf-16-be"),
        f"\ufeff{message(3).decode()}".encode("utf-32-be"),
    ]
    cluster.produce("counts", framed(100_001, message(1)), *wide, framed(1, AVRO))
    [error] = run().bad_input
    assert "give the feed a `schema_registry`" in str(error)
    assert periods(run.site) == [1, 2, 3]


def test_avro_is_read_by_the_schema_in_the_registry(cluster):
    bad = [framed(3, b"\0\x08\x01"), framed(9, AVRO), framed(1, AVRO[:-1]), framed(1, AVRO * 2)]
    cluster.produce("counts", framed(1, AVRO), *bad, framed(2, b"[{}]"))
    with HttpServer(default=registry) as server:
        login = {"url": server.url, "username": "key", "password": "s3cr3t"}
        with driver(cluster, schema_registry=login) as feed:
            row, plain = (json.loads(item.contents[0]) for item in feed.poll())
    assert row == {"period": "1970-01-11", "product": "B", "cases": 31, "expected": 1.234}
    assert plain == [{}]
    reasons = ["Protobuf cannot", "does not have schemas/ids/9", "does not fit", "does not fit"]
    assert all(why in str(error) for why, error in zip(reasons, feed.rejected, strict=True))
    assert [request.path for request in server.requests].count("/schemas/ids/1") == 1
    assert server.requests[0].headers["authorization"] == "Basic a2V5OnMzY3IzdA=="


@pytest.mark.parametrize("failure", [Reply(503), Reply(401), Reply(body="<html>")])
def test_a_registry_that_fails_skips_nothing(cluster, failure):
    cluster.produce("counts", framed(1, AVRO), message(2))
    with (
        HttpServer(failure, default=registry) as server,
        driver(cluster, schema_registry={"url": server.url}) as feed,
    ):
        with pytest.raises(FeedError, match="The schema registry"):
            feed.poll()
        assert len(feed.poll()) == 2
