"""Blind spots in the count and exposure rows of all of a watch's feeds together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from monitor.service.active import Analysis
from monitor.service.coverage import of_names, of_strata
from monitor.service.coverage.causes import Cause, ServiceView
from monitor.service.coverage.feed_rows import FeedRows
from monitor.service.coverage.lags import Lags
from monitor.service.coverage.of_feeds import patience
from monitor.service.coverage.of_stops import Stops
from monitor.store import audit, rhythms


@dataclass
class _LastSearch:
    key: object = None
    found: Sequence[Cause] = ()


def find(view: ServiceView) -> list[Cause]:
    """Find blind spots in the rows, cached until the ledger, watches, config or date change."""
    runtime, head = view.runtime, audit.read_head(view.connection)
    key = head.batch, head.generation, id(view.config), view.now.date()
    last = runtime.memory(_LastSearch)
    if key != last.key:
        runtime.catalogue.refresh(view.connection)
        last.found, last.key = list(_search(view)), key
    return list(last.found)


def _search(view: ServiceView) -> Iterator[Cause]:
    by_feed = defaultdict(list)
    for series in view.runtime.catalogue.all():
        by_feed[series.feed].append(series)
    feeds = [
        rows
        for feed, series in by_feed.items()
        if view.active.on_feed(feed)
        for unit in rhythms.feed_units(view.connection, feed)
        if (rows := FeedRows(view, feed, unit, series)).last
    ]
    lags, stops = Lags(view), {rows: Stops(rows) for rows in feeds}
    for analysis in view.active.analyses.values():
        own = [rows for rows in feeds if analysis.id in rows.owners]
        counted, exposure = ([r for r in own if r.exposure == kind] for kind in (False, True))
        for rows in own:
            yield from (
                [*stops[rows].stopped(analysis, exposure)]
                or [*of_names.drifted(rows, analysis)]
                or stops[rows].emptied(analysis, exposure)
            )
            yield from of_strata.at_zero(rows, analysis, exposure)
        for alike in filter(None, (counted, exposure)):
            if not any(rows.owners[analysis.id] for rows in alike):
                yield from of_names.unmatched(alike[0], analysis)
        yield from (
            lags.of(analysis, exposure, counted) if exposure else _no_exposure(view, analysis)
        )


def _no_exposure(view: ServiceView, analysis: Analysis) -> Iterator[Cause]:
    known = view.config.feeds
    names = [name for name in analysis.protocol.feeds if name in known and name in view.feeds]
    lacking = [known[name] for name in names if known[name].format.kind == "exposure"]
    if lacking and any(view.feeds[name].last_data for name in names):
        feed = lacking[0]
        reason = f"The feed {feed.name} has brought no exposure, so no case can be judged."
        grace = patience(feed)
        yield Cause("denominator", feed.name, reason, [analysis.watch], "none", grace=grace)
