"""Files that appear in a folder."""

import hashlib
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, field_validator

from monitor.plugin import (
    Batch,
    Duration,
    Feed,
    FeedError,
    IncompleteError,
    OneOrMany,
    Poll,
    SettingError,
    Text,
    two_at_once,
)
from monitor_plugins.feeds.arrivals import GLANCE_SECONDS, IncomingFile, quiet_needed
from monitor_plugins.feeds.globs import find_files, find_folders, natural_order, split_pattern
from monitor_plugins.feeds.snapshots import Snapshot
from monitor_plugins.feeds.strays import absolute, files_near
from monitor_plugins.feeds.time_limit import OverdueError, TimeLimit
from monitor_plugins.feeds.writers import watch_folders
from monitor_plugins.network import Timeout

_HOLD_SECONDS = 60.0  # how long a file that is being written keeps later ones waiting
_PATIENCE = 5  # times `complete_after`, that a single poll waits for a writer to finish
_RECHECK_SECONDS = 0.5
_MOST_SHOWN = 5
_LARGE = 2**22  # bytes


@dataclass
class _Inbox:
    """What the latest scan found."""

    limit: TimeLimit
    paths: dict[str, Path] = field(default_factory=dict)
    """By name, in order."""
    arrivals: dict[str, IncomingFile] = field(default_factory=dict)
    """Those of them that can be read."""
    problems: list[str] = field(default_factory=list)
    unready_since: dict[str, float] = field(default_factory=dict)
    scanned: float = -math.inf


class FilesFeed(Feed):
    """Offers every complete file that matches, in natural name order, keyed by its bytes."""

    path: OneOrMany[Text]
    ignore: OneOrMany[Text] = ()
    complete_after: Duration = timedelta(seconds=2)
    timeout: Timeout = timedelta(minutes=2)
    _folder: Path = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        # Kept apart from the globs, since the folder's own name may hold * or [.
        self._folder = Path((context or {}).get("folder", "."))

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: tuple[str, ...]) -> tuple[str, ...]:
        if not path or any("\0" in pattern for pattern in path):
            raise SettingError("This names no files.", "Give a pattern such as inbox/*.csv.")
        return path

    def poll(self, poll: Poll) -> Iterator[Batch]:
        complaint = (
            f"The file system did not answer within {self.timeout.total_seconds():g} s. "
            "Check its mount, or raise timeout."
        )
        limit = TimeLimit(self.timeout, complaint, poll.progress)
        inbox: _Inbox = poll.memory.setdefault("files", _Inbox(limit))
        self._scan_until_settled(inbox, poll.once)
        if inbox.unready_since:
            reasons = {name: inbox.arrivals[name].why_unready for name in inbox.unready_since}
            unready = [f"{name} ({why})" if why else name for name, why in reasons.items()]
            poll.waiting(f"Still being written: {_listed(unready, ', ')}.")
        elif not inbox.paths:
            poll.waiting(f"No file matches {', '.join(self.path)}.")
        groups = poll.group(list(inbox.paths))
        taken = {absolute(inbox.paths[name]) for group in groups for name in group}
        poll.untaken(sorted(inbox.limit.call(self._files_near) - taken))
        yield from self._batches(poll, inbox, groups)
        if inbox.problems:
            raise FeedError(_listed(list(dict.fromkeys(inbox.problems)), " "))

    def _batches(self, poll: Poll, inbox: _Inbox, groups: list[list[str]]) -> Iterator[Batch]:
        hold = _HOLD_SECONDS + quiet_needed(self._quiet) - self._quiet
        overruns, known = inbox.limit.overruns, _digests_in(poll.cursor)
        for group in groups:
            if since := [inbox.unready_since[n] for n in group if n in inbox.unready_since]:
                if poll.once or inbox.scanned - min(since) >= hold:
                    continue
                break
            if all(name in inbox.arrivals for name in group):
                try:
                    batch = _batch([inbox.arrivals[name].snapshot for name in group], known)
                except IncompleteError as error:
                    poll.waiting(str(error))
                    if poll.once:
                        continue
                    break
                except OSError as error:
                    inbox.problems.append(_unreadable(", ".join(group), error))
                else:
                    yield batch
            if inbox.limit.overruns > overruns:  # no later file may overtake one that hung
                raise OverdueError(inbox.limit.complaint)
        present = {arrival.snapshot.marks for arrival in inbox.arrivals.values()}
        known = {marks: digest for marks, digest in known.items() if marks in present}
        if known != _digests_in(poll.cursor):
            yield Batch("digests of large files", (), cursor={"digests": known})

    @property
    def _quiet(self) -> float:
        return self.complete_after.total_seconds()

    def _scan_until_settled(self, inbox: _Inbox, once: bool) -> None:
        """A short wait now spares a new file the wait for the next poll."""
        self._scan(inbox)
        began = time.monotonic()
        patience = quiet_needed(self._quiet) if once else min(self._quiet, GLANCE_SECONDS)
        writers_patience = _PATIENCE * self._quiet if once else 0
        while True:
            waited = time.monotonic() - began
            waits = [
                _RECHECK_SECONDS if arrival.is_open else arrival.to_go
                for arrival in map(inbox.arrivals.__getitem__, inbox.unready_since)
                # A file that is open, or has changed meanwhile, may be written to for ever.
                if waited < writers_patience or not (arrival.is_open or arrival.seen > began)
                if once or arrival.to_go <= patience
            ]
            if not waits or waited > max(patience, writers_patience):
                return
            time.sleep(min(*waits, GLANCE_SECONDS))
            self._scan(inbox)

    def _scan(self, inbox: _Inbox) -> None:
        """An unchanged file keeps its snapshot and digest."""
        now = time.monotonic()
        inbox.paths, snapshots, inbox.problems = inbox.limit.call(partial(self._list, inbox.limit))
        earlier, inbox.arrivals = inbox.arrivals, {}
        for snapshot in snapshots:
            arrival = earlier.get(snapshot.name)
            if arrival is None or arrival.snapshot != snapshot:
                arrival = IncomingFile(
                    snapshot, self._quiet, not_before=inbox.scanned, seen=time.monotonic()
                )
            inbox.arrivals[snapshot.name] = arrival
        inbox.scanned = now
        for arrival in inbox.arrivals.values():
            arrival.assess()
        inbox.unready_since = {
            name: inbox.unready_since.get(name, now)
            for name, arrival in inbox.arrivals.items()
            if arrival.to_go > 0
        }

    def _list(self, limit: TimeLimit) -> tuple[dict[str, Path], list[Snapshot], list[str]]:
        found: dict[str, Path] = {}
        problems: list[str] = []
        for pattern in self.path:
            watch_folders(find_folders(self._folder, split_pattern(pattern)[:-1]))
            found |= find_files(self._folder, pattern, problems)
        ignored = self._matching(self.ignore)
        paths = {
            name: found[name]
            for name in sorted(found, key=natural_order)
            if not (ignored and absolute(found[name]) in ignored)
        }
        snapshots = []
        for name, path in paths.items():
            try:
                snapshots.append(Snapshot.take(name, path, limit))
            except OSError as error:
                if not isinstance(error, FileNotFoundError) or path.is_symlink():
                    problems.append(_unreadable(name, error))
        return paths, snapshots, problems

    def files(self) -> set[Path]:
        return _limit_between_polls(self._folder, self.path, self.timeout).call(self._files)

    def _files(self) -> set[Path]:
        return self._matching(self.path) - self._matching(self.ignore)

    def _matching(self, patterns: Sequence[str]) -> set[Path]:
        found = (find_files(self._folder, pattern, []) for pattern in patterns)
        return {absolute(path) for paths in found for path in paths.values()}

    def _files_near(self) -> set[Path]:
        near = (files_near(self._folder, pattern) for pattern in self.path)
        return {absolute(path) for paths in near for path in paths} - self._matching(self.ignore)


@cache
def _limit_between_polls(folder: Path, path: tuple[str, ...], timeout: timedelta) -> TimeLimit:
    """One for each inbox, so that the calls left hanging on it are counted."""
    return TimeLimit(timeout, "The file system did not answer.")


def _digests_in(cursor: Any) -> dict[str, str]:
    """Those of large files, by their marks, so that a restart need not read them all again."""
    return dict(cursor.get("digests", ())) if isinstance(cursor, dict) else {}


def _batch(snapshots: Sequence[Snapshot], known: dict[str, str]) -> Batch:
    large = [one for one in snapshots if one.size >= _LARGE and one.marks not in known]
    known.update(two_at_once(lambda one: (one.marks, one.read_digest()), large))
    digests = sorted(known.get(snapshot.marks) or snapshot.digest for snapshot in snapshots)
    key = digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    name = ", ".join(snapshot.name for snapshot in snapshots)
    newest = min(max(snapshot.modified_ns for snapshot in snapshots) / 1e9, time.time())
    documents = [snapshot.document() for snapshot in snapshots]
    return Batch(name, documents, key=key, written_at=datetime.fromtimestamp(newest, UTC))


def _unreadable(name: str, error: OSError) -> str:
    return f"{name} cannot be read ({error.strerror}). Give the service access, or remove it."


def _listed(items: Sequence[str], separator: str) -> str:
    more = f" (and {len(items) - _MOST_SHOWN} more)" if len(items) > _MOST_SHOWN else ""
    return separator.join(items[:_MOST_SHOWN]) + more
