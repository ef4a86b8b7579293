"""One feed's count or exposure rows, read as far as the search for blind spots needs them."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache, cached_property

from monitor.config import Protocol
from monitor.designs.shared.calendar import days_of
from monitor.errors import quoted
from monitor.records.names import alike_names, is_respelt, kindred_names
from monitor.records.periods import Period, PeriodUnit
from monitor.service.active import Analysis
from monitor.service.coverage.causes import ServiceView
from monitor.service.coverage.streams import FeedPeriods, StreamRow, by_stratum
from monitor.store import batches, counts, rhythms
from monitor.store.counts import Series

LATEST = 13  # periods, and weeks at least, after which a stratum that stopped has closed
LONG = 4  # so many times as far back to see a slow loss, or one that lasts: a year of weeks
WIDEST = 1000  # the search back for `LATEST` periods ends once it spans this many ordinals
SETTLED = 3  # periods, by which a feed has shown all its names
NO_END = 2**62

Streams = dict[tuple[int, str], list[StreamRow]]
"""Rows in order, by series and stratum."""


class FeedRows:
    """A feed's rows in one unit of period."""

    def __init__(
        self, view: ServiceView, feed: str, unit: PeriodUnit, series: Sequence[Series]
    ) -> None:
        self.view, self.feed, self.unit = view, feed, unit
        self.exposure = not series[0].event_key
        # Rows for the future, mistyped or filled in beforehand, must not make others look behind.
        ahead = (view.now + timedelta(days=1)).date()
        self.end = NO_END if unit == "number" else Period.containing(ahead, unit).ordinal
        self.last = rhythms.last_periods(view.connection, [s.id for s in series], unit, self.end)
        self.series = {one.id: one for one in series if one.id in self.last}
        self._alike: Callable[[str, str], list[str]] = cache(self._alike_names)
        self.stored_at: Callable[[int], datetime] = cache(self._stored_at)

    @cached_property
    def clock(self) -> FeedPeriods:
        newest, span = max(self.last.values()), LATEST * (7 if self.unit == "day" else 1)
        while True:
            first = Period(self.unit, newest - span)
            ticks = rhythms.ticks(self.view.connection, self.last, first, self.end)
            if len(ticks) >= LATEST or span >= WIDEST:
                return FeedPeriods(ticks)
            span *= 4

    @cached_property
    def owners(self) -> dict[int, list[Series]]:
        """For each analysis on the feed, the series that it uses."""
        catalogue = self.view.runtime.catalogue
        of = catalogue.exposure_of if self.exposure else lambda one: catalogue.of(one.protocol)
        return {
            analysis.id: [one for one in of(analysis) if one.id in self.series]
            for analysis in self.view.active.on_feed(self.feed)
        }

    @cached_property
    def strays(self) -> dict[tuple[str, str], Series]:
        """The series that no watch uses, by their names."""
        used = {one.id for own in self.owners.values() for one in own}
        return {(s.product_key, s.event_key): s for s in self.series.values() if s.id not in used}

    @cached_property
    def products(self) -> set[str]:
        return {one.product_key for one in self.series.values()}

    @cached_property
    def at_zero(self) -> dict[int, list[str]]:
        """For each series that has any, the strata whose latest periods have had no event."""
        ordinals = self.clock.ordinals
        if self.exposure or len(ordinals) <= SETTLED:
            return {}
        first, connection = Period(self.unit, ordinals[0]), self.view.connection
        return rhythms.gone_to_zero(connection, self.last, first, self.end, ordinals[-SETTLED])

    def lookalikes(self, protocol: Protocol, *, wider: bool = False) -> Iterator[Series]:
        """The series that no watch uses, and whose names are like this watch's.

        An event's name must be a respelling, unless `wider` admits those that are merely like it.
        """
        if not self.strays:
            return
        product, event = protocol.product, protocol.event
        products = [*product.names, *(a for k in product.names for a in self._alike(k, "product"))]
        events = [""] if self.exposure else [*event.names]
        for key in () if self.exposure else event.names:
            events += (one for one in self._alike(key, "event") if wider or is_respelt(key, one))
            events += (one for one in self._alike(key, "kindred event") if wider)
        for one in products:
            for other in dict.fromkeys(events):
                is_excluded = one in product.exclude or other in event.exclude
                if not is_excluded and (stray := self.strays.get((one, other))):
                    yield stray

    def streams(self, series: Sequence[Series], last: int, spans: int = 1) -> Streams:
        """The rows of so many of the clock's spans up to the period `last`, and all later ones."""
        span = spans * max(self.clock.ordinals[-1] - self.clock.ordinals[0], LATEST)
        first, ids = Period(self.unit, max(last - span, -NO_END)), [one.id for one in series]
        return by_stratum(counts.between(self.view.connection, ids, first, self.end), self.exposure)

    def rows(self, series: Sequence[Series], last: int, spans: int = 1) -> list[StreamRow]:
        """The rows that `streams` gives, in one list."""
        return [row for rows in self.streams(series, last, spans).values() for row in rows]

    def has_closed(self, analysis: Analysis) -> bool:
        """Whether the watch's last rows give a denominator of zero."""
        ids = [one.id for one in self.owners[analysis.id]]
        last = Period(self.unit, max(self.last[one] for one in ids))
        found = counts.between(self.view.connection, ids, last, last.ordinal)
        return all(rows[-1].closes for rows in by_stratum(found, self.exposure).values())

    def is_zero_from(self, analysis: Analysis, stratum: str, day: int) -> bool:
        """Whether a stratum's exposure, or else all of the watch's, is given as 0 from a day on."""
        own = self.owners[analysis.id]
        streams = self.streams(own, min([self.clock.ordinals[0], *(self.last[s.id] for s in own)]))
        keys = [key for key in streams if key[1] == stratum] or streams
        rows = (row for key in keys for row in streams[key])
        return {r.closes for r in rows if days_of(Period(self.unit, r.ordinal))[1] > day} == {True}

    def _alike_names(self, key: str, what: str) -> list[str]:
        names = {names[what != "product"] for names in self.strays}
        return kindred_names(key, names) if what == "kindred event" else alike_names(key, names)

    def _stored_at(self, batch: int) -> datetime:
        return batches.numbered(self.view.connection, [batch])[batch].stored_at


def pair(series: Series) -> str:
    event = f" with {quoted(series.event)}" if series.event_key else ""
    return f"{quoted(series.product)}{event}"
