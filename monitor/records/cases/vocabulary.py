"""The names that some reports use, and how a watch's names find them."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import chain, repeat

import numpy as np

from monitor.records.cases.blocks import Label, What
from monitor.records.names import name_key, spelling_key, spelt
from monitor.records.numbering import Numbering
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
        return self._spellings.names_of(keys)

    def forms(self, keys: Iterable[str]) -> set[str]:
        """The names in use that are these products with a salt, a form or a strength added."""
        return self._forms.names_of(keys)

    def labels_of(self, keys: Iterable[str]) -> set[int]:
        return {label for key in keys for label in self.labels[key]}

    @cached_property
    def _spellings(self) -> "_Spelt":
        return _Spelt(list(self.labels), list(map(spelling_key, self.labels)))

    @cached_property
    def _forms(self) -> "_Spelt":
        shorter = list(map(shorter_spellings, self.labels))
        names = chain.from_iterable(map(repeat, self.labels, map(len, shorter)))
        return _Spelt(list(names), list(chain.from_iterable(shorter)))


class _Spelt:
    """Names, each beside a spelling that finds it."""

    def __init__(self, names: list[str], spellings: list[str]) -> None:
        self._names, self._spellings = names, Numbering[str]()
        self._codes = self._spellings.of(spellings)

    def names_of(self, keys: Iterable[str]) -> set[str]:
        known = self._spellings.numbers
        if not (wanted := [known[one] for one in map(spelling_key, keys) if one in known]):
            return set()
        return {self._names[n] for n in np.flatnonzero(np.isin(self._codes, wanted)).tolist()}


@lru_cache(maxsize=2**17)
def shorter_spellings(key: str) -> tuple[str, ...]:
    return tuple(map(spelling_key, shorter_names(key)))


def general_name(what: What, label: Label) -> str:
    """The first of a product's or an event's names, and a product's without its salt or form.

    >>> general_name("product", ("ATORVASTATIN CALCIUM", "Lipitor")), general_name("event", ())
    ('ATORVASTATIN', '')
    """
    name = next(filter(name_key, label), "")
    for shorter in [*shorter_names(name_key(name))][-1:] if what == "product" else ():
        if shorter and spelling_key(shorter) != spelt(name):
            return shorter.upper() if name.isupper() else shorter.capitalize()
    return name
