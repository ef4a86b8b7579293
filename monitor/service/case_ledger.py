"""What this process remembers of the case ledger from one connection to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.records.cases.blocks import Block
from monitor.records.cases.rows import Rows
from monitor.service.runtime import Runtime
from monitor.store import audit
from monitor.store.cases import erasures, pages
from monitor.store.cases.ledger import CaseLedger
from monitor.store.cases.spans import Spans

MOST_AT_HAND = 600_000  # rows


class _AtHand(NamedTuple):
    batch: int
    salt: str | None
    erasure: int
    rows: Sequence[Rows]


@dataclass
class _Known:
    spans: Spans = field(default_factory=Spans)
    at_hand: _AtHand | None = None


def opened(runtime: Runtime, connection: Connection, through: int | None = None) -> CaseLedger:
    """The ledger. A transaction that has begun a batch must ask for it through the one before."""
    known = runtime.memory(_Known)
    last = audit.read_head(connection).batch if through is None else through
    spans = known.spans.up_to(connection, last)
    if spans.through > known.spans.through:
        known.spans = spans
    kept = known.at_hand
    if kept and kept.erasure != erasures.latest(connection):
        kept = known.at_hand = None
    if kept and kept.salt == pages.salt_of(connection, kept.batch):
        return CaseLedger(connection, spans, kept.rows)
    return CaseLedger(connection, spans)


def keep_at_hand(runtime: Runtime, ledger: CaseLedger, added: Block, earlier: Rows) -> None:
    """Keep the rows of a batch just appended, and its cases' earlier ones, for judging it."""
    connection, spans, known = ledger.connection, ledger.spans, runtime.memory(_Known)
    known.at_hand = None
    if added.ids and len(added.ids) + len(earlier.numbers) <= MOST_AT_HAND:
        rows = ledger.numbered(added, np.arange(spans.rows - len(added.ids), spans.rows)), earlier
        salt = pages.salt_of(connection, spans.through)
        known.at_hand = _AtHand(spans.through, salt, erasures.latest(connection), rows)
