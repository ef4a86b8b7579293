"""Erasing one person's case: the only thing that ever changes what the ledger holds."""

import secrets
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.records.cases.blocks import RowKind, erased_from
from monitor.records.cases.index import NO_ROW
from monitor.service.analysis import case_cache
from monitor.service.feeding import case_intake
from monitor.service.review.case_review import check_reason, id_pattern, known_id, without_id
from monitor.service.runtime import Runtime
from monitor.store import analyses, batches, cases
from monitor.store.batches import Appended
from monitor.store.encoding import to_json

SHORTEST_TO_FIND = 5  # a shorter id would be found in every count and date


class Erased(NamedTuple):
    batch: int
    purged: bool
    """Whether the database has also dropped its own old copies."""
    other_feeds: list[str]
    """Other feeds with the same case id, which may or may not be the same person's."""
    entries: list[int]
    """Audit entries that still hold the id, as they do when a file was named after it."""


def erase(runtime: Runtime, feed: str, case_id: str, who: str, why: str) -> Erased:
    """Remove every version of a case, and refuse its id from now on. Looks already made stay."""
    check_reason(why)
    with runtime.transaction() as connection:
        batch = batches.begin(connection, runtime.now(), feed, "cases", "erasing a case")
        with case_cache.appending(runtime, connection, batch) as cache:
            index = cache.index
            id_ = known_id(runtime, index, feed, case_id)
            holding = np.unique(index.rows["batch"][index.rows_of(feed, id_)]).tolist()
            row = index.standing(feed)[index.ids.numbers[id_]]
            stood = bool(row != NO_ROW and index.rows["kind"][row] != RowKind.GONE)
            others = [name for name in index.feeds.values if len(index.rows_of(name, id_))]
            salts = [one.salt for one in cache.erasures if one.feed == feed]
        salt = salts[0] if salts else secrets.token_hex(16)
        rewritten = to_json(_rewrite(connection, holding, id_))
        erasure = cases.Erasure(batch, feed, salt, case_intake.token(salt, id_), rewritten)
        touched = case_intake.watchers(runtime, connection, feed) if stood else frozenset()
        appended = Appended(0, int(stood), 0, cases.add_erasure(connection, erasure), touched)
        batches.finish(
            connection, batch, appended, actor=who, details={"why": without_id(why, id_)}
        )
        analyses.set_checkpoints(connection, _ever_on(connection, feed))
        entries = _entries_naming(connection, id_)
    runtime.to_judge.set()
    return Erased(batch, cases.purge(runtime.database), sorted(set(others) - {feed}), entries)


def _rewrite(connection: Connection, holding: list[int], id_: str) -> dict[str, str]:
    """For each block that had the case, its new digest and the old one."""
    return {
        cases.rewrite(connection, batch, place, erased_from(block, id_)): digest
        for batch in holding
        for place, block, digest in cases.blocks_naming(connection, batch, id_)
    }


def _ever_on(connection: Connection, feed: str) -> list[int]:
    """Every analysis that has read this feed, even if retired: `verify` repeats their looks."""
    stored = analyses.stored(connection)
    return [row.id for row in stored if feed in Protocol.from_json(row.protocol).feeds]


def _entries_naming(connection: Connection, id_: str) -> list[int]:
    if len(id_) < SHORTEST_TO_FIND:
        return []
    pattern = id_pattern(to_json(id_)[1:-1])
    return [entry for entry, data in cases.entries_holding(connection, id_) if pattern.search(data)]
