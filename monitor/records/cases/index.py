"""The whole case ledger in memory, by column. Rows are numbered in the order of their batches."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    EVENT,
    PRODUCT,
    ROW,
    Array,
    Block,
    Label,
    RowKind,
    with_own_labels,
)
from monitor.records.cases.vocabulary import Vocabulary
from monitor.records.numbering import Numbering

STILL = 2**62  # the `until` of a row that nothing has superseded
NO_ROW = -1


class Given(NamedTuple):
    """The statements that a batch gave, whether they were new or the ledger had them."""

    rows: Array
    """In the order of their arrival."""
    replaces: tuple[str, ...] | None = ()
    """The sets whose earlier statements no longer hold. None is all that the feed has given."""


class Columns:
    """Arrays of one length, which grow at the end."""

    def __init__(self, stored: np.dtype[Any], **further: str) -> None:
        self.stored, self.size = stored, 0
        types = {name: stored[name] for name in stored.names or ()} | further
        self._arrays = {name: np.empty(0, kind) for name, kind in types.items()}

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name][: self.size]

    def extend(self, stored: Array, values: Mapping[str, Any]) -> None:
        start, end = self.size, self.size + len(stored)
        for name, array in self._arrays.items():
            if end > len(array):
                self._arrays[name] = np.empty(2 * end, array.dtype)
                self._arrays[name][:start] = array[:start]
            self._arrays[name][start:end] = values[name] if name in values else stored[name]
        self.size = end

    def as_stored(self, places: Array) -> Array:
        stored = np.empty(len(places), self.stored)
        for name in self.stored.names or ():
            stored[name] = self[name][places]
        return stored


class Items(Columns):
    """The rows' products or events, which can be looked up by label."""

    def __init__(self, stored: np.dtype[Any], **further: str) -> None:
        super().__init__(stored, row="i4", **further)
        self._order = self._labels = np.empty(0, np.int32)

    def labelled(self, labels: Sequence[int]) -> Array:
        """The items with these labels, in the ledger's order."""
        done = len(self._order)
        if self.size - done > 1000 + done // 16:  # until then, searching the rest costs less
            self._order = np.argsort(self["label"], kind="stable").astype(np.int32)
            self._labels, done = self["label"][self._order], self.size
        wanted = np.array(labels, np.int32)
        starts = np.searchsorted(self._labels, wanted)
        lengths = np.searchsorted(self._labels, wanted, "right") - starts
        rest = done + np.flatnonzero(np.isin(self["label"][done:], wanted))
        return np.concatenate([np.sort(self._order[spans(starts, lengths)]), rest])


class CaseIndex:
    """The cases as of any batch: a row describes its case from `batch` to before `until`."""

    def __init__(self) -> None:
        # These numbers differ between processes: never store one.
        self.feeds: Numbering[str] = Numbering()
        self.ids: Numbering[str] = Numbering()
        self.labels: Numbering[Label] = Numbering()
        self.vocabulary = Vocabulary()
        self.rows = Columns(
            ROW,
            feed="i4",
            case="i4",
            batch="i8",
            until="i8",
            arrival="i8",  # orders the statements that hold now; 0 for any other row
            first_products="i8",
            first_events="i8",
        )
        self.products = Items(PRODUCT)
        self.events = Items(EVENT, ruled_out="?")
        self._standing: dict[str, Array] = {}

    def add(self, feed: str, batch: int, blocks: Iterable[Block], given: Given) -> None:
        """Take in a stored batch."""
        rows, start = self.rows, self.rows.size
        for block in blocks:
            self.extend(feed, batch, block)
        new = start + np.flatnonzero(rows["stands"][start:])
        standing, cases = self.standing(feed), rows["case"][new]
        superseded = standing[cases]
        rows["until"][superseded[superseded != NO_ROW]] = batch
        standing[cases] = new
        self.note_arrivals(rows["arrival"], feed, batch, given)

    def note_arrivals(self, arrival: Array, feed: str, batch: int, given: Given) -> None:
        if given.replaces is None:
            arrival[self.from_feeds([feed])] = 0
        elif given.replaces:
            sets = self._number_labels([(name,) for name in given.replaces])
            arrival[self.from_feeds([feed]) & np.isin(self.rows["set"], sets)] = 0
        arrival[given.rows] = (batch << 32) + np.arange(len(given.rows))

    def extend(self, feed: str, batch: int, block: Block) -> None:
        """Append rows, to no effect on the cases as yet."""
        rows, labels = block.rows, self._number_labels(block.labels)
        numbers = self.rows.size + np.arange(len(rows))
        ends = {name: np.cumsum(rows[name]) for name in ("products", "events")}
        own = {
            "feed": self.feeds.one(feed),
            "case": self.ids.of(block.ids),
            "batch": batch,
            "until": STILL,
            "arrival": 0,
            "strata": labels[rows["strata"]],
            "set": labels[rows["set"]],
            "first_products": self.products.size + ends["products"] - rows["products"],
            "first_events": self.events.size + ends["events"] - rows["events"],
        }
        self.rows.extend(rows, own)
        self.products.extend(
            block.products,
            {"label": labels[block.products["label"]], "row": np.repeat(numbers, rows["products"])},
        )
        first_ruled_out = np.repeat(ends["events"] - rows["ruled_out"], rows["events"])
        self.events.extend(
            block.events,
            {
                "label": labels[block.events["label"]],
                "row": np.repeat(numbers, rows["events"]),
                "ruled_out": np.arange(len(block.events)) >= first_ruled_out,
            },
        )

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Forget the rows that `extend` appends meanwhile, since they may never be stored."""
        sizes = self.rows.size, self.products.size, self.events.size
        try:
            yield
        finally:
            self.rows.size, self.products.size, self.events.size = sizes

    def standing(self, feed: str) -> Array:
        """For each id's number, the row that stands for it now, or NO_ROW."""
        rows = self._standing.get(feed, np.empty(0, np.int32))
        if len(rows) < len(self.ids.values):
            more = np.full(2 * len(self.ids.values) - len(rows), NO_ROW, np.int32)
            self._standing[feed] = rows = np.concatenate([rows, more])
        return rows

    def rows_of(self, feed: str, id_: str) -> Array:
        case = self.ids.numbers.get(id_, -1) if id_ else -1
        return np.flatnonzero((self.rows["case"] == case) & self.from_feeds([feed]))

    def from_feeds(self, feeds: Iterable[str]) -> Array:
        own = np.zeros(self.rows.size, bool)
        for feed in feeds:
            own |= self.rows["feed"] == self.feeds.one(feed)
        return own

    def cases_through(self, feeds: Iterable[str], batch: int) -> Array:
        """The rows that have stood for a case at any time up to a batch."""
        rows = self.rows
        is_case = rows["stands"] & (rows["kind"] != RowKind.GONE.value)
        return np.flatnonzero(is_case & (rows["batch"] <= batch) & self.from_feeds(feeds))

    def items_of(self, name: str, rows: Array) -> Array:
        """The places of these rows' "products" or "events"."""
        return spans(self.rows[f"first_{name}"][rows], self.rows[name][rows])

    def blocks(self, rows: Array) -> Iterator[Block]:
        for start in range(0, len(rows), BLOCK_ROWS):
            some = rows[start : start + BLOCK_ROWS]
            block = Block(
                list(map(self.ids.values.__getitem__, self.rows["case"][some].tolist())),
                self.labels.values,
                self.rows.as_stored(some),
                self.products.as_stored(self.items_of("products", some)),
                self.events.as_stored(self.items_of("events", some)),
            )
            yield with_own_labels(block)

    def _number_labels(self, labels: Sequence[Label]) -> Array:
        known = len(self.labels.values)
        numbers = self.labels.of(labels)
        for number, label in enumerate(self.labels.values[known:], known):
            self.vocabulary.add(number, label)
        return numbers


def spans(starts: Array, lengths: Array) -> Array:
    """Several ranges, one after another.

    >>> spans(np.array([10, 20]), np.array([2, 3])).tolist()
    [10, 11, 20, 21, 22]
    """
    ends = np.cumsum(lengths)
    found: Array = np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())
    return found
