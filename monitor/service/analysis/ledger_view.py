"""The ledger as designs read it: what stood as of one batch."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache, partial
from typing import cast

import structlog
from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs.cases.update import update_from_cases
from monitor.designs.counts.own_counts import LedgerRow
from monitor.designs.counts.update import (
    WatchRows,
    reads_the_ledger,
    starting_points,
    update_from_counts,
)
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.exposure.with_rows import update_against_exposure
from monitor.designs.shared.updates import JudgedPath, Moment, PathUpdate, SavedPoint
from monitor.records.periods import Period
from monitor.service.active import Analysis, Catalogue, row_design
from monitor.service.analysis import case_cache, case_view, exposure_view
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.analysis.points import PointChanges, kept
from monitor.service.analysis.state import State
from monitor.service.runtime import Runtime
from monitor.store import batches, counts, revisions
from monitor.store.counts import Version
from monitor.store.database import DatabaseError
from monitor.store.encoding import from_text

log = structlog.get_logger()


def batches_for(
    connection: Connection, catalogue: Catalogue, protocol: Protocol, after: int
) -> list[int]:
    """The numbers of the batches later than `after` that a watch has to take in."""
    whole = protocol.feeds if protocol.records == "cases" else protocol.exposure
    numbers = set(batches.numbers_after(connection, after, whole, clock=protocol.timed))
    if protocol.records == "counts":
        series = [one.id for one in catalogue.of(protocol)]
        numbers |= counts.batches_touching(connection, series, after)
    return sorted(numbers)


class LedgerView:
    """Reads one batch's rows once for all the analyses that are judged together.

    The saved points of the analyses in `with_points` are read when a revision first needs one.
    """

    def __init__(
        self,
        runtime: Runtime,
        connection: Connection,
        with_points: Collection[int] = (),
        cases: CaseCache | None = None,
    ) -> None:
        runtime.catalogue.refresh(connection)
        self.runtime = runtime
        self.connection = connection
        self.cases = cases or runtime.memory(CaseCache)
        self._points = cache(partial(revisions.points_of, connection, with_points))
        self._series: dict[int, list[int]] = {}
        self._rows: dict[int, list[Version]] = {}
        self._standing: dict[Period | None, dict[int, list[Version]]] = {}

    def past(self, analysis: Analysis, state: State, changes: PointChanges) -> JudgedPath:
        """The path as judged so far: the stored points, with the changes not yet stored."""

        def read(number: int) -> SavedPoint | None:
            if number in changes:
                return changes[number]
            text = self._points().get((analysis.id, number))
            return from_text(text) if text else None

        latest = state["latest"]
        return JudgedPath(latest, kept(latest["number"])[1:] if latest else (), read)

    def open_batch(
        self, batch: int, analyses: Sequence[tuple[Analysis, State, JudgedPath]]
    ) -> None:
        """Read the batch's rows, and the earlier ones that they make these analyses go back to."""
        self._count_cases(batch, [analysis.protocol for analysis, *_ in analyses])
        wanted = {series for analysis, *_ in analyses for series in self._series_of(analysis)}
        self._rows = _by_series(counts.in_batch(self.connection, batch, wanted) if wanted else ())
        going_back = defaultdict(set)
        for analysis, state, past in analyses:
            ids = self._series_of(analysis)
            if ids and past.latest and not analysis.protocol.rows_meet_exposure:
                start = next(starting_points(past, {row.key.period for row in self._given(ids)}))
                if reads_the_ledger(state["design"], past.latest, start):
                    going_back[Period(*start["period"]) if start else None].update(ids)
        self._standing = {
            after: {series: [] for series in ids} | _by_series(self._read(ids, batch, after))
            for after, ids in going_back.items()
        }

    def update(
        self, analysis: Analysis, state: State | None, past: JudgedPath, moment: Moment
    ) -> PathUpdate:
        protocol, design = analysis.protocol, row_design(analysis.protocol)
        if design is None:
            with case_cache.reading(
                self.runtime, self.connection, moment.batch, self.cases
            ) as cache:
                step = case_view.step_at(self.runtime, self.connection, cache, analysis, moment)
                return update_from_cases(protocol.design, state, past, step)
        ids = self._series_of(analysis)
        if moment.since is None:
            changed = self._read(ids, moment.batch, None)
        elif moment.catching_up:
            changed = counts.changed(self.connection, ids, moment.since, moment.batch)
        else:
            changed = self._given(ids)
        rows = WatchRows(
            {row.key.period for row in changed},
            self._entries(protocol, changed),
            partial(self._after, protocol, ids, moment.batch),
            moment.today,
            protocol.settle,
        )
        if protocol.rows_meet_exposure:
            read = partial(exposure_view.streams, self.runtime, self.connection, analysis)
            streams = read(moment.batch) if protocol.exposure else None
            return update_against_exposure(cast(Exposed, design), state, past, rows, streams)
        return update_from_counts(design, state, past, rows)

    def _count_cases(self, batch: int, protocols: Sequence[Protocol]) -> None:
        """Only to save time. A fault here recurs in the steps of the watches that it concerns."""
        if own := [protocol for protocol in protocols if protocol.records == "cases"]:
            with case_cache.reading(self.runtime, self.connection, batch, self.cases) as cache:
                try:
                    case_view.prepare(cache, own, batch)
                except DatabaseError:
                    raise
                except Exception:
                    log.debug("cases were not counted together", exc_info=True)

    def _given(self, ids: Iterable[int]) -> list[Version]:
        return [row for series in ids for row in self._rows.get(series, ())]

    def _after(
        self, protocol: Protocol, ids: Sequence[int], batch: int, after: Period | None
    ) -> Sequence[LedgerRow]:
        ready = self._standing.get(after, {})
        if all(series in ready for series in ids):
            return self._entries(protocol, [row for series in ids for row in ready[series]])
        return self._entries(protocol, self._read(ids, batch, after))

    def _read(self, ids: Iterable[int], batch: int, after: Period | None) -> list[Version]:
        first = after and Period(after.unit, after.ordinal + 1)
        return list(counts.current(self.connection, list(ids), batch, first=first).values())

    def _series_of(self, analysis: Analysis) -> list[int]:
        if analysis.id not in self._series:
            self._series[analysis.id] = [s.id for s in self.runtime.catalogue.of(analysis.protocol)]
        return self._series[analysis.id]

    def _entries(self, protocol: Protocol, rows: Iterable[Version]) -> Sequence[LedgerRow]:
        entries = []
        for (number, unit, ordinal, stratum), _, values, _ in rows:
            if values.cases is None:  # it has been withdrawn
                continue
            _, feed, product_key, _, product, event, _ = self.runtime.catalogue.by_id[number]
            row = values.row(product, event, Period(unit, ordinal), stratum)
            entries.append(LedgerRow(number, (feed, product_key), feed in protocol.cumulative, row))
        return entries


def _by_series(rows: Iterable[Version]) -> dict[int, list[Version]]:
    found: dict[int, list[Version]] = {}
    for row in rows:
        found.setdefault(row.key.series, []).append(row)
    return found
