"""Reading and appending the rows of some cases, without the others."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from monitor.records.arrays import Array, among, unique
from monitor.records.cases.blocks import Block, RowKind
from monitor.records.cases.changes import CaseChange, Held, arrival_at
from monitor.records.cases.rows import Rows
from monitor.store.cases import arrivals, erasures, histograms, ids, pages, spans
from monitor.store.cases.erasures import Erasure
from monitor.store.cases.spans import Spans
from monitor.store.encoding import digest_of, to_json

ROWS_AT_ONCE = 2**19


@dataclass
class CaseLedger:
    """The ledger through the batch that `spans` reaches."""

    connection: Connection
    spans: Spans
    at_hand: Sequence[Rows] = ()
    """Rows that are in memory since the last erasure, and likely to be wanted again."""

    def rows(self, numbers: Array) -> Rows:
        """The rows with these numbers, which rise."""
        for known in self.at_hand if len(numbers) else ():
            if among(numbers, known.numbers).all():
                is_all = len(numbers) == len(known.numbers)
                return known if is_all else known.take(np.searchsorted(known.numbers, numbers))
        return self.numbered(pages.read(self.connection, self.spans, numbers), numbers)

    def numbered(self, block: Block, numbers: Array) -> Rows:
        own = self.spans.holding(numbers)
        return Rows(block, numbers, self.spans.batches[own], self.spans.feeds[own])

    def added(self, feeds: Iterable[str], after: int, through: int) -> Iterator[Rows]:
        """The rows that some feeds' batches added, a stretch at a time."""
        places = self.spans.between(feeds, after, through)
        return map(self.rows, self.spans.numbers(places, ROWS_AT_ONCE))

    def ended(self, feeds: Iterable[str], after: int, through: int) -> Array:
        return spans.ended(self.connection, feeds, after, through)

    def of_case(self, id_: str, feed: str | None = None) -> Rows:
        """Every row with this id, in one feed or in all."""
        rows = self.rows(self._numbers(feed, [id_]))
        return rows.take(np.flatnonzero([one == id_ for one in rows.block.ids]))

    def of_cases(self, feed: str, named: Sequence[str]) -> Rows:
        """All the rows of these cases, and perhaps of a few others."""
        return self.rows(self._numbers(feed, named))

    def held(self, feed: str, named: Sequence[str], others: Array) -> Held:
        """All the rows of the cases with these ids, and of those that have one of `others`."""
        numbers = self._numbers(feed, named)
        if len(others := others[~among(others, numbers)]):
            more = [one for one in self.rows(others).block.ids if one]
            numbers = unique(numbers, self._numbers(feed, more))
        rows = self.rows(numbers)
        arrival = arrivals.of_rows(self.connection, numbers)
        arrival = np.where(arrival == arrivals.AS_STORED, self._with_own_batch(numbers), arrival)
        return Held(rows, np.where(rows.block.rows["kind"] < RowKind.MERGED.value, arrival, 0))

    def append(self, batch: int, feed: str, change: CaseChange) -> str:
        """Store the batch that follows `spans`, and return its digest."""
        first = self.spans.rows
        digest = pages.append(self.connection, batch, feed, first, change.block, change.given)
        self.index(batch, feed, change.block, change.ended)
        self.note_arrivals(*change.arrivals)
        return digest

    def index(
        self, batch: int, feed: str, block: Block, ended: Array, blocks: list[int] | None = None
    ) -> None:
        spans.add(self.connection, batch, feed, self.spans.rows, block, ended, blocks)
        ids.add(self.connection, batch, self.spans.rows, block.ids)
        self.spans = self.spans.up_to(self.connection, batch)

    def note_arrivals(self, numbers: Array, arrival: Array) -> None:
        is_own = arrival == self._with_own_batch(numbers)
        arrival = np.where(is_own, arrivals.AS_STORED, arrival)
        moved = arrival != arrivals.of_rows(self.connection, numbers)
        arrivals.change(self.connection, numbers[moved], arrival[moved])

    def erase(self, batch: int, feed: str, id_: str, salt: str, token: str) -> str:
        """Remove all that the ledger has of a case, and return the digest of the erasure."""
        numbers = self.of_case(id_, feed).numbers
        rewritten = pages.erase(self.connection, self.spans, id_, numbers)
        ids.remove(self.connection, id_, numbers)
        histograms.drop_before(self.connection, batch)
        erasure = Erasure(batch, feed, salt, token, to_json(rewritten))
        erasures.add(self.connection, erasure)
        return pages.digest(erasure)

    def digest(self, batch: int) -> str:
        """The digest of a batch's stored rows, as it was before any erasure rewrote them."""
        every = erasures.listed(self.connection)
        if own := [one for one in every if one.batch == batch]:
            return pages.digest(own[0])
        earlier = {new: old for one in every for new, old in json.loads(one.rewritten).items()}
        digests = []
        for digest in pages.digests(self.connection, self.spans, batch):
            while digest in earlier:
                digest = earlier.pop(digest)
            digests.append(digest)
        return digest_of(digests)

    def _numbers(self, feed: str | None, named: Sequence[str]) -> Array:
        numbers = ids.rows_of(self.connection, named, self.spans.through)
        return numbers[self.spans.feeds[self.spans.holding(numbers)] == feed] if feed else numbers

    def _with_own_batch(self, numbers: Array) -> Array:
        """The arrivals that rows have if they came once, in the order in which they are stored."""
        own = self.spans.holding(numbers)
        return arrival_at(self.spans.batches[own], numbers - self.spans.firsts[own])
