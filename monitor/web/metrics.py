"""Prometheus metrics. They are read from the database, so every instance gives the same."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection

from monitor.service.coverage import answer
from monitor.service.coverage.causes import TITLES
from monitor.service.process.runner import Runner
from monitor.service.runtime import Runtime
from monitor.store import analyses, audit, feeds, outbox, overview, signals, troubles
from monitor.web.access import identify, reader, runtime_of
from monitor.web.health import in_time

router = APIRouter()

SCRAPE_SECONDS = 20.0

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

# These are given even at zero, so that a rule can tell "none" from "not scraped".
_STANDINGS = (analyses.NO_DATA, "watching", "signal", "ended")
_STATUSES = (outbox.PENDING, outbox.DELIVERED, outbox.FAILED)
_TROUBLES = (
    *("feed.failing", "feed.stale", "watch.failing", "watch.refused", "watch.blind"),
    *("delivery.failing", "config.rejected"),
)


@router.get("/metrics", response_class=Response)
async def metrics(request: Request) -> Response:
    """Prometheus's text format. 503 when the database fails."""
    reader(identify(request, runtime_of(request)))  # as a dependency, it would wait for a thread
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Gauges(request.app.state.runner))
    text = await in_time(request, lambda: generate_latest(registry), SCRAPE_SECONDS)
    if text is None:
        raise HTTPException(503, f"The database has not answered for {SCRAPE_SECONDS:g} seconds.")
    return Response(text, media_type=_TEXT_FORMAT)


@dataclass(eq=False)
class _Gauges(Collector):
    runner: Runner

    def collect(self) -> Iterator[Metric]:
        runner, runtime = self.runner, self.runner.runtime
        with runtime.database.read() as connection:
            counts = Counter(trouble.type for trouble in troubles.open_ones(connection))
            yield from _of_watches(runtime, connection)
            yield from _of_feeds(runtime, connection)
            yield from _of_deliveries(runtime, connection)
        by_type = dict.fromkeys(_TROUBLES, 0) | counts
        yield _gauge("troubles", "Troubles that were announced and are not over.", by_type, "type")
        # Another instance's good reload ends the trouble, though this one has its old config.
        refused = runner.config_refused or counts["config.rejected"] > 0
        yield _gauge("config_reload_failed", "1 if the last reload was refused.", refused)
        yield _gauge("healthy", "1 if this instance passes /healthz.", not runner.problems())
        yield _gauge("build_info", "This instance's version.", {audit.SOFTWARE: 1}, "version")


def _of_watches(runtime: Runtime, connection: Connection) -> Iterator[Metric]:
    standings = dict.fromkeys(_STANDINGS, 0) | overview.standing_counts(connection)
    yield _gauge("watches", "Running watches.", standings, "standing")
    covered = answer.in_all(connection, runtime.now())
    levels = {level: covered[level] for level in ("covered", "guarded", "blind")}
    yield _gauge("watches_by_coverage", "Whether watches could warn anybody.", levels, "coverage")
    causes = Counter(dict.fromkeys(TITLES, 0))
    for one in covered["causes"]:
        causes[one["cause"]] += one["watches"]
    yield _gauge("blind_watches", "Watches that a cause keeps from warning.", causes, "cause")
    yield _gauge("signals", "Signals.", signals.status_counts(connection), "status")
    yield _gauge("backlog_watches", "Watches with data to judge.", analyses.backlog(connection))
    waited = _age(runtime, analyses.oldest_unjudged(connection))
    yield _gauge("backlog_age_seconds", "How long the oldest unjudged data have waited.", waited)


def _of_feeds(runtime: Runtime, connection: Connection) -> Iterator[Metric]:
    states = [s for s in feeds.states(connection).values() if s.name in runtime.config.feeds]
    for field, meaning in (
        ("last_poll", "When the feed was last polled, with or without success."),
        ("next_poll", "When the feed's next poll is due."),
        ("last_data", "When the feed last brought a new or revised record."),
    ):
        times = {s.name: moment.timestamp() for s in states if (moment := getattr(s, field))}
        yield _gauge(f"feed_{field}_timestamp_seconds", meaning, times, "feed")
    failures = {state.name: state.failures for state in states}
    yield _gauge("feed_failed_polls", "Polls that have failed in a row.", failures, "feed")
    rejected = feeds.rejection_counts(connection)
    by_feed = {state.name: rejected.get(state.name, 0) for state in states}
    yield _gauge("feed_rejected_batches", "Batches that were rejected.", by_feed, "feed")


def _of_deliveries(runtime: Runtime, connection: Connection) -> Iterator[Metric]:
    names = runtime.config.notifiers
    counts = {(name, status): 0 for name in names for status in _STATUSES}
    counts |= outbox.counts_by_notifier(connection)
    yield _gauge("deliveries", "Deliveries in the outbox.", counts, "notifier", "status")
    oldest = outbox.oldest_pending(connection)
    ages = {name: _age(runtime, oldest.get(name)) for name in (*names, *oldest)}
    meaning = "The age of the oldest pending alert, or 0."
    yield _gauge("oldest_pending_delivery_age_seconds", meaning, ages, "notifier")


def _age(runtime: Runtime, moment: datetime | None) -> float:
    return max(0.0, (runtime.now() - moment).total_seconds()) if moment else 0.0


def _gauge(name: str, meaning: str, values: Mapping[Any, float] | float, *labels: str) -> Metric:
    gauge = GaugeMetricFamily(f"aemonitor_{name}", meaning, labels=labels)
    for key, value in (values if isinstance(values, Mapping) else {(): values}).items():
        gauge.add_metric(key if isinstance(key, tuple) else [key], value)
    return gauge
