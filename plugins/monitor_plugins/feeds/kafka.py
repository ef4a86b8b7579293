"""Messages of a Kafka topic.

The cursor alone says where reading goes on, and partitions are assigned here rather than by a
consumer group, so any instance of the service can take the next poll at once.
"""

import hashlib
import heapq
from collections.abc import Iterator, Mapping
from datetime import timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, BinaryIO, Self

from pydantic import Field, model_validator

from monitor.plugin import Batch, Document, Feed, InputError, OneOrMany, Poll, SettingError, Text
from monitor_plugins.network import SecretPairs, Timeout

if TYPE_CHECKING:
    from monitor_plugins.feeds.kafka_client import Entry, TopicReader


class KafkaFeed(Feed):
    """Offers each message as a batch, merging the partitions by time."""

    brokers: Annotated[OneOrMany[Text], Field(min_length=1)]
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
    group: Text = "aemonitor"
    options: SecretPairs = ()
    timeout: Timeout = timedelta(seconds=15)

    @model_validator(mode="after")
    def _check_client(self) -> Self:
        if find_spec("confluent_kafka") is None:
            raise SettingError(
                "A kafka feed needs the package confluent-kafka.",
                'Install it with: pip install "aemonitor[kafka]"',
                key="type",
            )
        return self

    def poll(self, poll: Poll) -> Iterator[Batch]:
        reader = self._reader(poll)
        stored = poll.cursor if poll.cursor and poll.cursor.get("topic") == self.topic else {}
        offsets = {int(number): offset for number, offset in stored.get("offsets", {}).items()}
        partitions = []
        for number, (low, high) in reader.extents().items():
            offset = offsets.get(number, low)
            if not low <= offset <= high:
                offsets[number] = low
                yield self._gap(number, offset, low, offsets)
            partitions.append(reader.entries(number, offsets.setdefault(number, low), high))
        for entry in heapq.merge(*partitions, key=lambda entry: entry.time):
            offsets[entry.partition] = entry.offset + 1
            yield self._batch(entry, offsets)
        reader.commit(offsets)

    def _reader(self, poll: Poll) -> "TopicReader":
        from monitor_plugins.feeds.kafka_client import TopicReader

        if "reader" not in poll.memory:
            options = {name: value.get_secret_value() for name, value in self.options}
            poll.memory["reader"] = TopicReader(
                self.brokers, self.topic, self.group, options, self.timeout.total_seconds()
            )
        reader: TopicReader = poll.memory["reader"]
        return reader

    def _batch(self, entry: "Entry", offsets: Mapping[int, int]) -> Batch:
        name = f"{self.topic}/{entry.partition}/{entry.offset}"
        if entry.value is None:
            return Batch(name, [], cursor=self._cursor(offsets))
        # Offsets begin again when a topic is made anew, so they alone do not identify a message.
        key = hashlib.sha256(f"{name}/{entry.time}/".encode() + entry.value).hexdigest()
        document = Document.from_bytes(name, entry.value, entry.media_type)
        return Batch(name, [document], key, self._cursor(offsets), skip_if_bad=True)

    def _gap(self, partition: int, offset: int, low: int, offsets: Mapping[int, int]) -> Batch:
        """A batch that is sure to be rejected, so that the loss is recorded and people are told."""
        name = f"{self.topic}/{partition}"
        cause = (
            f"Kafka deleted offsets {offset} to {low - 1} before they were read."
            if offset < low
            else f"The partition no longer reaches offset {offset}: it was cut or made anew."
        )

        def refuse() -> BinaryIO:
            remedy = f"Reading goes on from offset {low}. Have any missing records sent again."
            raise InputError(cause, remedy, file=name)

        return Batch(name, [Document(name, refuse)], cursor=self._cursor(offsets), skip_if_bad=True)

    def _cursor(self, offsets: Mapping[int, int]) -> dict[str, object]:
        return {"topic": self.topic, "offsets": {str(n): offset for n, offset in offsets.items()}}
