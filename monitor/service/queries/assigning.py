"""Which feed reads which of the files that `replay` or `inspect` is given."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from monitor.config import Config, FeedConfig
from monitor.errors import InputError, nearest, quoted
from monitor.plugin import Batch, Document
from monitor.store.encoding import digest_of

T = TypeVar("T")


class TakenFiles(NamedTuple, Generic[T]):
    results: list[T]
    notes: list[str]
    """Notes on files that one feed could read and another could not."""


def named_feed(config: Config, name: str) -> FeedConfig:
    if name not in config.feeds:
        hint = f"Did you mean {quoted(nearest(name, config.feeds))}?" if config.feeds else ""
        raise InputError(f"There is no feed {quoted(name)}.", hint)
    return config.feeds[name]


def take_files(
    config: Config,
    given: Sequence[str | Path],
    feed: str | None,
    take: Callable[[FeedConfig, Batch], T],
) -> TakenFiles[T]:
    """Have each file taken as a batch, or raise InputError for one that no feed can take.

    FEED=FILE names a file's feed. Any other file goes to `feed`, or else to each of the watches'
    first feeds that can read it.
    """
    default = [named_feed(config, feed).name] if feed is not None else _first_feeds(config)
    files = [_parted(config, str(argument), default) for argument in given]
    taken: TakenFiles[T] = TakenFiles([], [])
    readers: dict[str, list[str]] = {file: [] for file, _ in files}
    errors: dict[str, dict[str, InputError]] = {file: {} for file, _ in files}
    for name in dict.fromkeys(name for _, feeds in files for name in feeds):
        own = [file for file, feeds in files if name in feeds]
        for names, batch in _batches(config.feeds[name], own):
            try:
                taken.results.append(take(config.feeds[name], batch))
            except InputError as error:
                for file in names:
                    errors[file][name] = error
            else:
                for file in names:
                    readers[file].append(name)
    for file, feeds in files:
        if not readers[file]:
            raise _unread(file, feeds, errors[file])
        taken.notes.extend(
            f"{file} was read as the feed {readers[file][0]}, and not as {name}: {error.cause}"
            for name, error in errors[file].items()
            if config.feeds[name].format.kind == config.feeds[readers[file][0]].format.kind
        )
    return taken


def _first_feeds(config: Config) -> list[str]:
    """Each watch's first feed of each kind of record."""
    found: dict[tuple[str, str], str] = {}
    for entry in config.entries.values():
        for name in entry.settings.feed:
            found.setdefault((entry.name, config.feeds[name].format.kind), name)
    return list(dict.fromkeys(found.values() or config.feeds))


def _parted(config: Config, argument: str, default: list[str]) -> tuple[str, list[str]]:
    name, is_named, file = argument.partition("=")
    if is_named and not Path(argument).exists():
        argument, default = str(Path(file).expanduser()), [named_feed(config, name).name]
    if not Path(argument).is_file():
        cause = "This is a folder." if Path(argument).is_dir() else "There is no such file."
        raise InputError(cause, "Name the files to read.", file=argument)
    return argument, default


def _batches(feed: FeedConfig, files: Sequence[str]) -> Iterator[tuple[list[str], Batch]]:
    for names in feed.format.group(files):
        documents = [Document.from_path(Path(name)) for name in names]
        yield names, Batch(names[0], documents, key=digest_of(map(_digest, names)))


def _digest(name: str) -> str:
    with open(name, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _unread(file: str, feeds: Sequence[str], errors: dict[str, InputError]) -> InputError:
    if not errors:
        return InputError(
            f"By its name, this is no file of the feed {' or '.join(feeds)}.",
            "Keep the names that the source gives its files, or name the feed as in FEED=FILE.",
            file=file,
        )
    if len({str(error) for error in errors.values()}) == 1:
        return next(iter(errors.values()))
    reasons = " ".join(f"As {name}: {error}" for name, error in errors.items())
    return InputError(f"No feed can read {file}.", reasons)
