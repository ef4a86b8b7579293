"""Erasing one person's case: the only thing that ever changes what the ledger holds."""

import secrets
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs.cases.duplicates import number_key
from monitor.records.cases.blocks import BETWEEN_NUMBERS
from monitor.records.cases.rows import Rows
from monitor.service import case_ledger
from monitor.service.feeding import case_intake
from monitor.service.review.case_review import check_reason, id_pattern, known_case, without_id
from monitor.service.runtime import Runtime
from monitor.store import analyses, batches
from monitor.store.batches import Appended
from monitor.store.cases import erasures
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
    linked: list[tuple[str, str]]
    """The feed and id of each case that has the id, or one of its numbers, among its own."""


def erase(runtime: Runtime, feed: str, case_id: str, who: str, why: str) -> Erased:
    """Remove every version of a case, and refuse its id from now on. Looks already made stay."""
    check_reason(why)
    with runtime.transaction() as connection:
        batch = batches.begin(connection, runtime.now(), feed, "cases", "erasing a case")
        ledger = case_ledger.opened(runtime, connection, batch - 1)
        rows = known_case(runtime, ledger, feed, case_id)
        id_, stood = rows.block.ids[0], len(rows.standing())
        others = set(ledger.of_case(id_).feeds)
        salts = [one.salt for one in erasures.listed(connection) if one.feed == feed]
        salt = salts[0] if salts else secrets.token_hex(16)
        digest = ledger.erase(batch, feed, id_, salt, case_intake.token(salt, id_))
        touched = case_intake.watchers(runtime, connection, feed) if stood else frozenset()
        appended = Appended(0, stood, 0, digest, touched)
        batches.finish(
            connection, batch, appended, actor=who, details={"why": without_id(why, id_)}
        )
        analyses.set_checkpoints(connection, _ever_on(connection, feed))
        entries = _entries_naming(connection, id_)
    runtime.to_judge.set()
    purged = erasures.purge(runtime.database)
    return Erased(batch, purged, sorted(others - {feed}), entries, _linked(runtime, rows))


def _linked(runtime: Runtime, erased: Rows) -> list[tuple[str, str]]:
    own = BETWEEN_NUMBERS.join([*erased.block.ids, *erased.block.numbers]).upper()
    numbers, found = set(filter(number_key, own.split(BETWEEN_NUMBERS))), set()
    with runtime.database.read() as connection:
        ledger = case_ledger.opened(runtime, connection)
        for rows in ledger.added(list(runtime.config.feeds), 0, ledger.spans.through):
            found |= {
                (rows.feeds[place], rows.block.ids[place])
                for place, text in enumerate(rows.block.numbers)
                if text and not numbers.isdisjoint(text.upper().split(BETWEEN_NUMBERS))
            }
    return sorted(found)


def _ever_on(connection: Connection, feed: str) -> list[int]:
    """Every analysis that has read this feed, even if retired: `verify` repeats their looks."""
    stored = analyses.stored(connection)
    return [row.id for row in stored if feed in Protocol.from_json(row.protocol).feeds]


def _entries_naming(connection: Connection, id_: str) -> list[int]:
    if len(id_) < SHORTEST_TO_FIND:
        return []
    pattern = id_pattern(to_json(id_)[1:-1])
    return [
        entry for entry, data in erasures.entries_holding(connection, id_) if pattern.search(data)
    ]
