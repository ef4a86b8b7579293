"""For the tests of a feed or notifier: the service's side of the contract, with no database."""

import json
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

from monitor.plugin import Alert, Batch, Document, Feed, Format, InputError, Poll, Settings

__all__ = ["FeedDriver", "Taken", "configure", "sample_alert"]

S = TypeVar("S", bound=Settings)


def configure(plugin: type[S], settings: Mapping[str, object], folder: Path | str = ".") -> S:
    """The plugin as a config file in `folder` would set it up, with every scalar given as text."""
    return plugin.model_validate(_as_text(settings), context={"folder": Path(folder)})


def _as_text(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return None if value is None else str(value)


def sample_alert(**changes: Any) -> Alert:
    """A made-up signal, with any fields changed.

    >>> sample_alert(type="test").type
    'test'
    """
    text = "9 cases against 2 in the comparison window."
    alert = Alert(
        id="alert-1",
        type="signal.raised",
        timestamp=datetime(2024, 1, 8, 6, 0, tzinfo=UTC),
        data={"watch": "sample", "product": "vaccine A", "event": "fever", "cases": 9},
        subject="Safety signal: fever after vaccine A",
        text=f"{text}\n",
        html=f"<p>{text}</p>\n",
    )
    return replace(alert, **changes)


@dataclass(frozen=True)
class Taken:
    """A batch, with the bytes of its documents as they were when it was yielded."""

    batch: Batch
    contents: tuple[bytes, ...]


class FeedDriver:
    """Polls a feed as the service does: it keeps the cursor and skips keys that it has seen.

    A `format` only groups files, and reads none. Leaving a `with` block is a `restart`.
    """

    def __init__(self, feed: Feed, format: Format | None = None) -> None:
        self.feed = feed
        self.cursor: Any = None
        self.taken: list[Taken] = []
        """From all polls, including those that failed half way."""
        self.rejected: list[InputError] = []
        """Why batches marked `skip_if_bad` could not be read."""
        self.waiting: list[str] = []
        """What the latest poll said it waits for."""
        self.untaken: list[Path] = []
        """The files that the latest poll said it does not read."""
        self._group = format.group if format else Poll().group
        self._results: dict[str | None, int | InputError] = {}  # by key
        self._memory: dict[str, Any] = {}

    def poll(
        self, *, once: bool = False, stop_after: Callable[[Batch], bool] | None = None
    ) -> list[Taken]:
        """The new batches of one poll.

        Once a batch that `stop_after` picks is stored, the feed is not resumed, as in a crash.
        """
        start, self.waiting, self.untaken = len(self.taken), [], []
        cursor = json.loads(json.dumps(self.cursor))
        batches = self.feed.poll(
            Poll(cursor, once, self._group, self.waiting.append, self._memory, self.untaken.extend)
        )
        try:
            for batch in batches:
                self._store(batch)
                if stop_after and stop_after(batch):
                    break
        finally:
            if isinstance(batches, Generator):
                batches.close()
        return self.taken[start:]

    def restart(self) -> None:
        """Closes and forgets the feed's memory, as the end of a process does."""
        for value in self._memory.values():
            if hasattr(value, "close"):
                value.close()
        self._memory.clear()

    def _store(self, batch: Batch) -> None:
        result = self._results.get(batch.key, 0)
        if batch.documents and batch.key not in self._results:
            try:
                self.taken.append(Taken(batch, tuple(map(_read, batch.documents))))
                result = len(batch.documents)  # no format reads them, so each counts as a record
            except InputError as error:
                if batch.tell:
                    batch.tell(error)
                    return
                if not batch.skip_if_bad:
                    raise
                self.rejected.append(error)
                result = error
            if batch.key is not None:
                self._results[batch.key] = result
        if batch.tell:
            batch.tell(result)
            if isinstance(result, InputError):
                return
        if batch.cursor is not None:
            self.cursor = json.loads(json.dumps(batch.cursor, allow_nan=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.restart()


def _read(document: Document) -> bytes:
    with document.open() as stream:
        return stream.read()
