"""The ledger as designs read it: what stood as of one batch."""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs import CountDesign
from monitor.designs.advance import Advance, Moment
from monitor.designs.count_rows import Entry
from monitor.designs.counts import advance_counts
from monitor.records.periods import Period
from monitor.records.types import CountRow
from monitor.service.analysis import case_view
from monitor.service.analysis.roster import Analysis, Catalogue
from monitor.service.runtime import Runtime
from monitor.store import batches, counts
from monitor.store.counts import Series, Version


def batches_for(
    connection: Connection, catalogue: Catalogue, protocol: Protocol, after: int
) -> list[int]:
    """The batches after one that a watch has to take in: those that intake marks for it."""
    if protocol.records == "cases":
        return batches.numbers_after(connection, after, protocol.feeds, clock=True)
    series = [one.id for one in catalogue.of(protocol)]
    numbers = counts.batches_touching(connection, series, after)
    if protocol.timed:
        numbers.update(batches.numbers_after(connection, after, (), clock=True))
    return sorted(numbers)


class LedgerView:
    """Reads one batch's rows once for all the analyses that are judged together."""

    def __init__(self, runtime: Runtime, connection: Connection) -> None:
        runtime.catalogue.refresh(connection)
        self.runtime = runtime
        self.connection = connection
        self._series: dict[int, list[Series]] = {}
        self._rows: dict[int, list[Version]] = {}

    def open_batch(self, batch: int, analyses: Iterable[Analysis]) -> None:
        wanted = {series.id for analysis in analyses for series in self._series_of(analysis)}
        self._rows = {}
        for row in counts.in_batch(self.connection, batch, wanted):
            self._rows.setdefault(row.key.series, []).append(row)

    def advance(self, analysis: Analysis, state: dict[str, Any] | None, moment: Moment) -> Advance:
        protocol = analysis.protocol
        if protocol.records == "cases":
            return case_view.advance(self.runtime, self.connection, analysis, state, moment)
        assert isinstance(protocol.design, CountDesign)
        ids = [series.id for series in self._series_of(analysis)]

        def standing(after: Period | None) -> Iterable[Version]:
            first = after and Period(after.unit, after.ordinal + 1)
            return counts.current(self.connection, ids, moment.batch, first=first).values()

        if moment.since is None or moment.catching_up:
            changed = [row for row in standing(None) if row.batch > (moment.since or 0)]
        else:
            changed = [row for series in ids for row in self._rows.get(series, ())]
        return advance_counts(
            protocol.design,
            state,
            self._entries(protocol, changed),
            lambda after: self._entries(protocol, standing(after)),
            moment.today,
            protocol.settle,
        )

    def _series_of(self, analysis: Analysis) -> list[Series]:
        if analysis.id not in self._series:
            self._series[analysis.id] = self.runtime.catalogue.of(analysis.protocol)
        return self._series[analysis.id]

    def _entries(self, protocol: Protocol, rows: Iterable[Version]) -> Sequence[Entry]:
        entries = []
        for key, _, values, _ in rows:
            series = self.runtime.catalogue.by_id[key.series]
            row = CountRow(
                series.product,
                series.event,
                key.period,
                key.stratum,
                values.cases or 0,
                values.controls,
                values.expected,
                values.person_time,
                values.patients,
                values.ratio,
            )
            people = series.feed, series.product_key
            entries.append(Entry(series.id, people, series.feed in protocol.cumulative, row))
        return entries
