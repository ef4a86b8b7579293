"""The running analyses and the ledger's series, indexed so that each finds the other."""

import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar, cast

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs import CountDesign
from monitor.designs.shared.terms import Terms
from monitor.store import counts
from monitor.store.analyses import StoredAnalysis
from monitor.store.counts import Series

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Analysis:
    """One run of a watch, under the protocol that was stored when it started."""

    id: int
    watch: str
    entry: str
    version: int
    product: str
    event: str
    protocol: Protocol
    start_batch: int

    @classmethod
    def from_stored(cls, row: StoredAnalysis) -> "Analysis":
        protocol = Protocol.from_json(row.protocol)
        names = row.watch, row.entry, row.version, row.product, row.event
        return cls(row.id, *names, protocol, row.start_batch)

    @property
    def subject(self) -> str:
        return f"watch:{self.watch}"

    @property
    def named_pair(self) -> dict[str, str]:
        """What a link needs to name it, where it stands for one pair of a scan."""
        return {"product": self.product, "event": self.event} if self.protocol.scan else {}


def row_design(protocol: Protocol) -> CountDesign | None:
    """The design of a watch on count rows. The config has refused any that cannot read them."""
    return cast(CountDesign, protocol.design) if protocol.records == "counts" else None


class ActiveAnalyses:
    """The active analyses, as of one generation, and indexed by the rows that they count."""

    def __init__(self, generation: int, active: Iterable[Analysis]) -> None:
        self.generation = generation
        self.analyses = {analysis.id: analysis for analysis in active}
        self.scans = {number for number, one in self.analyses.items() if one.protocol.scan}
        self._by_feed: dict[str, list[Analysis]] = defaultdict(list)
        self._by_names: dict[tuple[str, str, str], list[Analysis]] = defaultdict(list)
        self._by_search: dict[str, list[Analysis]] = defaultdict(list)
        for analysis in self.analyses.values():
            for feed in analysis.protocol.feeds:
                self._by_feed[feed].append(analysis)
                if analysis.protocol.records == "counts":
                    self._index(feed, analysis)

    def _index(self, feed: str, analysis: Analysis) -> None:
        product, event = analysis.protocol.product, analysis.protocol.event
        if product.patterns or event.patterns or len(product.names) * len(event.names) > 1000:
            self._by_search[feed].append(analysis)
            return
        for product_key in filter(product.matches, product.names):
            for event_key in filter(event.matches, event.names):
                self._by_names[feed, product_key, event_key].append(analysis)

    @property
    def feeds(self) -> list[str]:
        return list(self._by_feed)

    def on_feed(self, feed: str) -> list[Analysis]:
        return self._by_feed.get(feed, [])

    def watching(self, series: Series) -> list[Analysis]:
        """The analyses that count this series' rows."""
        named = self._by_names.get((series.feed, series.product_key, series.event_key), [])
        return named + [
            analysis
            for analysis in self._by_search.get(series.feed, ())
            if analysis.protocol.product.matches(series.product_key)
            and analysis.protocol.event.matches(series.event_key)
        ]


class Catalogue:
    """A cache of every series in the ledger. None is ever removed, so `refresh` only adds."""

    def __init__(self) -> None:
        self.by_id: dict[int, Series] = {}
        self._tree: dict[str, dict[str, dict[str, Series]]] = {}
        self._lock = threading.Lock()

    def refresh(self, connection: Connection) -> None:
        """Load new series. Never call this in a transaction that added some: it may roll back."""
        added = counts.series_after(connection, len(self.by_id))
        with self._lock:
            for one in added:
                events = self._tree.setdefault(one.feed, {}).setdefault(one.product_key, {})
                events[one.event_key] = self.by_id[one.id] = one

    def all(self) -> list[Series]:
        with self._lock:
            return list(self.by_id.values())

    def find(self, feed: str, product_key: str, event_key: str) -> Series | None:
        return self._tree.get(feed, {}).get(product_key, {}).get(event_key)

    def of(self, protocol: Protocol) -> list[Series]:
        """The series of count rows that a watch adds up."""
        with self._lock:
            return [
                series
                for feed in protocol.feeds
                for events in _matching(self._tree.get(feed, {}), protocol.product)
                for series in _matching(events, protocol.event)
                if series.event_key
            ]

    def exposure_of(self, analysis: Analysis, batch: int | None = None) -> list[Series]:
        """The series of exposure rows for a watch's product, as of a batch or now.

        Rows named after its definition serve where none has one of its terms, which they would
        count again.
        """
        with self._lock:
            for terms in analysis.protocol.product, Terms(names=(analysis.product,)):
                found = [
                    events[""]
                    for feed in analysis.protocol.feeds
                    for events in _matching(self._tree.get(feed, {}), terms)
                    if "" in events and (batch is None or events[""].first_batch <= batch)
                ]
                if found:
                    break
        return [one for one in found if one.product_key not in analysis.protocol.product.exclude]


def _matching(by_key: dict[str, T], terms: Terms) -> list[T]:
    keys = by_key if terms.patterns else (key for key in terms.names if key in by_key)
    return [by_key[key] for key in keys if terms.matches(key)]
