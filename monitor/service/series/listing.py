"""The case series of a watch: its cases as they stand, or as one of its looks had them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np
from sqlalchemy import Connection

from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.slices import CaseSlice
from monitor.designs.shared.calendar import NO_LIMIT
from monitor.designs.shared.updates import Moment
from monitor.errors import InputError
from monitor.records.arrays import Array
from monitor.records.cases.blocks import What, as_date
from monitor.records.cases.rows import NO_ROW
from monitor.records.countries import country_code
from monitor.records.dates import parse_period
from monitor.records.types import CaseReport, Product
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, case_view
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.runtime import Runtime
from monitor.store import audit, batches, looks
from monitor.store.cases import erasures

ERASED = "A case has been erased since this look. If the look counted it, it is missing here."


@dataclass(frozen=True, slots=True)
class CaseLine:
    feed: str
    report: CaseReport
    exposures: tuple[Product, ...]
    """The products that match the watch's, those that pass its filter first."""
    other_products: tuple[str, ...]
    other_events: tuple[str, ...]
    given: date | None
    onset: date | None
    window: Literal["risk", "control"] | None
    """None where the design has no window, or the case lacks a date."""
    duplicate_of: tuple[str, str] | None
    """The feed and id of the earlier case that it seems to repeat."""
    ruled_out: bool
    """Whether it was ruled out at the look, and so is not among the look's cases."""
    ruled_out_now: bool

    @property
    def id(self) -> str:
        return self.report.id

    @property
    def days_to_onset(self) -> int | None:
        return (self.onset - self.given).days if self.onset and self.given else None

    @property
    def counts(self) -> bool:
        """Whether it is one of the watch's cases: not a control, and not ruled out."""
        return not self.ruled_out and self.window != "control"

    @property
    def lacks_details(self) -> bool:
        """With neither age nor sex, a report may be hearsay, or a duplicate that nothing shows."""
        return self.report.age is None and self.report.sex == "unknown"

    @property
    def exposure(self) -> Product:
        """The dose from which the days to onset are counted."""
        return next((one for one in self.exposures if one.given == self.given), self.exposures[0])

    def as_json(self) -> dict[str, Any]:
        report, strata = self.report, dict(self.report.strata)
        country = strata.pop("country", None)
        return {
            "id": report.id,
            "feed": self.feed,
            "received": report.received.isoformat(),
            "age": report.age,
            "sex": report.sex,
            "serious": report.serious,
            "outcomes": None if report.outcomes is None else list(report.outcomes),
            "products": list(dict.fromkeys(one.names[0] for one in report.products if one.names)),
            "events": list(dict.fromkeys(one.names[0] for one in report.events if one.names)),
            "reported_as": list(self.exposure.names),
            "dose": self.exposure.dose,
            "lot": self.exposure.lot,
            "given": self.given and self.given.isoformat(),
            "onset": self.onset and self.onset.isoformat(),
            "days_to_onset": self.days_to_onset,
            "window": self.window,
            "country": country and (country_code(country) or country),
            "reporter": strata.pop("reporter", None),
            "strata": {name: value for name, value in strata.items() if value},
            "numbers": list(report.numbers),
            "duplicate_of": self.duplicate_of and self.duplicate_of[1],
            "ruled_out": self.ruled_out,
        }


@dataclass(frozen=True)
class Series:
    """What a case series is made from. Use it only while its cache is held."""

    cache: CaseCache
    analysis: Analysis
    step: CasesAtStep
    batch: int
    last_period: int

    @property
    def may_lack_erased(self) -> bool:
        """Whether a case of its feeds has been erased since its look."""
        feeds, erased = self.analysis.protocol.feeds, erasures.listed(self.cache.ledger.connection)
        return any(one.batch > self.batch and one.feed in feeds for one in erased)

    def counted(self, step: CasesAtStep | None = None) -> CountedCases:
        found = self.analysis.protocol.design.counted(step or self.step)
        return found.only(found.periods <= self.last_period)


@contextmanager
def series_of(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: int | None = None
) -> Iterator[Series]:
    """With no look, it has the cases of periods that have not been judged yet too."""
    if analysis.protocol.records != "cases":
        raise InputError("This watch has count rows, so it has no cases to list.")
    head = batch = audit.read_head(connection).batch
    today, last_period = runtime.now().date(), NO_LIMIT
    if look is not None:
        if not (
            made := next(iter(looks.through(connection, analysis.id, look, look).values()), [])
        ):
            raise InputError(f"The watch has no look {look}.")
        batch, last_period = made[0]["batch"], parse_period(made[0]["period"]).ordinal
        today = batches.numbered(connection, [batch])[batch].stored_at.date()
    with case_cache.reading(runtime, connection, head) as cache:
        case_view.prepare(cache, [analysis.protocol], batch)
        step = case_view.step_at(runtime, connection, cache, analysis, Moment(batch, today, None))
        yield Series(cache, analysis, step, batch, last_period)


def lines(series: Series) -> list[CaseLine]:
    """The cases and controls, and those ruled out, by date received. Erased ones are gone."""
    head = series.cache.ledger.spans.through
    key = series.analysis.id, series.step.pair, series.batch, series.last_period, head
    return series.cache.remembered("series", key, lambda: _lines(series))


def _lines(series: Series) -> list[CaseLine]:
    step, every = series.step, replace(series.step, with_ruled_out=True)
    counted, ruled_out = series.counted(), series.counted(every)
    ruled_out = ruled_out.only(every.cases.ruled_out[ruled_out.places])
    numbers = np.append(step.cases.rows[counted.places], every.cases.rows[ruled_out.places])
    rows = series.cache.ledger.rows(np.sort(numbers))
    places = np.searchsorted(rows.numbers, numbers).tolist()
    cases, reports = CaseSlice(rows, np.ones(len(numbers))), list(rows.block.reports())
    is_product, is_event = (_matches(cases, what, step) for what in ("product", "event"))
    repeats = [*step.repeated(counted).tolist(), *[NO_ROW] * len(ruled_out.places)]
    given, onset, control = (
        np.append(*both).tolist() for both in zip(counted[2:], ruled_out[2:], strict=True)
    )
    windowed = getattr(series.analysis.protocol.design, "risk_window", None) is not None
    out_now, found = _ruled_out_now(series), []
    for n, place in enumerate(places):
        report, first = reports[place], places[repeats[n]]
        products = list(zip(report.products, is_product[place], strict=True))
        events = zip(report.events, is_event[place], strict=True)
        window: Literal["risk", "control"] = "control" if control[n] else "risk"
        line = CaseLine(
            rows.feeds[place],
            report,
            tuple(one for one, matches in sorted(products, key=lambda p: -p[1]) if matches),
            _general(one for one, matches in products if not matches),
            _general(one for one, matches in events if not matches),
            as_date(given[n]),
            as_date(onset[n]),
            window if windowed and given[n] and onset[n] else None,
            None if repeats[n] == NO_ROW else (rows.feeds[first], reports[first].id),
            n >= len(counted.places),
            (rows.feeds[place], report.id) in out_now,
        )
        found.append(line)
    return sorted(found, key=lambda line: (line.report.received, line.feed, len(line.id), line.id))


def _matches(cases: CaseSlice, what: What, step: CasesAtStep) -> list[Array]:
    """For each product or event of each row, 1 if it is the watch's, and 2 if it counts too."""
    items, own = cases.matching(what, getattr(step, what)), np.zeros(len(cases.owners(what)), int)
    own[items] = 1 + cases.count_for(what, items, step.population.filter)
    return np.split(own, cases.column(f"{what}s").cumsum())


def _general(items: Iterator[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(one.names[0] for one in items if one.names))


def _ruled_out_now(series: Series) -> set[tuple[str, str]]:
    cache = series.cache
    now = case_view.population(cache, series.analysis.protocol, cache.ledger.spans.through)
    cases = replace(series.step, population=now, with_ruled_out=True).cases
    rows = cache.ledger.rows(np.sort(cases.rows[cases.ruled_out]))
    return set(zip(rows.feeds, rows.block.ids, strict=True))
