"""The names that some reports use, and how a watch's names find them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache

from monitor.records.names import name_key, spelling_key
from monitor.records.substances import shorter_names


class Vocabulary:
    def __init__(self, labels: Iterable[tuple[int, Iterable[str]]]) -> None:
        self.labels: dict[str, list[int]] = {}
        """By `name_key`, the numbers of the labels that have the name."""
        for number, names in labels:
            for key in set(map(name_key, names)):
                self.labels.setdefault(key, []).append(number)

    def spellings(self, keys: Iterable[str]) -> set[str]:
        """The names in use that are these, but for punctuation and accents."""
        return {one for key in keys for one in self._spellings.get(spelling_key(key), ())}

    def forms(self, keys: Iterable[str]) -> set[str]:
        """The names in use that are these products with a salt, a form or a strength added."""
        return {one for key in keys for one in self._forms.get(spelling_key(key), ())}

    def labels_of(self, keys: Iterable[str]) -> set[int]:
        return {label for key in keys for label in self.labels[key]}

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for key in self.labels:
            found[spelling_key(key)].append(key)
        return found

    @cached_property
    def _forms(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for key in self.labels:
            for shorter in shorter_spellings(key):
                found[shorter].append(key)
        return found


@lru_cache(maxsize=2**17)
def shorter_spellings(key: str) -> tuple[str, ...]:
    return tuple(map(spelling_key, shorter_names(key)))
