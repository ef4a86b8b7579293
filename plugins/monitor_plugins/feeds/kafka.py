"""Messages of a Kafka topic.

The cursor alone says where reading goes on, and partitions are assigned here rather than by a
consumer group, so any instance of the service can take the next poll at once.

A message that cannot be read may be bad, or the feed's settings may be. So the cursor passes it
only once a later message has been read, which shows that the settings work.
"""

import hashlib
import heapq
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, Self

from pydantic import Field, model_validator

from monitor.plugin import (
    Batch,
    Document,
    Feed,
    FeedError,
    InputError,
    OneOrMany,
    Poll,
    SettingError,
    Text,
)
from monitor_plugins.feeds.schema_registry import Registry, Unframer, is_framed
from monitor_plugins.feeds.time_limit import OverdueError, TimeLimit
from monitor_plugins.network import SecretPairs, Timeout

if TYPE_CHECKING:
    from monitor_plugins.feeds.kafka_client import TopicEntry, TopicReader

_FAILING_FROM = 3  # so many unreadable messages at the end of the topic fail the poll


class KafkaFeed(Feed):
    """Offers each message as a batch, merging the partitions by time."""

    brokers: Annotated[OneOrMany[Text], Field(min_length=1)]
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
    group: Text = "aemonitor"
    options: SecretPairs = ()
    timeout: Timeout = timedelta(seconds=15)
    schema_registry: Registry | None = None
    max_skipped: Annotated[int, Field(ge=0)] = 100
    reread: Annotated[int, Field(ge=0)] = 0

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
        try:
            yield from self._read(poll)
        except OverdueError:
            poll.memory.pop("reader").close()  # a call that was given up may still be using it
            raise

    def _read(self, poll: Poll) -> Iterator[Batch]:
        reader = self._reader(poll)
        unframer = poll.memory.setdefault("unframer", Unframer(self.schema_registry, self.timeout))
        offsets = self._offsets(poll.cursor or {})
        partitions = []
        for number, (low, high) in reader.extents().items():
            offset = offsets.get(number, low)
            if not low <= offset <= high:
                offsets[number] = low
                yield self._gap(number, offset, low, offsets)
            partitions.append(reader.entries(number, offsets.setdefault(number, low), high))
        entries = heapq.merge(*partitions, key=lambda entry: entry.time)
        yield from self._offer(entries, offsets, unframer)
        reader.commit(offsets)

    def _offer(
        self, entries: Iterable["TopicEntry"], stored: dict[int, int], unframer: Unframer
    ) -> Iterator[Batch]:
        """`stored` is kept equal to the offsets in the cursor that the service has."""
        reached = dict(stored)
        unread: list[tuple[Batch, InputError]] = []
        for entry in entries:
            reached[entry.partition] = entry.offset + 1
            batch = self._batch(entry, reached, unframer)
            results: list[int | InputError] = []
            cursor = self._cursor(stored if unread else reached)
            yield replace(batch, cursor=cursor, tell=results.append)
            result = results[0] if results else 0
            if isinstance(result, InputError):
                unread.append((batch, result))
                if len(unread) > self.max_skipped:
                    raise _stuck(unread, "raise max_skipped if the messages themselves are bad")
            elif unread and result:
                yield from (bad for bad, _ in unread)  # now to be rejected, and passed
                yield Batch(batch.name, [], cursor=batch.cursor)
                unread.clear()
            if not unread:
                stored.update(reached)
        if len(unread) >= _FAILING_FROM:
            raise _stuck(unread, "send a good message, after which these are skipped")
        yield from (replace(bad, cursor=None) for bad, _ in unread)  # rejected, but not passed

    def _reader(self, poll: Poll) -> "TopicReader":
        from monitor_plugins.feeds.kafka_client import TopicReader

        if "reader" not in poll.memory:
            options = {name: value.get_secret_value() for name, value in self.options}
            seconds = self.timeout.total_seconds()
            limit = TimeLimit.of(poll, self.timeout, f"Kafka did not answer within {seconds:g} s.")
            poll.memory["reader"] = TopicReader(
                self.brokers, self.topic, self.group, options, seconds, limit
            )
        reader: TopicReader = poll.memory["reader"]
        return reader

    def _batch(self, entry: "TopicEntry", offsets: Mapping[int, int], unframer: Unframer) -> Batch:
        name = f"{self.topic}/{entry.partition}/{entry.offset}"
        if entry.value is None:
            return Batch(name, [], cursor=self._cursor(offsets))
        # Offsets begin again when a topic is made anew, so they alone do not identify a message.
        key = hashlib.sha256(f"{name}/{entry.time}/".encode() + entry.value).hexdigest()
        document = Document.from_bytes(name, entry.value, entry.media_type)
        if is_framed(entry.value):
            try:
                content = unframer.as_json(entry.value)
                document = Document.from_bytes(name, content, "application/json")
            except InputError as error:
                document = _unreadable(name, error.cause, error.remedy)
        seconds = min(entry.time / 1000, time.time())
        written = datetime.fromtimestamp(seconds, UTC) if seconds > 0 else None
        cursor = self._cursor(offsets)
        return Batch(name, [document], key, cursor, skip_if_bad=True, written_at=written)

    def _gap(self, partition: int, offset: int, low: int, offsets: Mapping[int, int]) -> Batch:
        """A batch that is sure to be rejected, so that the loss is recorded and people are told."""
        name = f"{self.topic}/{partition}"
        cause = (
            f"Kafka deleted offsets {offset} to {low - 1} before they were read."
            if offset < low
            else f"The partition no longer reaches offset {offset}: it was cut or made anew."
        )
        remedy = f"Reading goes on from offset {low}. Have any missing records sent again."
        documents = [_unreadable(name, cause, remedy)]
        return Batch(name, documents, cursor=self._cursor(offsets), skip_if_bad=True)

    def _offsets(self, cursor: Mapping[str, Any]) -> dict[int, int]:
        if cursor.get("topic") != self.topic or cursor.get("reread", 0) < self.reread:
            return {}
        return {int(number): offset for number, offset in cursor.get("offsets", {}).items()}

    def _cursor(self, offsets: Mapping[int, int]) -> dict[str, object]:
        by_partition = {str(number): offset for number, offset in offsets.items()}
        return {"topic": self.topic, "offsets": by_partition, "reread": self.reread}


def _unreadable(name: str, cause: str, remedy: str) -> Document:
    def refuse() -> BinaryIO:
        raise InputError(cause, remedy, file=name)

    return Document(name, refuse)


def _stuck(unread: list[tuple[Batch, InputError]], otherwise: str) -> FeedError:
    first, error = unread[0]
    return FeedError(
        f"No message from {first.name} on could be read ({len(unread):,} tried). {error} "
        f"None has been skipped: correct the feed's settings, or {otherwise}."
    )
