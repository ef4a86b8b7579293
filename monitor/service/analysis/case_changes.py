"""What happened to some feeds' cases between two batches, as slices to count."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.several_feeds import correction
from monitor.designs.cases.slices import CaseSlice
from monitor.records.arrays import among
from monitor.store.cases import overlaps
from monitor.store.cases.ledger import ROWS_AT_ONCE, CaseLedger

ROWS_FOR_A_BATCH = 100  # reading a batch costs about as much as so many more rows


class Source(NamedTuple):
    """Some feeds, and when their reports with one id are one case."""

    feeds: tuple[str, ...]
    same_id: str

    def last_batch(self, ledger: CaseLedger, batch: int) -> int:
        """The last one, up to this, that added a row."""
        places = ledger.spans.between(self.feeds, 0, batch)
        return int(ledger.spans.batches[places[-1]]) if len(places) else 0

    def cost(self, ledger: CaseLedger, one: int, other: int) -> int:
        """About how many rows lie between two batches."""
        places = ledger.spans.between(self.feeds, min(one, other), max(one, other))
        return int(ledger.spans.sizes[places].sum()) + ROWS_FOR_A_BATCH * len(places)

    def changes(self, ledger: CaseLedger, after: int, through: int) -> Iterator[CaseSlice]:
        if not len(places := ledger.spans.between(self.feeds, after, through)):
            return
        ended = ledger.ended(self.feeds, after, through)
        for rows in ledger.added(self.feeds, after, through):
            yield CaseSlice(rows, rows.are_cases & ~among(rows.numbers, ended), rows.are_cases)
        earlier = ended[ended < ledger.spans.firsts[places[0]]].astype(np.int64)
        for start in range(0, len(earlier), ROWS_AT_ONCE):
            rows = ledger.rows(earlier[start : start + ROWS_AT_ONCE])
            yield CaseSlice(rows, -rows.are_cases.astype(np.int8))
        if len(self.feeds) > 1 and self.same_id != "never":
            for rows in overlaps.shared(ledger, self.feeds, after, through):
                yield correction(rows, self.same_id, after, through)
