"""The products, or the events, of a scan: each single name, and each group, is a column."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import chain

import numpy as np
from scipy import sparse

from monitor.designs.shared.terms import Terms
from monitor.records.arrays import Array, spans
from monitor.records.cases.blocks import Label, What
from monitor.records.cases.vocabulary import general_name, shorter_spellings
from monitor.records.groups.algorithms import Algorithm
from monitor.records.groups.group import ALONE, Group
from monitor.records.names import name_key, spelling_key, spelt
from monitor.records.numbering import Numbering

_SINGLE, _GROUP, _CATEGORY = range(3)
_Column = tuple[int, str]  # its kind, and a single name's spelling or a group's name
_REMEMBERED = 500_000


class Columns:
    """They are numbered as reports bring them, so a group with no report has none."""

    def __init__(self, what: What, defined: Mapping[str, Terms], groups: Iterable[Group]) -> None:
        self._what, self._columns = what, Numbering[_Column]()
        self._defined, self._groups = defined, {group.name: group for group in groups}
        self._shown: dict[_Column, str] = {}
        self._preferred: dict[str, str] = {}
        self._groups_of: dict[str, list[_Column]] = defaultdict(list)
        self._algorithms: dict[str, Algorithm] = {}
        self._of_labels: dict[Label, list[int]] = {}
        self._patterns = {name: terms for name, terms in defined.items() if terms.patterns}
        self._excluded = {name: set(map(spelt, own.exclude)) for name, own in defined.items()}
        own = (Group(name, frozenset(one.names), one.algorithm) for name, one in defined.items())
        for group in chain(own, (one for one in self._groups.values() if one.name not in defined)):
            self._add(group)

    def __len__(self) -> int:
        return len(self._columns.values)

    @property
    def names(self) -> list[str]:
        groups = {name for kind, name in self._columns.values if kind == _GROUP}
        shown = {one: name + ALONE * (name in groups) for one, name in self._shown.items()}
        return [shown.get(column, column[1]) for column in self._columns.values]

    @property
    def keys(self) -> list[str]:
        """What stays the same of each, however its reports spell it."""
        return [f"{kind} {name}" for kind, name in self._columns.values]

    def terms(self, name: str) -> Terms:
        """What a watch needs to count the same reports as the column of this name."""
        if name in self._defined:
            return self._defined[name]
        if (group := self._groups.get(name)) and not group.is_term:
            return Terms(names=tuple(group.members), algorithm=group.algorithm)
        name = name.removesuffix(ALONE)
        if term := self._groups.get(self._preferred.get(spelt(name), "")):
            return Terms(names=tuple(term.members))
        return Terms(names=(name,), general=True)

    @property
    def are_groups(self) -> Array:
        return np.array([kind != _SINGLE for kind, _ in self._columns.values], bool)

    def incidence(
        self, labels: list[Label], items: Array, owners: Array, size: int
    ) -> sparse.csr_array:
        """Which columns each of `size` reports has, from its items' labels."""
        used = np.flatnonzero(np.bincount(items))
        if len(self._of_labels) > _REMEMBERED:
            self._of_labels.clear()
        each = [self._of_label(labels[label]) for label in used.tolist()]
        sizes = np.zeros(len(labels), np.int64)
        sizes[used] = list(map(len, each))
        columns = np.fromiter(chain.from_iterable(each), np.int32)
        columns = columns[spans((sizes.cumsum() - sizes)[items], sizes[items])]
        rows, columns = self._with_algorithms(owners.repeat(sizes[items]), columns, size)
        cells = np.ones(len(rows), bool), (rows.astype(np.int32), columns.astype(np.int32))
        return sparse.csr_array(cells, shape=(size, len(self))).astype(np.int8)

    def _add(self, group: Group) -> None:
        if group.is_term:
            self._preferred |= dict.fromkeys(map(spelt, group.members), group.name)
        elif group.algorithm:
            self._algorithms[group.name] = group.algorithm
            for category in group.algorithm.categories:
                for spelling in set(map(spelt, category.members)):
                    self._groups_of[spelling].append((_CATEGORY, category.letter + group.name))
        else:
            for spelling in set(map(spelt, group.members)):
                self._groups_of[spelling].append((_GROUP, group.name))

    def _of_label(self, label: Label) -> list[int]:
        if label not in self._of_labels:
            self._of_labels[label] = self._columns.of(self._columns_of(label)).tolist()
        return self._of_labels[label]

    def _columns_of(self, label: Label) -> list[_Column]:
        keys = [key for key in map(name_key, label) if key]
        if not keys:
            return []
        spellings = list(map(spelling_key, keys))
        preferred = next(filter(None, map(self._preferred.get, spellings)), None)
        name = preferred or general_name(self._what, label)
        single = _SINGLE, spelt(name)
        self._shown[single] = min(name, self._shown.get(single, name))
        if not (self._groups_of or self._patterns):
            return [single]
        forms = chain.from_iterable(map(shorter_spellings, keys if self._what == "product" else ()))
        finding = single[1], *spellings, *forms
        groups = {column for one in finding for column in self._groups_of.get(one, ())}
        for group, terms in self._patterns.items():
            if any(map(terms.matches, keys)):
                groups.add((_GROUP, group))
        kept = (one for one in groups if self._excluded.get(one[1], set()).isdisjoint(spellings))
        return [single, *sorted(kept)]

    def _with_algorithms(self, rows: Array, columns: Array, size: int) -> tuple[Array, Array]:
        """Put each algorithm's column in the place of those of its categories."""
        if not self._algorithms:
            return rows, columns
        hidden = np.array([kind == _CATEGORY for kind, _ in self._columns.values], bool)[columns]
        found, rows, columns = [(rows[~hidden], columns[~hidden])], rows[hidden], columns[hidden]
        for name, algorithm in self._algorithms.items():
            has = {one.letter: np.zeros(size, bool) for one in algorithm.categories}
            for letter, own in has.items():
                own[rows[columns == self._columns.numbers.get((_CATEGORY, letter + name))]] = True
            if len(met := np.flatnonzero(algorithm.holds(has))):
                found.append((met, np.full(len(met), self._columns.one((_GROUP, name)))))
        rows, columns = map(np.concatenate, zip(*found, strict=True))
        return rows, columns


def columns(
    defined: Mapping[str, Terms], products: Mapping[str, Terms], groups: Collection[Group]
) -> tuple[Columns, Columns]:
    """Those of products and of events. A definition or a group serves wherever it matches."""
    above_terms = [group for group in groups if not group.is_term]
    return Columns("product", {**defined, **products}, above_terms), Columns(
        "event", defined, groups
    )
