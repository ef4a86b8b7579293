"""Where each batch's rows are in the case ledger, and which earlier rows it ended."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection, insert, select

from monitor.records.arrays import Array, spans, unique
from monitor.records.cases.blocks import Block
from monitor.store.encoding import to_json
from monitor.store.schema.cases import case_spans

ROW_NUMBER = np.dtype("<i4")


def _none() -> Array:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Spans:
    """The batches up to `through` that added rows. It never changes, so threads share it."""

    through: int = 0
    batches: Array = field(default_factory=_none)
    feeds: Array = field(default_factory=lambda: np.empty(0, object))
    firsts: Array = field(default_factory=_none)
    sizes: Array = field(default_factory=_none)
    blocks: dict[int, list[int]] = field(default_factory=dict)
    """The batches of layout 1, with the rows in each of their blocks."""
    sets: tuple[tuple[str, str, int, int], ...] = ()
    """Each feed and set, with a range of rows in which some of it lies."""

    @property
    def rows(self) -> int:
        return int(self.firsts[-1] + self.sizes[-1]) if len(self.firsts) else 0

    def up_to(self, connection: Connection, batch: int) -> "Spans":
        if batch <= self.through:
            return self
        c = case_spans.c
        query = select(c.batch, c.feed, c.first_row, c.rows, c.blocks, c.sets).order_by(c.batch)
        found = connection.execute(
            query.where(c.batch.between(self.through + 1, batch), c.rows > 0)
        )
        more = found.all()
        old = self.batches, self.feeds, self.firsts, self.sizes
        batches, feeds, firsts, sizes = (
            np.append(own, np.array([one[n] for one in more], own.dtype)) if more else own
            for n, own in enumerate(old)
        )
        blocks = {one.batch: json.loads(one.blocks) for one in more if one.blocks}
        sets = [(one.feed, *own) for one in more if one.sets for own in json.loads(one.sets)]
        return Spans(
            batch,
            batches,
            feeds,
            firsts,
            sizes,
            self.blocks | blocks if blocks else self.blocks,
            (*self.sets, *sets),
        )

    def holding(self, numbers: Array | int) -> Array:
        """The place, in these arrays, of each row's batch."""
        return np.asarray(np.searchsorted(self.firsts, numbers, "right") - 1)

    def between(self, feeds: Iterable[str], after: int, through: int) -> Array:
        """The places of some feeds' batches."""
        places = np.arange(*np.searchsorted(self.batches, [after, through], "right"))
        own = np.zeros(len(places), bool)
        for feed in feeds:
            own |= self.feeds[places] == feed
        return places[own]

    def numbers(self, places: Array, at_once: int) -> Iterator[Array]:
        """The rows of some batches, a stretch at a time."""
        firsts, ends = self.firsts[places], self.sizes[places].cumsum()
        total = int(ends[-1]) if len(ends) else 0
        for start in range(0, total, at_once):
            counted = np.arange(start, min(start + at_once, total))
            own = np.searchsorted(ends, counted, "right")
            yield firsts[own] + counted - (ends - self.sizes[places])[own]

    def around_sets(self, feed: str, names: Iterable[str]) -> Array:
        """Rows among which are all those of some sets."""
        wanted = set(names)
        ranges = [ends for own, name, *ends in self.sets if own == feed and name in wanted]
        starts, stops = np.array(ranges, np.int64).reshape(-1, 2).T
        return unique(spans(starts, stops - starts))


def add(
    connection: Connection,
    batch: int,
    feed: str,
    first_row: int,
    block: Block,
    ended: Array,
    blocks: list[int] | None = None,
) -> None:
    sets = []
    for label in np.unique(block.rows["set"]).tolist():
        if name := block.labels[label]:
            own = first_row + np.flatnonzero(block.rows["set"] == label)
            sets.append([name[0], int(own[0]), int(own[-1]) + 1])
    row = {
        "batch": batch,
        "feed": feed,
        "first_row": first_row,
        "rows": len(block.ids),
        "blocks": None if blocks is None else to_json(blocks),
        "sets": to_json(sets) if sets else None,
        "ended": ended.astype(ROW_NUMBER).tobytes(),
    }
    connection.execute(insert(case_spans), row)


def ended(connection: Connection, feeds: Iterable[str], after: int, through: int) -> Array:
    """The rows that some batches superseded, in order."""
    c = case_spans.c
    query = select(c.ended).where(c.batch.between(after + 1, through), c.feed.in_(list(feeds)))
    return np.sort(np.frombuffer(b"".join(connection.scalars(query).all()), ROW_NUMBER))


def is_of_layout_1(connection: Connection, batch: int) -> bool:
    query = select(case_spans.c.blocks).where(case_spans.c.batch == batch)
    return connection.scalar(query) is not None
