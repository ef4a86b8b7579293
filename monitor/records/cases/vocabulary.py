"""Every name that case reports have used, and how a watch's names find them."""

from collections import defaultdict
from collections.abc import Iterable

from monitor.records.names import name_key, spelling_key
from monitor.records.substances import shorter_names


class Vocabulary:
    def __init__(self) -> None:
        self.labels: dict[str, list[int]] = {}
        """By `name_key`, the numbers of the labels that have the name."""
        self._spellings: dict[str, list[str]] = defaultdict(list)
        self._forms: dict[str, list[str]] = defaultdict(list)

    def add(self, number: int, names: Iterable[str]) -> None:
        for key in set(map(name_key, names)):
            if key not in self.labels:
                self._spellings[spelling_key(key)].append(key)
                for shorter in shorter_names(key):
                    self._forms[spelling_key(shorter)].append(key)
            self.labels.setdefault(key, []).append(number)

    def spellings(self, keys: Iterable[str]) -> set[str]:
        """The names in use that are these, but for punctuation and accents."""
        return {one for key in keys for one in self._spellings.get(spelling_key(key), ())}

    def forms(self, keys: Iterable[str]) -> set[str]:
        """The names in use that are these products with a salt, a form or a strength added."""
        return {one for key in keys for one in self._forms.get(spelling_key(key), ())}

    def labels_of(self, keys: Iterable[str]) -> set[int]:
        return {label for key in keys for label in self.labels[key]}
