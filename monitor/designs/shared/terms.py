"""Which names and codes stand for a watch's product or event."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from pydantic import field_validator

from monitor.records.names import name_key
from monitor.settings import Settings


class Terms(Settings):
    """A set of names, codes and shell-style patterns, compared as `name_key` does.

    >>> Terms(names=("GBS",), patterns=("G61*",), exclude=("G61.1",)).matches("g61.0")
    True
    """

    names: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    @field_validator("names", "patterns", "exclude")
    @classmethod
    def _as_keys(cls, terms: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({name_key(term) for term in terms}))

    def matches(self, key: str) -> bool:
        """Whether a name, already passed through `name_key`, is one of these terms."""
        if key in self.exclude:
            return False
        return key in self.names or any(fnmatchcase(key, pattern) for pattern in self.patterns)

    def matches_any(self, keys: Iterable[str]) -> bool:
        """Whether something with several names has one of these terms, and none excluded."""
        keys = set(keys)
        return keys.isdisjoint(self.exclude) and any(map(self.matches, keys))
