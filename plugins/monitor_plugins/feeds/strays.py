"""Files that lie where a feed's data arrive, whether or not a pattern takes them."""

import os
import re
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from monitor_plugins.feeds.globs import (
    UNDER_WAY,
    find_folders,
    has_wildcard,
    is_passed_over,
    split_pattern,
)

_MOST_ENTRIES = 20_000  # of one inbox, which may be the top of a whole disk
_ABANDONED_SECONDS = 3600

_PAPERWORK = re.compile(
    r"(read[-_ ]?me|licen[cs]e|changelog|notes?\.txt$|manifest|(md5|sha\d*|check)sums?\b|_success$)"
    r"|.*\.(md5|sha\d*|crc|sfv|sig|asc|done|ok|ready|log|bak|old|orig|lnk|url"
    r"|pdf|docx?|odt|rtf|md|html?|png|jpe?g|gif|svg|dtd|xsd|xslt?|ya?ml|py|r|sh|sql)$",
    re.IGNORECASE,
)
_PUT_AWAY = re.compile(
    r"[\W_]*(archived?|archives|backups?|bak|old|done|processed|imported|rejected|failed|trash"
    r"|te?mp|staging|docs?|lost\+found|macosx|eadir|recycle(\.bin)?)([\W_\d].*)?",
    re.IGNORECASE,
)
_DATA = re.compile(r".*\.([ct]sv|xls[xmb]?|ods|parquet|(nd)?jsonl?|xml|zip|gz)", re.IGNORECASE)


def files_near(folder: Path, pattern: str) -> Iterator[Path]:
    """What may be data in the folders that the pattern reads, and in those below them."""
    *above, last = split_pattern(pattern)
    if "**" in above:  # the folders below are searched anyway
        above = above[: above.index("**")]
    for inbox in find_folders(folder, above):
        if not has_wildcard(pattern):
            # One file is named, so only another copy of it is out of place: "counts (1).csv".
            stem = re.escape(last.partition(".")[0])
            copy = re.compile(rf"{stem}[\W_\d]*\.[^.]+(\.gz|\.zip)?", re.IGNORECASE)
            yield from (
                path
                for path in _files(inbox, deep=False)
                if copy.fullmatch(path.name) and _DATA.fullmatch(path.name)
            )
        elif absolute(folder).is_relative_to(absolute(inbox)):
            # The config's own folder also holds the store, and whatever else its owner keeps.
            yield from (path for path in _files(inbox, deep=False) if _DATA.fullmatch(path.name))
        else:
            yield from _files(inbox, deep=True)


def absolute(path: Path) -> Path:
    """One spelling for a file, however a pattern leads to it. Links are not followed."""
    return Path(os.path.abspath(path))


def _files(inbox: Path, deep: bool) -> Iterator[Path]:
    for entry in islice(_entries(inbox, deep), _MOST_ENTRIES):
        is_litter = is_passed_over(entry.name) or _PAPERWORK.match(entry.name)
        if not os.path.isdir(entry) and (not is_litter or _is_abandoned(entry)):
            yield Path(entry)


def _is_abandoned(entry: os.DirEntry[str]) -> bool:
    """Whether it is an upload of data that has broken off, and has not been made again."""
    finished, suffix = os.path.splitext(entry.path)
    if suffix.lower() not in UNDER_WAY or not _DATA.fullmatch(finished):
        return False
    try:
        age = time.time() - entry.stat().st_mtime
    except OSError:
        return False
    return age > _ABANDONED_SECONDS and not os.path.exists(finished)


def _entries(inbox: Path, deep: bool) -> Iterator[os.DirEntry[str]]:
    """The nearest first."""
    folders = deque([str(inbox)])
    while folders:
        try:
            with os.scandir(folders.popleft()) as entries:
                for entry in entries:
                    yield entry
                    wanted = not (is_passed_over(entry.name) or _PUT_AWAY.fullmatch(entry.name))
                    if deep and wanted and entry.is_dir(follow_symlinks=False):
                        folders.append(entry.path)
        except OSError:
            continue  # if a pattern needs this folder, the search for its files says so
