"""Appending case reports to the ledger, and taking a batch of them back."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.records.arrays import unique
from monitor.records.cases.blocks import BLOCK_ROWS, EVERY_VERSION, Block, RowKind, Statement
from monitor.records.cases.changes import CaseChange, change_by, change_to, only_filling
from monitor.records.cases.lesser_sets import lesser, only_later
from monitor.records.cases.packing import bare, block_of, block_of_reports
from monitor.records.types import CaseReport, Nullification, Replacement
from monitor.service import case_ledger
from monitor.service.runtime import Runtime
from monitor.store import batches
from monitor.store.batches import Appended
from monitor.store.cases import erasures, pages
from monitor.store.cases.ledger import CaseLedger

_IN_PIECES = (
    "A report has replaced one of the same id and version, with other products or events. If "
    "that was a correction, all is well. If the two are rows of one case, the first is lost: set "
    "the feed's `rows_add_up` to true, and send them again."
)


class _ToldOfPieces(set[str]):
    """The feeds of which this process has said so."""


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
            self._add(Block, [block_of_reports(records)])
        else:
            self.blocks.append(block_of([_nullifying(one, in_set) for one in records]))
        return len(records)


def _nullifying(record: Nullification, in_set: tuple[str, ...]) -> Statement:
    version = EVERY_VERSION if record.version is None else record.version
    return Statement(RowKind.NULLIFICATION, bare(record.id, version), in_set)


def append(
    runtime: Runtime,
    connection: Connection,
    feed: str,
    batch: int,
    arrivals: Arrivals,
    is_stream: bool = False,
) -> Appended:
    """`is_stream` says that the feed cuts its batches wherever its sender happens to."""
    ledger = case_ledger.opened(runtime, connection, batch - 1)
    blocks, faults = _without_erased(connection, feed, arrivals.blocks), {}
    held = ledger.held(feed, _ids(blocks), ledger.spans.around_sets(feed, arrivals.replaces))
    for name in arrivals.growing:
        if found := lesser(held, name, blocks):
            blocks, faults[name] = only_later(blocks, name, found.last_day), found.fault
    replaces = tuple(name for name in arrivals.replaces if name not in faults)
    change = change_by(held, blocks, batch, ledger.spans.rows, replaces)
    appended = _store(runtime, ledger, feed, batch, change)
    case_ledger.keep_at_hand(runtime, ledger, change.block, held.rows)
    refused = sum(len(block.ids) for block in arrivals.blocks) - len(change.given.rows)
    doubts = tuple(
        f"The set {name} of batch {batch} {fault}. It has replaced nothing, and only reports later "
        "than those stored were taken from it. If it is the right one, void the set's earlier "
        "batches and send it again in a changed file."
        for name, fault in faults.items()
    )
    told = runtime.memory(_ToldOfPieces)
    if is_stream and change.overwritten and feed not in told:
        told.add(feed)
        doubts += (_IN_PIECES,)
    return replace(appended, unchanged=change.unchanged + refused, doubts=doubts)


def fill_in(
    runtime: Runtime, connection: Connection, feed: str, batch: int, arrivals: Arrivals, first: int
) -> Appended:
    """Append only the reports that add new fields to those which the batch `first` gave."""
    ledger = case_ledger.opened(runtime, connection, batch - 1)
    held = ledger.held(feed, _ids(arrivals.blocks), unique())
    filling = only_filling(held, arrivals.blocks, first)
    return _store(
        runtime, ledger, feed, batch, change_by(held, [filling], batch, ledger.spans.rows)
    )


def undo(
    runtime: Runtime, connection: Connection, feed: str, voided: Collection[int], batch: int
) -> Appended:
    """Append, as `batch`, what leaves the cases as the feed's other batches gave them."""
    ledger = case_ledger.opened(runtime, connection, batch - 1)
    sound = pages.batches_of(connection, feed) - batches.voided_numbers(connection, feed)
    concerned = [
        numbers
        for _, given in pages.given_by(connection, voided)
        for numbers in (given.rows, ledger.spans.around_sets(feed, given.replaces or ()))
    ]
    held = ledger.held(feed, [], unique(*concerned))
    change = change_to(held, pages.given_by(connection, sound - set(voided)), ledger.spans.rows)
    return _store(runtime, ledger, feed, batch, change)


def token(salt: str, id_: str) -> str:
    """What is kept of an erased id: enough to know it again, but not to read it."""
    spelt = id_.encode(errors="surrogatepass")
    return hashlib.blake2s(spelt, key=salt.encode(), digest_size=16).hexdigest()


def watchers(runtime: Runtime, connection: Connection, feed: str) -> frozenset[int]:
    return frozenset(analysis.id for analysis in runtime.active(connection).on_feed(feed))


def _store(
    runtime: Runtime, ledger: CaseLedger, feed: str, batch: int, change: CaseChange
) -> Appended:
    digest = ledger.append(batch, feed, change)
    is_change = change.new or change.revised or change.filled
    touched = watchers(runtime, ledger.connection, feed) if is_change else frozenset()
    counts = change.new, change.revised, change.unchanged
    return Appended(*counts, digest, touched, filled=change.filled)


def _ids(blocks: Iterable[Block]) -> list[str]:
    return list(chain.from_iterable(block.ids for block in blocks))


def _without_erased(connection: Connection, feed: str, blocks: Sequence[Block]) -> Sequence[Block]:
    if not (own := [one for one in erasures.listed(connection) if one.feed == feed]):
        return blocks
    salt, tokens = own[0].salt, {one.token for one in own}
    return [
        block.take(np.flatnonzero([token(salt, id_) not in tokens for id_ in block.ids]))
        for block in blocks
    ]
