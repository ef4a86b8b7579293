"""Case reports as designs read them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import get_args

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.designs.cases import doubts, update
from monitor.designs.cases.at_step import CasesAtStep
from monitor.designs.cases.filters import Strata
from monitor.designs.cases.groupings import Grouping, LeftOut, NamesInUse, Near
from monitor.designs.cases.occurrence import occurrence
from monitor.designs.cases.population import Population
from monitor.designs.shared.calendar import Calendar
from monitor.designs.shared.updates import Moment
from monitor.records.cases.blocks import What, as_date
from monitor.records.names import name_key
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, exposure_view
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.analysis.case_changes import Source
from monitor.service.runtime import Runtime
from monitor.store import audit, batches
from monitor.store.cases.ledger import CaseLedger

Names = dict[str, tuple[str, int]]
"""By `name_key`: a spelling, and the number of cases that have it in any."""

_UNSTRATIFIED = Strata()


def step_at(
    runtime: Runtime, connection: Connection, cache: CaseCache, analysis: Analysis, moment: Moment
) -> CasesAtStep:
    def is_clock() -> bool:
        return any(b.kind == batches.CLOCK for b in batches.numbered(connection, [batch]).values())

    protocol, batch = analysis.protocol, moment.batch
    # A step that failed is tried again in full, or the failure would seem to be over.
    judging = moment.catching_up or cache.remembered("clock", batch, is_clock)
    return replace(
        _step(cache, protocol, batch, moment.today, judging),
        since=moment.since or 0,
        exposure=partial(exposure_view.streams, runtime, connection, analysis, batch),
    )


def _step(
    cache: CaseCache, protocol: Protocol, batch: int, today: date = date.min, judging: bool = False
) -> CasesAtStep:
    return CasesAtStep(
        population(cache, protocol, batch),
        protocol.product,
        protocol.event,
        Calendar(protocol.period, protocol.settle, today, judging),
        getattr(protocol.design, "strata", _UNSTRATIFIED),
    )


def source_of(protocol: Protocol) -> Source:
    return Source(protocol.feeds, protocol.filter.same_id)


def population(cache: CaseCache, protocol: Protocol, batch: int) -> Population:
    def make() -> Population:
        count = partial(cache.count, source, batch)
        return Population(protocol.filter, count, partial(cache.count_since, source, batch))

    source = source_of(protocol)
    return cache.remembered("population", (source, protocol.filter, batch), make)


def prepare(
    cache: CaseCache, protocols: Sequence[Protocol], batch: int, near: bool = False
) -> None:
    """Count together what these watches will ask for. With `near`, that is for their notes too."""
    wanted: dict[Source, list[Grouping]] = defaultdict(list)
    for protocol in protocols:
        own = wanted[source_of(protocol)]
        own += update.groupings(protocol.design, _step(cache, protocol, batch))
        if near:
            own += *_near(protocol), LeftOut(protocol.product, protocol.event, protocol.filter)
    for source, groupings in wanted.items():
        cache.count(source, batch, groupings)
    wanted.clear()
    for protocol in protocols:  # terms that never occur are looked into
        cases = population(cache, protocol, batch)
        for one in _near(protocol):
            if cases.unfiltered and not occurrence(cases, one.what, one.terms).ever:
                wanted[source_of(protocol)] += [one, *[NamesInUse(one.what)] * near]
    for source, groupings in wanted.items():
        cache.count(source, batch, groupings)


def _near(protocol: Protocol) -> list[Near]:
    return [Near(what, getattr(protocol, what), protocol.filter) for what in get_args(What)]


def names(
    runtime: Runtime, connection: Connection, feeds: Iterable[str], storing: int | None = None
) -> list[Names]:
    """The products and the events that these feeds' cases name, each by its most general name.

    The head must be locked. `storing` is the batch that this transaction has stored, if any.
    """
    source = Source(tuple(feeds), "always")
    groupings = [NamesInUse(what, general=True) for what in get_args(What)]
    committed = storing - 1 if storing else audit.read_head(connection).batch
    cache = runtime.memory(CaseCache)
    with cache.lock:
        cache.open(runtime, connection, committed)
        found = cache.count(source, committed, groupings)
        spans = cache.ledger.spans
    if storing:  # which may yet roll back, so the cache must not learn of it
        ledger = CaseLedger(connection, spans.up_to(connection, storing))
        for cases in source.changes(ledger, committed, storing):
            found = [own + one.count(cases) for own, one in zip(found, groupings, strict=True)]
    counts = (own.by_text("name", own["now"]) for own in found)
    return [{name_key(name): (name, cases) for name, cases in own.items()} for own in counts]


def newest_report(
    runtime: Runtime, connection: Connection, protocol: Protocol, batch: int | None = None
) -> date | None:
    """The last day, up to today, on which a watch's feeds received a report."""
    batch = batch or audit.read_head(connection).batch
    with case_cache.reading(runtime, connection, batch) as cache:
        return as_date(population(cache, protocol, batch).newest(runtime.now().date()))


def term_notes(
    runtime: Runtime, connection: Connection, analyses: Iterable[Analysis]
) -> list[tuple[Analysis, str]]:
    """Sentences about watches' terms that never occur in their feeds, or no longer do."""
    if not (own := [one for one in analyses if one.protocol.records == "cases"]):
        return []
    batch = audit.read_head(connection).batch
    with case_cache.reading(runtime, connection, batch) as cache:
        prepare(cache, [one.protocol for one in own], batch, near=True)
        return [
            (one, note)
            for one in own
            for cases in [population(cache, one.protocol, batch)]
            for note in doubts.about_terms(cases, one.protocol.product, one.protocol.event)
        ]
