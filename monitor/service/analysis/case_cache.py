"""The histograms of case reports that this process has counted, which all its watches share.

Each is brought up to date from the nearest batch at which it is known, here or in the store.
"""

import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection

from monitor.designs.cases.groupings import VERSION, Grouping
from monitor.designs.cases.slices import CaseSlice
from monitor.records.cases.histograms import EMPTY, Histogram
from monitor.service import case_ledger
from monitor.service.analysis.case_changes import Source
from monitor.service.runtime import Runtime
from monitor.store import audit
from monitor.store.cases import erasures, histograms
from monitor.store.cases.ledger import CaseLedger
from monitor.store.database import DatabaseError
from monitor.store.encoding import digest_of

T = TypeVar("T")

REMEMBERED = {"population": 6, "series": 2, "clock": 1000, "last batch": 1000}
MOST_BYTES = 200 * 2**20  # of histograms. What is worked out from them takes about as much again.
MOST_ROWS = 600_000  # in the slices that are kept for the next watch
WORTH_SAVING = 50_000  # rows that a restart would have to read again


@dataclass(eq=False)
class _Known:
    """One grouping's histograms, by batch: the latest, and the last that was asked for."""

    at: dict[int, Histogram] = field(default_factory=dict)
    saved: int | None = None
    """The batch of the stored one, or 0. None until the store has been asked."""
    size: int = 0


class CaseCache:
    def __init__(self, stored: bool = True) -> None:
        self.stored = stored
        """Whether to use the histograms that are stored, as `verify` must not."""
        self.lock = threading.RLock()
        self.erasure = 0
        self.ledger: CaseLedger
        self.last_reader: Callable[[], Connection | None] = lambda: None
        self._empty()

    def _empty(self) -> None:
        self._memory: dict[str, dict[Hashable, Any]] = {kind: {} for kind in REMEMBERED}
        self._known: dict[tuple[Source, Grouping], _Known] = {}
        self._size = 0
        self._slices: dict[tuple[Source, int, int], list[CaseSlice]] = {}
        self.unsaved: dict[str, tuple[int, Histogram]] = {}

    def open(self, runtime: Runtime, connection: Connection, through: int | None = None) -> None:
        if (erasure := erasures.latest(connection)) != self.erasure:
            self._empty()
            self.erasure = erasure
        self.ledger = case_ledger.opened(runtime, connection, through)
        self.last_reader = weakref.ref(connection)

    def remembered(self, kind: str, key: Hashable, make: Callable[[], T]) -> T:
        """Cache the result of `make`. The key must name the batch as of which it holds."""
        memory = self._memory[kind]
        value: T = memory.pop(key) if key in memory else make()
        memory[key] = value
        if len(memory) > REMEMBERED[kind]:
            del memory[next(iter(memory))]
        return value

    def count(self, source: Source, batch: int, groupings: Sequence[Grouping]) -> list[Histogram]:
        """Histograms as of a batch. Those that start from the same batch share one reading."""
        batch = self._last_batch(source, batch)
        known = {one: self._known.pop((source, one), _Known()) for one in dict.fromkeys(groupings)}
        self._known.update(((source, one), own) for one, own in known.items())  # used last
        if behind := {one: own for one, own in known.items() if batch not in own.at}:
            self._catch_up(source, batch, behind)
        found = [known[one].at[batch] for one in groupings]
        while self._size > MOST_BYTES and len(self._known) > len(known):
            self._size -= self._known.pop(next(iter(self._known))).size
        return found

    def count_since(self, source: Source, batch: int, grouping: Grouping, after: int) -> Histogram:
        ends = self._last_batch(source, after), self._last_batch(source, batch)
        return sum(map(grouping.count, self._changes(source, *ends)), EMPTY)

    def _last_batch(self, source: Source, batch: int) -> int:
        key = source.feeds, batch
        return self.remembered("last batch", key, lambda: source.last_batch(self.ledger, batch))

    def _catch_up(self, source: Source, batch: int, behind: dict[Grouping, _Known]) -> None:
        cost = lru_cache(partial(source.cost, self.ledger))
        if self.stored and cost(0, batch) >= WORTH_SAVING:
            self._load(source, {one: own for one, own in behind.items() if own.saved is None})
        starting = defaultdict(list)
        for one, own in behind.items():
            starting[min([*own.at, 0], key=lambda known: cost(known, batch))].append(one)
        for start, some in starting.items():
            added, sign = dict.fromkeys(some, EMPTY), 1 if start < batch else -1
            for cases in self._changes(source, min(start, batch), max(start, batch)):
                for one in some:
                    added[one] += one.count(cases, sign)
                del cases  # before the next is read
            for one in some:
                own = behind[one]
                self._keep(own, batch, own.at.get(start, EMPTY) + added[one])
                if (
                    own.saved is not None
                    and batch > own.saved
                    and cost(own.saved, batch) >= WORTH_SAVING
                ):
                    own.saved, self.unsaved[_key(source, one)] = batch, (batch, own.at[batch])

    def _load(self, source: Source, unasked: dict[Grouping, _Known]) -> None:
        by_key = {_key(source, one): own for one, own in unasked.items()}
        stored = histograms.read(self.ledger.connection, by_key) if by_key else {}
        for key, own in by_key.items():
            own.saved = 0
            # Another instance may be ahead of the batches that this connection has seen.
            if key in stored and stored[key][0] <= self.ledger.spans.through:
                own.saved = stored[key][0]
                self._keep(own, *stored[key])

    def _keep(self, own: _Known, batch: int, histogram: Histogram) -> None:
        latest = max([batch, *own.at])
        own.at = {latest: own.at.get(latest, histogram), batch: histogram}
        size = sum(one.size + 1000 for one in own.at.values())
        self._size, own.size = self._size + size - own.size, size

    def _changes(self, source: Source, after: int, through: int) -> Iterable[CaseSlice]:
        key, cost = (source, after, through), source.cost(self.ledger, after, through)
        if key not in self._slices:
            room = MOST_ROWS - cost
            while self._slices and (len(self._slices) > 8 or self._rows_kept() > room):
                del self._slices[next(iter(self._slices))]
            if room < 0:
                return source.changes(self.ledger, after, through)
            self._slices[key] = list(source.changes(self.ledger, after, through))
        return self._slices[key]

    def _rows_kept(self) -> int:
        return sum(len(cases) for some in self._slices.values() for cases in some)


def _key(source: Source, grouping: Grouping) -> str:
    return digest_of([audit.SOFTWARE, str(VERSION), ascii(source), ascii(grouping)])


@contextmanager
def reading(
    runtime: Runtime, connection: Connection, batch: int, cache: CaseCache | None = None
) -> Iterator[CaseCache]:
    """The cache, for this thread alone, with the ledger up to a batch that is committed."""
    cache = cache or runtime.memory(CaseCache)
    with cache.lock:
        # One look at the head serves all the watches that are judged on one connection.
        if cache.last_reader() is not connection or batch > cache.ledger.spans.through:
            cache.open(runtime, connection)
        yield cache


def held(runtime: Runtime, needed: bool = True) -> AbstractContextManager[object]:
    """Lock the cache. A transaction that needs it does so after the head, and before it writes.

    Otherwise SQLite could keep a reader that has the cache waiting for that very transaction.
    """
    return runtime.memory(CaseCache).lock if needed else nullcontext()


def save(runtime: Runtime) -> None:
    """Store the histograms that a restart would miss. If that fails, it only has more to read."""
    cache = runtime.memory(CaseCache)
    if not cache.unsaved:
        return
    with cache.lock:
        unsaved, erasure, spans = cache.unsaved, cache.erasure, cache.ledger.spans
        cache.unsaved = {}
    packed = {key: (batch, one.to_bytes()) for key, (batch, one) in unsaved.items()}
    with suppress(DatabaseError), runtime.transaction() as connection:
        if erasures.latest(connection) == erasure:
            # What no watch has asked for while the ledger grew tenfold saves little.
            early = np.searchsorted(spans.firsts + spans.sizes, spans.rows // 10)
            histograms.drop_before(connection, int(spans.batches[early]))
            histograms.save(connection, packed)
