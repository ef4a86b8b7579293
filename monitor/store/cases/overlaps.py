"""The ids that several feeds have."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.records.arrays import Array, run_starts
from monitor.records.cases.rows import Rows
from monitor.store.cases import ids
from monitor.store.cases.ledger import ROWS_AT_ONCE, CaseLedger

_FEW = 2000  # up to so many new rows, reading them to find their buckets is the quicker way


def shared(ledger: CaseLedger, feeds: Sequence[str], after: int, through: int) -> Iterator[Rows]:
    """All the rows of the ids that two feeds have, and that have a row later than `after`."""
    spans, new = ledger.spans, ledger.spans.between(feeds, after, through)
    each = sorted(
        (spans.between([feed], 0, through) for feed in feeds),
        key=lambda own: -spans.sizes[own].sum(),
    )
    feed_of = np.full(len(spans.batches), -1)
    for number, own in enumerate(each):
        feed_of[own] = number  # the largest is 0, and a shared id is in one of the others
    if not len(new) or feed_of.max() < 1:
        return
    if spans.sizes[new].sum() <= _FEW:
        added = ledger.added(feeds, after, through)
        wanted = ids.buckets_of([one for rows in added for one in rows.block.ids])
    else:
        wanted = ids.buckets_in(ledger.connection, spans.batches[feed_of > 0].tolist())
    found: list[Array] = [np.empty(0, np.int64)]  # each id's first row, and then the row itself
    for keys, numbers in ids.buckets(ledger.connection, through, wanted):
        own = feed_of[spans.holding(numbers)]
        order = ids.found_among(keys, np.sort(keys[own > 0]))
        order = order[own[order] >= 0]
        order = order[np.argsort(keys[order], kind="stable")]
        if len(order):
            numbers, starts = numbers[order], run_starts(keys[order])
            own, sizes = feed_of[spans.holding(numbers)], np.diff(starts, append=len(order))
            several = np.minimum.reduceat(own, starts) < np.maximum.reduceat(own, starts)
            several &= np.maximum.reduceat(numbers, starts) >= spans.firsts[new[0]]
            found.append((np.repeat(numbers[starts], sizes) << 32 | numbers)[several.repeat(sizes)])
    pairs = np.concatenate(found)
    pairs.sort()
    while len(pairs):
        end = np.searchsorted(pairs, pairs[:ROWS_AT_ONCE][-1] | 0xFFFFFFFF, "right")
        yield ledger.rows(np.sort(pairs[:end] & 0xFFFFFFFF))
        pairs = pairs[end:]
