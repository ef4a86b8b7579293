"""The calls to confluent-kafka, which is imported only when a kafka feed is polled."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from monitor.plugin import FeedError, quoted
from monitor_plugins.feeds.time_limit import TimeLimit

T = TypeVar("T")

# What is held in memory for each partition while the partitions are merged.
_CHUNK_MESSAGES = 1000
_CHUNK_BYTES = 4 * 2**20

_CLOSE_SECONDS = 2
_DEFAULTS = {"client.id": "aemonitor", "fetch.wait.max.ms": "50", "log_level": "0"}
_REQUIRED = {
    "enable.auto.commit": "false",
    "enable.partition.eof": "true",
    "auto.offset.reset": "error",  # never skip messages silently
}


class TopicEntry(NamedTuple):
    """What an offset holds. A tombstone, or the marker that ends a transaction, has no value."""

    partition: int
    offset: int
    time: int = 0
    value: bytes | None = None
    media_type: str | None = None


class TopicReader:
    """A consumer that reads one partition at a time, from the offset it is given."""

    def __init__(
        self,
        brokers: Sequence[str],
        topic: str,
        group: str,
        options: Mapping[str, str],
        seconds: float,
        limit: TimeLimit,
    ) -> None:
        self._topic, self._seconds, self._limit = topic, seconds, limit
        self._secrets = [value for value in options.values() if value]
        self._errors: list[KafkaError] = []
        settings = {**_DEFAULTS, **options, **_REQUIRED, "error_cb": self._errors.append}
        with self._explained("Check options."):
            self._consumer = Consumer(
                {**settings, "bootstrap.servers": ",".join(brokers), "group.id": group}
            )

    def extents(self) -> dict[int, tuple[int, int]]:
        """For each partition, its first offset and the one after its last."""
        return {n: self._call(partial(self._extent, n)) for n in self._call(self._partitions)}

    def entries(self, partition: int, start: int, end: int) -> Iterator[TopicEntry]:
        while start < end:
            chunk = self._call(partial(self._chunk, partition, start, end))
            if not chunk:  # the rest belongs to a transaction that is still open
                return
            yield from chunk
            start = chunk[-1].offset + 1

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Shows tools that watch the group's lag how far we are. Nothing here depends on it."""
        done = [TopicPartition(self._topic, number, offset) for number, offset in offsets.items()]
        with self._explained():
            self._latest_error()  # so that events of the past do not pile up
            if done:
                self._consumer.commit(offsets=done, asynchronous=True)

    def close(self) -> None:
        # With a commit under way and the brokers gone, the client's own close does not return.
        closing = threading.Thread(target=self._consumer.close, daemon=True)
        closing.start()
        closing.join(_CLOSE_SECONDS)

    def _call(self, work: Callable[[], T]) -> T:
        with self._explained():
            return self._limit.call(work)

    def _partitions(self) -> list[int]:
        try:
            topic = self._consumer.list_topics(self._topic, self._seconds).topics[self._topic]
        except KafkaException as error:
            raise KafkaException(self._latest_error() or error.args[0]) from None
        if topic.error is not None:
            raise KafkaException(topic.error)
        return sorted(topic.partitions)

    def _latest_error(self) -> KafkaError | None:
        """Why a connection last failed (a refused login, say), which only a callback is told."""
        self._consumer.poll(0)
        specific = [e for e in self._errors if e.code() != KafkaError._ALL_BROKERS_DOWN]
        self._errors.clear()
        return specific[-1] if specific else None

    def _extent(self, partition: int) -> tuple[int, int]:
        where = TopicPartition(self._topic, partition)
        extent = self._consumer.get_watermark_offsets(where, self._seconds)
        if extent is None:
            raise self._silence()
        return extent

    def _chunk(self, partition: int, start: int, end: int) -> list[TopicEntry]:
        chunk: list[TopicEntry] = []
        size, following = 0, start
        give_up = time.monotonic() + self._seconds
        self._consumer.assign([TopicPartition(self._topic, partition, start)])
        try:
            while following < end and len(chunk) < _CHUNK_MESSAGES and size < _CHUNK_BYTES:
                message = self._next_message(give_up)
                if message is None and not chunk:
                    raise self._silence()
                if message is None:  # what a slow broker has sent so far is stored meanwhile
                    break
                offset = message.offset() or 0
                if message.error() or offset >= end:
                    # Offsets passed over on the way here hold nothing that a consumer may see.
                    if (reached := min(offset, end)) > following:
                        chunk.append(TopicEntry(partition, reached - 1))
                    break
                written, value = message.timestamp()[1], message.value()
                chunk.append(TopicEntry(partition, offset, written, value, _media_type(message)))
                size, following = size + len(value or b""), offset + 1
        finally:
            self._consumer.unassign()
        return chunk

    def _next_message(self, give_up: float) -> Message | None:
        """A message, or the event that marks the end of the partition, if one comes in time."""
        message = self._consumer.poll(max(give_up - time.monotonic(), 0))
        if message is None:
            return None
        error = message.error()
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        return message

    def _silence(self) -> FeedError:
        return FeedError(f"Kafka did not answer within {self._seconds:g} s.")

    @contextmanager
    def _explained(self, remedy: str = "Check brokers, topic and options.") -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            reason = error.args[0].str()
            for secret in sorted(self._secrets, key=len, reverse=True):
                reason = reason.replace(secret, "***")
            raise FeedError(f"Kafka cannot be read: {quoted(reason, 200)}. {remedy}") from None


def _media_type(message: Message) -> str | None:
    for name, value in dict(message.headers() or ()).items():
        if name.lower() == "content-type" and isinstance(value, bytes):
            return value.decode(errors="replace")
    return None
