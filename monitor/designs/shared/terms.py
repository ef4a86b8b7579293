"""Which names and codes stand for a watch's product or event."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

from pydantic import field_validator

from monitor.records.groups.algorithms import Algorithm
from monitor.records.names import name_key, spelling_key, with_plain_apostrophes
from monitor.settings import Settings


class Terms(Settings):
    """A set of names, codes and shell-style patterns, compared as `name_key` does.

    >>> Terms(names=("GBS",), patterns=("G61*",), exclude=("G61.1",)).matches("g61.0")
    True
    """

    names: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    algorithm: Algorithm | None = None
    """Which reports count, of those with one of the names."""
    general: bool = False
    """Whether the names match only as an item's `general_name`, by which a scan counts."""

    @field_validator("names", "patterns", "exclude")
    @classmethod
    def _as_keys(cls, terms: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({name_key(term) for term in terms}))

    def matches(self, key: str) -> bool:
        """Whether a name, already passed through `name_key`, is one of these terms."""
        if key in self.exclude:
            return False
        return key in self.names or any(_fits(key, pattern) for pattern in self.patterns)

    def matches_any(self, keys: Iterable[str]) -> bool:
        """Whether a reported event has one of these terms, however spelt, and none excluded."""
        keys = set(keys)
        spellings = set(map(spelling_key, keys))
        is_named = not spellings.isdisjoint(map(spelling_key, self.names))
        is_excluded = not spellings.isdisjoint(map(spelling_key, self.exclude))
        return (is_named or any(map(self.matches, keys))) and not is_excluded


def _fits(key: str, pattern: str) -> bool:
    return fnmatchcase(with_plain_apostrophes(key), _as_meant(pattern))


@lru_cache(maxsize=4096)
def _as_meant(pattern: str) -> str:
    """A word in brackets is text, as copied from a cell. A choice of letters is written in order.

    >>> _as_meant("*[tozinameran]*"), _as_meant("hepatitis [abc]"), _as_meant("g61.[0-3]")
    ('*[[]tozinameran]*', 'hepatitis [abc]', 'g61.[0-3]')
    """

    def bracket(found: re.Match[str]) -> str:
        runs = re.findall(r"[^\W\d_]{3,}", found[0])
        return f"[[]{found[0][1:]}" if any([*run] != sorted({*run}) for run in runs) else found[0]

    return re.sub(r"\[[^][]*\]", bracket, with_plain_apostrophes(pattern))
