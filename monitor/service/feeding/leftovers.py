"""What a poll saw and did not take, which the coverage check tells people of."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from monitor.config import Config, FeedConfig
from monitor.plugin import Feed

LISTED = 20


def leftovers(
    config: Config, feed: FeedConfig, waiting: Sequence[str], untaken: Sequence[Path]
) -> dict[str, list[str]]:
    """Why the feed holds data back, and the files that no feed reads, the newest first."""
    is_empty = bool(waiting) and _files(feed) == set()
    strays = set(untaken)
    for other in config.feeds.values():
        if strays and other.name != feed.name:
            strays -= _taken(other)
    newest = sorted(strays, key=lambda path: (_arrival(path), path), reverse=True)[:LISTED]
    found = {
        "held": [] if is_empty else list(dict.fromkeys(waiting))[:LISTED],
        "untaken": [_shown(path, config.folder) for path in newest],
    }
    return {key: values for key, values in found.items() if values}


def _files(feed: FeedConfig) -> set[Path] | None:
    with suppress(Exception):  # the plugin's own poll will say what is wrong
        if isinstance(feed.source, Feed) and (paths := feed.source.files()) is not None:
            return set(paths)
    return None


def _taken(feed: FeedConfig) -> set[Path]:
    """The feed's files that its format has a use for."""
    groups = feed.format.group([str(path) for path in sorted(_files(feed) or ())])
    return {Path(name) for group in groups for name in group}


def _arrival(path: Path) -> float:
    """When a file arrived, by its ctime: a copy may keep its source's time of modification."""
    try:
        return path.stat().st_ctime
    except OSError:
        return 0.0


def _shown(path: Path, folder: Path) -> str:
    with suppress(ValueError):
        path = path.relative_to(os.path.abspath(folder))
    return os.fsencode(path).decode(errors="replace")
