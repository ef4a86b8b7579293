import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from monitor.plugin import FeedError
from monitor.testing import FeedDriver, configure
from monitor_plugins.feeds.kafka import KafkaFeed
from tests.support.kafka import KafkaCluster


@pytest.fixture
def cluster():
    with KafkaCluster() as cluster:
        yield cluster


def driver(cluster, **settings):
    settings = {"brokers": cluster.address, "topic": "reports"} | settings
    return FeedDriver(configure(KafkaFeed, settings))


@pytest.fixture
def feed(cluster):
    with driver(cluster) as feed:
        yield feed


def values(taken):
    return [item.contents[0] for item in taken]


def test_each_message_is_a_batch_that_can_be_set_aside_alone(cluster, feed):
    cluster.produce("reports", b"a", b"\xff", None, b"a", headers={"Content-Type": "text/csv"})
    taken = feed.poll()
    assert values(taken) == [b"a", b"\xff", b"a"]
    assert [item.batch.name for item in taken] == ["reports/0/0", "reports/0/1", "reports/0/3"]
    assert all(item.batch.skip_if_bad for item in taken)
    assert taken[0].batch.documents[0].media_type == "text/csv"
    assert feed.poll() == []
    cluster.produce("reports", b"b")
    assert values(feed.poll()) == [b"b"]


def test_partitions_are_merged_by_time_across_chunks(cluster, feed, monkeypatch):
    monkeypatch.setattr("monitor_plugins.feeds.kafka_client._CHUNK_MESSAGES", 2)
    for number, partition in enumerate([2, 0, 0, 0, 1, 2, 2, 0, 1]):
        cluster.produce("reports", b"%d" % number, partition=partition, timestamp=1000 + number)
    assert values(feed.poll()) == [b"%d" % number for number in range(9)]


def test_after_a_crash_before_the_commit_reading_goes_on_from_the_cursor(cluster, feed):
    cluster.produce("reports", b"a", b"b", b"c")
    feed.poll(stop_after=lambda batch: batch.name == "reports/0/1")
    feed.restart()
    assert cluster.committed("reports") is None
    with driver(cluster) as successor:  # it knows no keys, so only the cursor prevents repeats
        successor.cursor = feed.cursor
        assert values(successor.poll()) == [b"c"]
        assert cluster.committed("reports", wait=10) == 3


def test_instances_take_turns(cluster, feed):
    with driver(cluster) as other:
        for number, (now, then) in enumerate([(feed, other), (other, feed)] * 2):
            cluster.produce("reports", b"%d" % number)
            assert values(now.poll()) == [b"%d" % number]
            then.cursor = now.cursor


def test_an_empty_store_reads_from_the_start_whatever_the_group_committed(cluster, feed):
    cluster.produce("reports", b"a")
    feed.poll()
    assert cluster.committed("reports", wait=10) == 1
    with driver(cluster) as fresh:
        assert values(fresh.poll()) == [b"a"]


def test_messages_deleted_before_they_were_read_are_reported(cluster, feed):
    cluster.produce("reports", b"first")
    feed.poll()
    for _ in range(8):  # the mock keeps 5 MiB of a partition
        cluster.produce("reports", bytes(900_000))
    kept = len(feed.poll())
    [error] = feed.rejected
    assert f"Kafka deleted offsets 1 to {8 - kept} before they were read" in str(error)
    assert feed.cursor["offsets"]["0"] == 9


def test_a_topic_that_was_made_anew_is_reported_and_read_from_its_start(cluster, feed):
    cluster.produce("reports", b"a")
    feed.cursor = {"topic": "reports", "offsets": {"0": 50}}
    assert values(feed.poll()) == [b"a"]
    assert "no longer reaches offset 50" in str(feed.rejected[0])


def test_a_missing_topic_is_an_error(feed):
    with pytest.raises(FeedError, match="Unknown topic"):
        feed.poll()


def test_a_broker_that_goes_down_is_an_error(cluster):
    cluster.produce("reports", b"a")
    with driver(cluster, timeout="2s") as feed:
        feed.poll()
        assert cluster.committed("reports", wait=10) == 1
        cluster.stop()
        with pytest.raises(FeedError, match=r"Kafka cannot be read.*Connection refused"):
            feed.poll()


def test_the_process_can_end_though_the_broker_died_before_the_commit():
    # A process of its own, since the abandoned client would go on calling the broker's port.
    script = """
from monitor.plugin import Poll
from monitor_plugins.feeds.kafka import KafkaFeed
from tests.support.kafka import KafkaCluster

cluster, poll = KafkaCluster(), Poll()
cluster.produce("reports", b"a")
for batch in KafkaFeed(brokers=cluster.address, topic="reports").poll(poll):
    cluster.stop()
poll.memory["reader"].close()
"""
    pytest.importorskip("confluent_kafka")
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[3], timeout=60
    )
    assert ended.returncode == 0


def test_a_bad_option_is_named_without_its_value(cluster):
    with pytest.raises(FeedError, match=r"security\.protocol") as caught:
        driver(cluster, options={"security.protocol": "s3cr3t"}).poll()
    assert "s3cr3t" not in str(caught.value)


def test_a_missing_client_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(ValidationError, match=r"aemonitor\[kafka\]"):
        configure(KafkaFeed, {"brokers": "127.0.0.1:9092", "topic": "reports"})
