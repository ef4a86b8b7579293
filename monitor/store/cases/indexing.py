"""Making the indexes for batches of layout 1, and checking the indexes against the rows."""

from collections import defaultdict

import numpy as np
from sqlalchemy import Connection, func, select

from monitor.records.arrays import Array, among, unique
from monitor.records.cases.blocks import RowKind, joined
from monitor.records.cases.changes import arrival_at
from monitor.records.hashing import digest, text_digest
from monitor.store import audit, batches
from monitor.store.cases import ids, pages
from monitor.store.cases.ledger import ROWS_AT_ONCE, CaseLedger
from monitor.store.cases.spans import Spans
from monitor.store.database import Database, unhurried
from monitor.store.encoding import chunks
from monitor.store.schema.cases import case_batches, case_spans


def index_old_batches(database: Database) -> None:
    """Do so in one transaction, so that the ledger is never read through half an index."""
    with database.read() as connection:
        if not _is_due(connection):
            return
    with database.write() as connection, unhurried(connection):
        audit.lock_head(connection)
        if not _is_due(connection):
            return
        ledger, c = CaseLedger(connection, Spans()), case_batches.c
        sets: dict[tuple[str, str], list[Array]] = defaultdict(list)
        old = connection.execute(select(c.batch, c.feed).order_by(c.batch)).all()
        for batch, feed in old:
            _index(ledger, batch, feed, sets)
        for feed in {feed for _, feed in old}:
            _note_arrivals(ledger, feed, sets)


def _is_due(connection: Connection) -> bool:
    last = (connection.scalar(select(func.max(one.c.batch))) for one in (case_batches, case_spans))
    return bool(next(last) and not next(last))


def _index(
    ledger: CaseLedger, batch: int, feed: str, sets: dict[tuple[str, str], list[Array]]
) -> None:
    blocks = [pages.as_block(row) for row in pages.old_blocks(ledger.connection, batch)]
    block = joined(blocks)
    standing = {block.ids[place] for place in np.flatnonzero(block.rows["stands"]).tolist()}
    earlier = ledger.of_cases(feed, list(standing))
    ended = [place for place in earlier.standing().tolist() if earlier.block.ids[place] in standing]
    for label in np.unique(block.rows["set"]).tolist():
        for name in block.labels[label]:
            sets[feed, name].append(ledger.spans.rows + np.flatnonzero(block.rows["set"] == label))
    ledger.index(batch, feed, block, earlier.numbers[ended], [len(one.ids) for one in blocks])


def _note_arrivals(ledger: CaseLedger, feed: str, sets: dict[tuple[str, str], list[Array]]) -> None:
    connection, spans = ledger.connection, ledger.spans
    sound = pages.batches_of(connection, feed) - batches.voided_numbers(connection, feed)
    arrival = np.zeros(spans.rows, np.int64)
    for batch, given in pages.given_by(connection, sound):
        for name in given.replaces or ():
            for numbers in sets[feed, name]:
                arrival[numbers] = 0
        arrival[given.rows] = arrival_at(batch, np.arange(len(given.rows)))
    for numbers in spans.numbers(spans.between([feed], 0, spans.through), ROWS_AT_ONCE):
        ledger.note_arrivals(numbers, arrival[numbers])


def is_sound(ledger: CaseLedger) -> bool:
    """Whether the rows give the ids that are indexed, and each batch's rows ended."""
    indexed = [digest(*one).sum() for one in ids.buckets(ledger.connection, ledger.spans.through)]
    found = []
    for feed in set(ledger.spans.feeds):
        stood = []
        for rows in ledger.added([feed], 0, ledger.spans.through):
            named = rows.block.rows["kind"] != RowKind.ERASED.value
            found.append(digest(ids.keys_of(rows.block.ids), rows.numbers)[named].sum())
            own = rows.block.rows["stands"] | ~named
            hashes = np.concatenate(list(map(text_digest, chunks(rows.block.ids))))
            stood.append((hashes[own], rows.numbers[own].astype(np.int32), rows.are_cases[own]))
        if not _ends_agree(ledger, feed, *map(np.concatenate, zip(*stood, strict=True))):
            return False
    return sum(map(int, indexed)) % 2**64 == sum(map(int, found)) % 2**64


def _ends_agree(
    ledger: CaseLedger, feed: str, hashes: Array, numbers: Array, are_cases: Array
) -> bool:
    """Each row that stood for a case is ended by the next one of that case, and by no other."""
    erased, order = numbers[hashes == 0], np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    follows = np.flatnonzero((hashes[1:] == hashes[:-1]) & are_cases[order[:-1]])
    ending = ledger.spans.batches[ledger.spans.holding(numbers[order[follows + 1]])]
    expected = unique(ending << 32 | numbers[order[follows]])
    stored = unique(
        *(
            batch << 32 | ledger.ended([feed], batch - 1, batch).astype(np.int64)
            for batch in ledger.spans.batches[ledger.spans.feeds == feed].tolist()
        )
    )
    return np.array_equal(expected, stored[~among(stored & 0xFFFFFFFF, erased)])
