"""A block: case reports by column, with the names that they use."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from enum import IntEnum
from functools import cache, lru_cache
from itertools import chain, compress, islice, repeat
from math import isnan
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from monitor.records.arrays import Array, spans
from monitor.records.numbering import Numbering
from monitor.records.types import CaseReport, Event, Outcome, Product, Role, Sex

Label = tuple[str, ...]
"""A product's or an event's names, a lot, a set's name, or strata as name, value, name, value."""
What = Literal["product", "event"]

BLOCK_ROWS = 8192  # reports that are held as Python objects at once
NO_DAY = 0  # days are ordinals, which start at 1
NO_DOSE = 0
EVERY_VERSION = 2**63 - 1
BETWEEN_NUMBERS = "\x1f"

# The order of these values, and of RowKind's, is what the database holds.
SEXES: tuple[Sex, ...] = get_args(Sex)
ROLES: tuple[Role, ...] = get_args(Role)
SERIOUSNESS = (False, True, None)
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)  # a bit each
OUTCOMES_KNOWN = 0x80


class RowKind(IntEnum):
    # What a source or a reviewer stated.
    REPORT = 0
    NULLIFICATION = 1
    RULING = 2  # chart review rules out its events, or every event if it has none
    REINSTATEMENT = 3  # the opposite
    # What we derive from those: parts added up, a case that no longer counts, an erased row.
    MERGED = 4
    GONE = 5
    ERASED = 6


ROW = np.dtype(
    [
        ("kind", "u1"),
        ("stands", "?"),  # from its batch on, this row describes the case
        ("version", "<i8"),
        ("part", "<i4"),
        ("received", "<i4"),
        ("age", "<f8"),
        ("sex", "u1"),
        ("serious", "u1"),
        ("strata", "<i4"),
        ("set", "<i4"),
        ("products", "<i4"),  # how many it has
        ("events", "<i4"),
        ("ruled_out", "<i4"),  # how many of its events, which are the last ones
        ("outcomes", "u1"),
        ("brief", "?"),  # it was read by a release that kept no outcomes, lots or numbers
    ]
)
PRODUCT = np.dtype(
    [("label", "<i4"), ("role", "u1"), ("given", "<i4"), ("dose", "<i4"), ("lot", "<i4")]
)
EVENT = np.dtype([("label", "<i4"), ("onset", "<i4")])


@lru_cache(maxsize=65536)
def as_date(day: int) -> date | None:
    return None if day == NO_DAY else date.fromordinal(day)


def outcome_bits(outcomes: Iterable[Outcome]) -> int:
    return sum(1 << OUTCOMES.index(outcome) for outcome in set(outcomes))


@cache
def as_outcomes(bits: int) -> tuple[Outcome, ...] | None:
    met = tuple(outcome for n, outcome in enumerate(OUTCOMES) if bits >> n & 1)
    return met if bits & OUTCOMES_KNOWN else None


# None stands for a cell that was refused, too, although no row that is stored has one.
_AS_STORED: dict[str, Callable[[Any], int]] = {
    "sex": lambda sex: SEXES.index(sex or "unknown"),
    "serious": SERIOUSNESS.index,
    "role": lambda role: ROLES.index(role or "unknown"),
    "dose": lambda dose: dose if dose and 0 < dose < 2**31 else NO_DOSE,
    "outcomes": lambda met: 0 if met is None else OUTCOMES_KNOWN | outcome_bits(met),
} | dict.fromkeys(("received", "given", "onset"), lambda day: day.toordinal() if day else NO_DAY)


class Statement(NamedTuple):
    """One row of a block."""

    kind: RowKind
    report: CaseReport
    set: Label = ()
    ruled_out: int = 0
    brief: bool = False


class Block(NamedTuple):
    """Many case reports by column. Make one with `block_of_columns`: its fields are internal."""

    ids: list[str]
    numbers: list[str]
    """Each row's `numbers`, joined."""
    labels: list[Label]
    rows: Array
    products: Array
    """The first row's products, then the second's, and so on. Likewise `events`."""
    events: Array

    def reports(self) -> Iterator[CaseReport]:
        """The block's reports, one by one."""
        return chain.from_iterable(piece._reports() for piece in self._pieces())

    def statements(self) -> Iterator[Statement]:
        for piece in self._pieces():
            rest = piece.rows[["kind", "set", "ruled_out", "brief"]].tolist()
            for report, (kind, name, *more) in zip(piece._reports(), rest, strict=True):
                yield Statement(RowKind(kind), report, self.labels[name], *more)

    def items(self, what: What) -> Array:
        return self.products if what == "product" else self.events

    def owners(self, what: What) -> Array:
        """The place of each product's or event's row."""
        return np.repeat(np.arange(len(self.ids), dtype=np.int32), self.rows[f"{what}s"])

    def take(self, places: Array) -> "Block":
        """The rows at these places, with the same labels."""
        rows, listed = self.rows.take(places), places.tolist()
        starts = {name: self.rows[name].cumsum()[places] - rows[name] for name in _ITEMS}
        return Block(
            list(map(self.ids.__getitem__, listed)),
            list(map(self.numbers.__getitem__, listed)),
            self.labels,
            rows,
            *(getattr(self, name).take(spans(starts[name], rows[name])) for name in _ITEMS),
        )

    def in_set(self, name: Label) -> "Block":
        """The same rows, as part of the set that a `Replacement` names."""
        rows = self.rows.copy()
        rows["set"] = len(self.labels)
        return self._replace(labels=[*self.labels, name], rows=rows)

    def of_sets(self, names: Iterable[str]) -> Array:
        """Whether each row is in one of these sets."""
        wanted = {(name,) for name in names}
        used = np.unique(self.rows["set"]).tolist() if wanted else []
        return np.isin(self.rows["set"], [one for one in used if self.labels[one] in wanted])

    def label_columns(self) -> tuple[Array, ...]:
        of_rows = self.rows["strata"], self.rows["set"]
        return *of_rows, self.products["label"], self.products["lot"], self.events["label"]

    def labels_in_use(self) -> Array:
        used = np.zeros(len(self.labels), bool)
        for column in self.label_columns():
            used[column] = True
        return used

    def _pieces(self) -> Iterator["Block"]:
        for start in range(0, len(self.ids), BLOCK_ROWS):
            yield self.take(np.arange(start, min(start + BLOCK_ROWS, len(self.ids))))

    def _reports(self) -> Iterator[CaseReport]:
        rows, drugs, terms, labels = self.rows, self.products, self.events, self.labels
        products = _records(
            Product,
            map(labels.__getitem__, drugs["label"].tolist()),
            map(ROLES.__getitem__, drugs["role"].tolist()),
            map(as_date, drugs["given"].tolist()),
            [dose or None for dose in drugs["dose"].tolist()],
            [lot[0] if lot else None for lot in map(labels.__getitem__, drugs["lot"].tolist())],
        )
        names = map(labels.__getitem__, terms["label"].tolist())
        events = _records(Event, names, map(as_date, terms["onset"].tolist()))
        return _records(
            CaseReport,
            self.ids,
            rows["version"].tolist(),
            [as_date(day) or date.min for day in rows["received"].tolist()],
            map(tuple, map(islice, repeat(products), rows["products"].tolist())),
            map(tuple, map(islice, repeat(events), rows["events"].tolist())),
            [None if isnan(age) else age for age in rows["age"].tolist()],
            map(SEXES.__getitem__, rows["sex"].tolist()),
            map(SERIOUSNESS.__getitem__, rows["serious"].tolist()),
            map(cache(lambda label: strata_of(labels[label])), rows["strata"].tolist()),
            rows["part"].tolist(),
            map(as_outcomes, rows["outcomes"].tolist()),
            [tuple(text.split(BETWEEN_NUMBERS)) if text else () for text in self.numbers],
        )


_ITEMS = ("products", "events")


def _records(record: type[Any], *fields: Iterable[Any]) -> Iterator[Any]:
    """Named tuples from their fields, several times as fast as calling the class."""
    return map(tuple.__new__, repeat(record), zip(*fields, strict=True))


def joined(blocks: Iterable[Block], labels: Numbering[Label] | None = None) -> Block:
    """One block with the rows of several. It has each label that they use once.

    Given `labels`, it goes on from those, and does not number anew a block that has them.
    """
    blocks, labels = list(blocks), labels or Numbering[Label]()
    whole = Block(
        list(chain.from_iterable(block.ids for block in blocks)),
        list(chain.from_iterable(block.numbers for block in blocks)),
        labels.values,
        _concatenated(ROW, [block.rows for block in blocks]),
        _concatenated(PRODUCT, [block.products for block in blocks]),
        _concatenated(EVENT, [block.events for block in blocks]),
    )
    targets = whole.label_columns()
    for block in blocks:
        columns = list(zip(block.label_columns(), targets, strict=True))
        if block.labels is not labels.values:
            used = np.flatnonzero(block.labels_in_use())
            anew = np.zeros(len(block.labels), np.int32)
            anew[used] = labels.of(list(map(block.labels.__getitem__, used.tolist())))
            for own, target in columns:
                target[: len(own)] = anew[own]
        targets = tuple(target[len(own) :] for own, target in columns)
    return whole


def with_own_labels(block: Block) -> Block:
    """The block with only the labels that its rows use. Its arrays are changed in place."""
    used = block.labels_in_use()
    anew = used.cumsum(dtype=np.int32) - 1
    for column in block.label_columns():
        column[:] = anew[column]
    return block._replace(labels=list(compress(block.labels, used.tolist())))


def _concatenated(layout: np.dtype[Any], arrays: Sequence[Array]) -> Array:
    """As bytes, since numpy would copy records field by field."""
    parts = [np.ascontiguousarray(array).view(np.uint8) for array in arrays]
    return np.concatenate([np.empty(0, np.uint8), *parts]).view(layout)


def stored(name: str, values: Sequence[Any] | Array) -> Array:
    """The values of a report's, product's or event's field, as the numbers that a block holds."""
    if name not in _AS_STORED:
        return np.array(values, ROW[name])  # an age of None becomes NaN
    numbers = {value: _AS_STORED[name](value) for value in set(values)}
    return np.fromiter(map(numbers.__getitem__, values), np.int32, len(values))


def erased_from(block: Block, id_: str) -> Block:
    """The block with a case's rows blanked, and the labels that only it had.

    They stay, so that other rows and labels keep their numbers.
    """
    own = np.array([one == id_ for one in block.ids])
    rows = block.rows.copy()
    rows[own] = 0
    rows["kind"][own] = RowKind.ERASED
    rows["strata"][own] = rows["set"][own] = len(block.labels)
    left = Block(
        ["" if one == id_ else one for one in block.ids],
        ["" if gone else one for one, gone in zip(block.numbers, own.tolist(), strict=True)],
        [*block.labels, ()],
        rows,
        block.products[~own[block.owners("product")]],
        block.events[~own[block.owners("event")]],
    )
    used = zip(left.labels, left.labels_in_use().tolist(), strict=True)
    return left._replace(labels=[label if is_used else () for label, is_used in used])


def strata_of(label: Label) -> tuple[tuple[str, str], ...]:
    return tuple(zip(label[::2], label[1::2], strict=False))
