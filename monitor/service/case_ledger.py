"""What this process remembers of the case ledger from one connection to the next."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from monitor.records.cases.rows import Rows
from monitor.service.runtime import Runtime
from monitor.store import audit
from monitor.store.cases import erasures
from monitor.store.cases.ledger import CaseLedger
from monitor.store.cases.spans import Spans

MOST_AT_HAND = 250_000


@dataclass
class _Known:
    spans: Spans = field(default_factory=Spans)
    at_hand: tuple[int, Rows] | None = None
    """The last erasure, and rows that were read after it."""


def opened(runtime: Runtime, connection: Connection, through: int | None = None) -> CaseLedger:
    """The ledger. A transaction that has begun a batch must ask for it through the one before."""
    known = runtime.memory(_Known)
    last = audit.read_head(connection).batch if through is None else through
    spans = known.spans.up_to(connection, last)
    if spans.through > known.spans.through:
        known.spans = spans
    kept = known.at_hand
    if kept and kept[0] != erasures.latest(connection):
        kept = known.at_hand = None
    return CaseLedger(connection, spans, kept[1] if kept else None)


def keep_at_hand(runtime: Runtime, connection: Connection, rows: Rows) -> None:
    """Keep the earlier rows of a batch's cases, since judging it will take them off the counts."""
    few = len(rows.numbers) <= MOST_AT_HAND
    runtime.memory(_Known).at_hand = (erasures.latest(connection), rows) if few else None
