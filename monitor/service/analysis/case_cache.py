"""This process's copy of the case ledger, which all of its watches share."""

import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sqlalchemy import Connection

from monitor.records.cases.index import CaseIndex
from monitor.service.runtime import Runtime
from monitor.store import audit, cases

T = TypeVar("T")

REMEMBERED = {"population": 6, "clock": 1000}


class CaseCache:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.generation = -1
        self.erasures: list[cases.Erasure] = []
        self.last_reader: Callable[[], Connection | None] = lambda: None
        self._empty()

    def _empty(self) -> None:
        self.index = CaseIndex()
        self.through = 0
        self._memory: dict[str, dict[Hashable, Any]] = {kind: {} for kind in REMEMBERED}

    def refresh(self, connection: Connection, through: int | None = None) -> None:
        head = audit.read_head(connection)
        last = head.batch if through is None else through
        if head.generation != self.generation:
            erasures = cases.erased(connection)
            if erasures != self.erasures:
                self._empty()
            self.erasures = erasures
            # A transaction that appends may have raised the number itself, and may roll back.
            self.generation = head.generation if through is None else -1
        if last > self.through:
            try:
                for one, blocks in cases.with_blocks(connection, self.through + 1, last):
                    self.index.add(one.feed, one.batch, blocks, one.given)
            except BaseException:
                self._empty()  # it may hold part of a batch
                raise
            self.through = last

    def remembered(self, kind: str, key: Hashable, make: Callable[[], T]) -> T:
        """Cache the result of `make`. The key must name the batch as of which it holds."""
        memory = self._memory[kind]
        value: T = memory.pop(key) if key in memory else make()
        memory[key] = value
        if len(memory) > REMEMBERED[kind]:
            del memory[next(iter(memory))]
        return value


@contextmanager
def reading(runtime: Runtime, connection: Connection, batch: int) -> Iterator[CaseCache]:
    """The cache, for this thread alone, holding every batch up to one that is committed."""
    with held(runtime) as cache:
        # One look at the head serves all the watches that are judged on one connection.
        if batch > cache.through or cache.last_reader() is not connection:
            cache.refresh(connection)
            cache.last_reader = weakref.ref(connection)
        yield cache


@contextmanager
def appending(runtime: Runtime, connection: Connection, batch: int) -> Iterator[CaseCache]:
    """The cache, for a transaction that has begun `batch`, which may yet roll back."""
    with held(runtime) as cache:
        cache.refresh(connection, batch - 1)
        yield cache


@contextmanager
def held(runtime: Runtime) -> Iterator[CaseCache]:
    """Lock the cache. A transaction that needs it must do so before it writes much.

    Otherwise SQLite could keep a reader that has the cache waiting for that very transaction.
    """
    cache = runtime.memory(CaseCache)
    with cache.lock:
        yield cache
