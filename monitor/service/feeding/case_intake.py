"""Appending case reports to the ledger, and taking a batch of them back."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from sqlalchemy import Connection

from monitor.records.cases.blocks import (
    BLOCK_ROWS,
    EVERY_VERSION,
    Block,
    RowKind,
    Statement,
    bare,
    block_of,
    block_of_reports,
)
from monitor.records.cases.changes import CaseChange, change_by, change_to
from monitor.records.cases.lesser_sets import lesser, only_later
from monitor.records.types import CaseReport, Nullification, Replacement
from monitor.service.analysis import case_cache
from monitor.service.runtime import Runtime
from monitor.store import batches, cases
from monitor.store.batches import Appended


@dataclass
class Arrivals:
    """A batch's records, turned into blocks as they are read, so that they take little memory."""

    blocks: list[Block] = field(default_factory=list)
    replaces: list[str] = field(default_factory=list)
    growing: list[str] = field(default_factory=list)
    """Those of `replaces` that a lesser set may not replace."""

    def add(self, kind: type, records: Iterator[object]) -> Iterator[int]:
        """Take records of one type, yielding how many at each stride."""
        while taken := self._add(kind, list(islice(records, BLOCK_ROWS))):
            yield taken

    def _add(self, kind: type, records: list[Any]) -> int:
        if not records:
            return 0
        in_set = tuple(self.replaces[-1:])
        if kind is Block:
            self.blocks += (block.in_set(in_set) if in_set else block for block in records)
            return sum(len(block.ids) for block in records)
        if kind is Replacement:
            self.replaces += (record.name for record in records)
            self.growing += (record.name for record in records if record.grows)
        elif kind is CaseReport:
            self.blocks.append(block_of_reports(records, in_set))
        else:
            self.blocks.append(block_of([_nullifying(one, in_set) for one in records]))
        return len(records)


def _nullifying(record: Nullification, in_set: tuple[str, ...]) -> Statement:
    version = EVERY_VERSION if record.version is None else record.version
    return Statement(RowKind.NULLIFICATION, bare(record.id, version), in_set)


def append(
    runtime: Runtime, connection: Connection, feed: str, batch: int, arrivals: Arrivals
) -> Appended:
    with case_cache.appending(runtime, connection, batch) as cache:
        erasures = [one for one in cache.erasures if one.feed == feed]
        blocks = list(_without_erased(arrivals.blocks, erasures)) if erasures else arrivals.blocks
        faults = {}
        for name in arrivals.growing:
            if found := lesser(cache.index, feed, name, blocks):
                blocks, faults[name] = only_later(blocks, name, found.last_day), found.fault
        replaces = tuple(name for name in arrivals.replaces if name not in faults)
        change = change_by(cache.index, feed, batch, blocks, replaces)
    refused = sum(len(block.ids) for block in arrivals.blocks) - len(change.given.rows)
    change = change._replace(unchanged=change.unchanged + refused)
    doubts = tuple(
        f"The set {name} of batch {batch} {fault}. It has replaced nothing, and only reports later "
        "than those stored were taken from it. If it is the right one, void the set's earlier "
        "batches and send it again in a changed file."
        for name, fault in faults.items()
    )
    return replace(_store(runtime, connection, feed, batch, change), doubts=doubts)


def undo(runtime: Runtime, connection: Connection, feed: str, voided: int, batch: int) -> Appended:
    """Append, as `batch`, what leaves the cases as the feed's other batches gave them."""
    unsound = batches.voided_numbers(connection, feed) | {voided}
    with case_cache.appending(runtime, connection, batch) as cache:
        earlier = cases.batches_between(connection, 1, batch - 1, feed)
        sound = (one.given for one in earlier if one.batch not in unsound)
        change = change_to(cache.index, feed, batch, sound)
    return _store(runtime, connection, feed, batch, change)


def token(salt: str, id_: str) -> str:
    """What is kept of an erased id: enough to know it again, but not to read it."""
    spelt = id_.encode(errors="surrogatepass")
    return hashlib.blake2s(spelt, key=salt.encode(), digest_size=16).hexdigest()


def watchers(runtime: Runtime, connection: Connection, feed: str) -> frozenset[int]:
    return frozenset(analysis.id for analysis in runtime.active(connection).on_feed(feed))


def _store(
    runtime: Runtime, connection: Connection, feed: str, batch: int, change: CaseChange
) -> Appended:
    digest = cases.append(connection, batch, feed, change.blocks, change.given)
    touched = watchers(runtime, connection, feed) if change.new or change.revised else frozenset()
    return Appended(change.new, change.revised, change.unchanged, digest, touched)


def _without_erased(blocks: Iterable[Block], erasures: Sequence[cases.Erasure]) -> Iterator[Block]:
    salt, tokens = erasures[0].salt, {one.token for one in erasures}
    for block in blocks:
        erased = {id_ for id_ in block.ids if token(salt, id_) in tokens}
        if not erased:
            yield block
        elif rest := [one for one in block.statements() if one.report.id not in erased]:
            yield block_of(rest)
