"""A block: some thousand rows of the case ledger, by column, with the names that they use."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from enum import IntEnum
from functools import cache, lru_cache
from itertools import chain, islice, repeat
from math import isnan
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from monitor.records.numbering import Numbering
from monitor.records.types import CaseReport, Event, Product, Role, Sex

Array = NDArray[Any]
Label = tuple[str, ...]
"""The names of a product or an event, a set's name, or strata as name, value, name, value."""

BLOCK_ROWS = 8192
NO_DAY = 0  # days are ordinals, which start at 1
NO_DOSE = 0
EVERY_VERSION = 2**63 - 1

SEXES: tuple[Sex, ...] = get_args(Sex)
ROLES: tuple[Role, ...] = get_args(Role)
SERIOUSNESS = (False, True, None)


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


# These layouts, and the order of the values above, are what the database holds.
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
    ]
)
PRODUCT = np.dtype([("label", "<i4"), ("role", "u1"), ("given", "<i4"), ("dose", "<i4")])
EVENT = np.dtype([("label", "<i4"), ("onset", "<i4")])


@lru_cache(maxsize=65536)
def as_date(day: int) -> date | None:
    return None if day == NO_DAY else date.fromordinal(day)


# None stands for a cell that was refused, too, although no row that is stored has one.
_AS_STORED: dict[str, Callable[[Any], int]] = {
    "sex": lambda sex: SEXES.index(sex or "unknown"),
    "serious": SERIOUSNESS.index,
    "role": lambda role: ROLES.index(role or "unknown"),
    "dose": lambda dose: dose if dose and 0 < dose < 2**31 else NO_DOSE,
} | dict.fromkeys(("received", "given", "onset"), lambda day: day.toordinal() if day else NO_DAY)


class Statement(NamedTuple):
    """One row of a block."""

    kind: RowKind
    report: CaseReport
    set: Label = ()
    ruled_out: int = 0


class Block(NamedTuple):
    """Many case reports by column, as the ledger stores them. Its fields are internal."""

    ids: list[str]
    labels: list[Label]
    rows: Array
    products: Array
    """The first row's products, then the second's, and so on. Likewise `events`."""
    events: Array

    def reports(self) -> Iterator[CaseReport]:
        """The block's reports, one by one."""
        rows, drugs, terms, labels = self.rows, self.products, self.events, self.labels
        products = _records(
            Product,
            map(labels.__getitem__, drugs["label"].tolist()),
            map(ROLES.__getitem__, drugs["role"].tolist()),
            map(as_date, drugs["given"].tolist()),
            [dose or None for dose in drugs["dose"].tolist()],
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
        )

    def in_set(self, name: Label) -> "Block":
        """The same rows, as part of the set that a `Replacement` names."""
        rows = self.rows.copy()
        rows["set"] = len(self.labels)
        return self._replace(labels=[*self.labels, name], rows=rows)

    def statements(self) -> Iterator[Statement]:
        rest = self.rows[["kind", "set", "ruled_out"]].tolist()
        for report, (kind, name, ruled_out) in zip(self.reports(), rest, strict=True):
            yield Statement(RowKind(kind), report, self.labels[name], ruled_out)


def _records(record: type[Any], *fields: Iterable[Any]) -> Iterator[Any]:
    """Named tuples from their fields, several times as fast as calling the class."""
    return map(tuple.__new__, repeat(record), zip(*fields, strict=True))


def bare(id_: str, version: int = 0, events: tuple[Event, ...] = ()) -> CaseReport:
    """The empty report that fills a row of another kind, such as a nullification."""
    return CaseReport(id_, version, date.min, (), events)


def block_of(statements: Sequence[Statement]) -> Block:
    kinds, reports, sets, ruled_out = zip(*statements, strict=True)
    block = block_of_reports(reports)
    labels = Numbering(block.labels)
    block.rows["kind"], block.rows["ruled_out"] = kinds, ruled_out
    block.rows["set"] = labels.of(sets)
    return block._replace(labels=labels.values)


def block_of_reports(reports: Sequence[CaseReport], in_set: Label = ()) -> Block:
    """Pack reports into a block. For speed, Python code runs for each column, not each report."""
    fields = dict(zip(CaseReport._fields, zip(*reports, strict=True), strict=True))
    labels, strata = Numbering([in_set]), Numbering[Any]()
    rows = np.zeros(len(reports), ROW)
    for name in "version", "part", "received", "age", "sex", "serious":
        rows[name] = stored(name, fields[name])
    codes = strata.of(fields["strata"])
    rows["strata"] = labels.of(tuple(chain(*pairs)) for pairs in strata.values)[codes]
    rows["products"], products = _items(PRODUCT, fields["products"], labels)
    rows["events"], events = _items(EVENT, fields["events"], labels)
    return Block(list(fields["id"]), labels.values, rows, products, events)


def _items(
    layout: np.dtype[Any], of_reports: Sequence[Sequence[Any]], labels: Numbering[Label]
) -> tuple[list[int], Array]:
    """How many products or events each report has, and all of them."""
    counts = list(map(len, of_reports))
    items = np.zeros(sum(counts), layout)
    columns = zip(*chain.from_iterable(of_reports), strict=True)
    for name, values in zip(layout.names or (), columns, strict=False):
        items[name] = labels.of(values) if name == "label" else stored(name, values)
    return counts, items


def stored(name: str, values: Sequence[Any] | Array) -> Array:
    """The values of a report's, product's or event's field, as the numbers that a block holds."""
    if name not in _AS_STORED:
        return np.array(values, ROW[name])  # an age of None becomes NaN
    numbers = {value: _AS_STORED[name](value) for value in set(values)}
    return np.fromiter(map(numbers.__getitem__, values), np.int32, len(values))


def with_own_labels(block: Block) -> Block:
    """The block with only the labels that its rows use. Its arrays are changed in place."""
    columns = (
        block.rows["strata"],
        block.rows["set"],
        block.products["label"],
        block.events["label"],
    )
    used = np.unique(np.concatenate(columns))
    for column in columns:
        column[:] = np.searchsorted(used, column)
    return block._replace(labels=[block.labels[label] for label in used.tolist()])


def erased_from(block: Block, id_: str) -> Block:
    """The block with a case's rows blanked. They stay, so that later rows keep their numbers."""
    own = np.array([one == id_ for one in block.ids])
    rows = block.rows.copy()
    rows[own] = 0
    rows["kind"][own] = RowKind.ERASED
    rows["strata"][own] = rows["set"][own] = len(block.labels)
    return with_own_labels(
        Block(
            ["" if one == id_ else one for one in block.ids],
            [*block.labels, ()],
            rows,
            block.products[~np.repeat(own, block.rows["products"])],
            block.events[~np.repeat(own, block.rows["events"])],
        )
    )


def strata_of(label: Label) -> tuple[tuple[str, str], ...]:
    return tuple(zip(label[::2], label[1::2], strict=False))
