"""The real engine on files, in a store that is thrown away."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from monitor.config import Config, FeedConfig
from monitor.errors import InputError, nearest, quoted
from monitor.plugin import Batch, Document
from monitor.service import intake, protocols, rounds, status
from monitor.service.engine import Look
from monitor.service.runtime import scratch
from monitor.store import analyses, looks
from monitor.store.encoding import digest_of


@dataclass(frozen=True)
class Replay:
    looks: list[Look]
    notes: list[str]
    """Rows that matched no watch, and watches that are waiting."""


def replay(config: Config, paths: Sequence[Path], feed: str | None = None) -> Replay:
    """Each file is a batch from each watch's first feed, or from `feed`."""
    if feed is not None and feed not in config.feeds:
        raise InputError(
            f"There is no feed {quoted(feed)}.",
            f"Did you mean {quoted(nearest(feed, config.feeds))}?",
        )
    names = [feed] if feed else [entry.settings.feed[0] for entry in config.entries.values()]
    feeds = [config.feeds[name] for name in dict.fromkeys(names)]
    with scratch(config) as runtime:
        protocols.synchronise(runtime)
        for source in feeds:
            for batch in _batches(source, paths):
                intake.take(runtime, source, batch)
        rounds.judge_all(runtime)
        with runtime.database.read() as connection:
            made = list(looks.bodies(connection, [row.id for row in analyses.stored(connection)]))
        report = status.status(runtime)
    for watch in report["watches"]:
        if watch["error"]:
            raise InputError(
                f"The watch {quoted(watch['watch'])} cannot be judged. {watch['error']}"
            )
    return Replay(made, status.notes(report))


def _batches(feed: FeedConfig, paths: Sequence[Path]) -> Iterator[Batch]:
    for names in feed.format.group([str(path) for path in paths]):
        documents = [Document.from_path(Path(name)) for name in names]
        yield Batch(names[0], documents, key=digest_of(map(_digest, names)))


def _digest(name: str) -> str:
    with open(name, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
