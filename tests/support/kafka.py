"""librdkafka's mock cluster, which speaks the real protocol on loopback.

    with KafkaCluster() as cluster:
        cluster.produce("reports", b'{"cases": 1}')
        feed = {"type": "kafka", "brokers": cluster.address, "topic": "reports"}

A topic comes into being with its first message, and has four partitions.
"""

import time

import pytest


class KafkaCluster:
    def __init__(self):
        self._kafka = pytest.importorskip("confluent_kafka")
        # The cluster lives as long as the client that asked for it.
        self._producer = self._kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
        [broker] = self._producer.list_topics(timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"

    def produce(self, topic, *values, partition=0, **details):
        for value in values:
            self._producer.produce(topic, value, partition=partition, **details)
        assert self._producer.flush(30) == 0

    def committed(self, topic, partition=0, group="aemonitor", wait=0):
        """The group's offset, or None if it has committed none within `wait` seconds."""
        consumer = self._kafka.Consumer({"bootstrap.servers": self.address, "group.id": group})
        give_up = time.monotonic() + wait
        try:
            while True:
                [found] = consumer.committed([self._kafka.TopicPartition(topic, partition)], 30)
                if found.offset >= 0 or time.monotonic() >= give_up:
                    return found.offset if found.offset >= 0 else None
                time.sleep(0.02)
        finally:
            consumer.close()

    def stop(self):
        self._producer = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
