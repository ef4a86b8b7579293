"""Finding files by glob. Unlike the standard library's, this tells of folders it cannot read."""

import fnmatch
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

_WILDCARD = re.compile(r"[*?\[]")
UNDER_WAY = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".download")
# Hidden files, the locks and backups of editors, and downloads or uploads under way.
_NOT_DATA = (
    *(".*", "~$*", "#*#", "*~", "*.swp", "*.lock", "thumbs.db", "desktop.ini"),
    *(f"*{suffix}" for suffix in UNDER_WAY),
)


def find_files(folder: Path, pattern: str, problems: list[str]) -> dict[str, Path]:
    """The files that match, by their names as seen from `folder`. Adds to `problems`."""
    found = {}
    for path in _matches(folder, Path(), split_pattern(pattern), problems):
        if not os.path.isdir(folder / path):
            found[_shown(path)] = folder / path
        elif not has_wildcard(pattern):
            problems.append(f"{_shown(path)} is a folder. For its files, write {_shown(path)}/*.")
    return found


def find_folders(folder: Path, parts: Sequence[str]) -> list[Path]:
    """The folders that the first parts of a pattern match."""
    found = _matches(folder, Path(), (*parts, "."), [])
    return [folder / path for path in found]


def split_pattern(pattern: str) -> tuple[str, ...]:
    parts = Path(os.path.expanduser(pattern)).parts or (".",)
    return (*parts, "*") if parts[-1] == "**" else parts


def has_wildcard(pattern: str) -> bool:
    return bool(_WILDCARD.search(pattern))


def is_passed_over(name: str) -> bool:
    """Whether no wildcard takes a file or folder of this name."""
    return any(fnmatch.fnmatchcase(name.lower(), ignored) for ignored in _NOT_DATA)


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts week-2 before week-10, and week-2.csv before week-2-corrected.csv."""
    pieces = re.split(r"([0-9]+)", os.path.splitext(name)[0].casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def _matches(
    folder: Path, path: Path, parts: tuple[str, ...], problems: list[str]
) -> Iterator[Path]:
    if parts in ((), (".",)):
        yield path
        return
    part, rest = parts[0], parts[1:]
    if rest and not has_wildcard(part):
        yield from _matches(folder, path / part, rest, problems)
        return
    try:
        names = os.listdir(folder / path)
    except OSError as error:
        problems.append(
            f"The folder {_shown(path)} cannot be read ({error.strerror}). "
            "Create it, give the service access, or correct the feed's path."
        )
        return
    if part == "**":
        yield from _matches(folder, path, rest, problems)
    for name in names:
        if not _fits(name, part) or (rest and not os.path.isdir(folder / path / name)):
            continue
        if part != "**":
            yield from _matches(folder, path / name, rest, problems)
        elif not _leads_back(folder / path / name):
            yield from _matches(folder, path / name, parts, problems)


def _fits(name: str, part: str) -> bool:
    if name == part:  # named outright, so neither brackets nor a leading dot stand in the way
        return True
    return fnmatch.fnmatchcase(name.lower(), part.lower()) and not is_passed_over(name)


def _leads_back(path: Path) -> bool:
    """Whether this is a link to a folder on the way here, which `**` would circle for ever."""
    return path.is_symlink() and path.resolve() in {parent.resolve() for parent in path.parents}


def _shown(path: Path) -> str:
    """A name that can be stored, even if the file's own is not UTF-8."""
    return os.fsencode(path.as_posix()).decode(errors="backslashreplace")
