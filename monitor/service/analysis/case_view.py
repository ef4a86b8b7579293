"""Case reports as designs read them."""

from collections.abc import Iterable
from datetime import date
from functools import partial

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs.cases import doubts
from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.population import Population
from monitor.designs.shared.calendar import Calendar
from monitor.designs.shared.updates import Moment
from monitor.records.cases.blocks import as_date
from monitor.records.cases.names import Names, names_in
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, exposure_view
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.runtime import Runtime
from monitor.store import audit, batches, cases


def step_at(
    runtime: Runtime, connection: Connection, cache: CaseCache, analysis: Analysis, moment: Moment
) -> CasesAtStep:
    def is_clock() -> bool:
        return any(b.kind == batches.CLOCK for b in batches.numbered(connection, [batch]).values())

    protocol, batch = analysis.protocol, moment.batch
    # A step that failed is tried again in full, or the failure would seem to be over.
    judging = moment.catching_up or cache.remembered("clock", batch, is_clock)
    return CasesAtStep(
        population(cache, protocol, batch),
        protocol.product,
        protocol.event,
        Calendar(protocol.period, protocol.settle, moment.today, judging),
        since=moment.since or 0,
        exposure=partial(exposure_view.streams, runtime, connection, analysis, batch),
    )


def population(cache: CaseCache, protocol: Protocol, batch: int) -> Population:
    key = protocol.feeds, protocol.filter, batch
    return cache.remembered("population", key, lambda: Population(cache.index, *key))


def names(
    runtime: Runtime, connection: Connection, feeds: Iterable[str], storing: int | None = None
) -> tuple[Names, Names]:
    """The products and the events that these feeds' cases have named.

    The head must be locked. `storing` is the batch that this transaction has stored, if any.
    """
    batch = storing or audit.read_head(connection).batch + 1
    with case_cache.appending(runtime, connection, batch) as cache, cache.index.on_trial():
        for stored, blocks in cases.with_blocks(connection, batch, batch):
            for block in blocks:
                cache.index.extend(stored.feed, batch, block)
        return names_in(cache.index, feeds, batch)


def newest_report(
    runtime: Runtime, connection: Connection, protocol: Protocol, batch: int | None = None
) -> date | None:
    """The last day, up to today, on which a watch's feeds received a report."""
    batch = batch or audit.read_head(connection).batch
    with case_cache.reading(runtime, connection, batch) as cache:
        return as_date(population(cache, protocol, batch).newest(runtime.now().date()))


def term_notes(runtime: Runtime, connection: Connection, protocol: Protocol) -> list[str]:
    """Sentences about a watch's terms that never occur in its feeds, or no longer do."""
    if protocol.records != "cases":
        return []
    batch = audit.read_head(connection).batch
    with case_cache.reading(runtime, connection, batch) as cache:
        standing = population(cache, protocol, batch)
        return doubts.about_terms(standing, protocol.product, protocol.event)
