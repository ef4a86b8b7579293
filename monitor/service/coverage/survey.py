"""Searching for blind spots, keeping them in the store, and telling people once for each cause."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.plugin import Feed
from monitor.service.active import ActiveAnalyses
from monitor.service.alerting import notices
from monitor.service.coverage import of_alerts, of_feeds, of_judging, of_ledger
from monitor.service.coverage.causes import (
    ARE_TROUBLES,
    AT_ONCE,
    SETTLING,
    Cause,
    ServiceView,
    kind_of,
)
from monitor.service.runtime import Runtime
from monitor.service.watches import retiring
from monitor.store import analyses, audit, coverage, feeds, timers, troubles
from monitor.store.coverage import BlindSpot
from monitor.store.outbox import NewAlert
from monitor.store.timers import Timer

log = structlog.get_logger()

BLIND, TIMER = "watch.blind", "coverage"
SEARCHES = of_feeds.find, of_ledger.find, of_judging.find, of_alerts.find
NOTED_EVERY = timedelta(minutes=1)
LONGEST_HOLD = timedelta(hours=1)
REASONS, WATCHES = 5, 1000  # in one notice

Key = tuple[str, str, str]


def survey(runtime: Runtime, *, once: bool = False) -> bool:
    """Search for blind spots, store them and tell of changes. True if it has queued alerts.

    `once` says that all feeds have just been polled and judged, so nothing is settling.
    """
    with runtime.database.read() as connection:
        noted = timers.get(connection, TIMER)  # first, so that any later survey is noticed
        active, states = runtime.active(connection), feeds.states(connection)
        if _is_behind(runtime, connection, active):
            return False
        faults = troubles.open_ones(connection)
        stored = {spot.key: spot for spot in coverage.every(connection)}
        config, now, last = runtime.config, runtime.now(), noted.set_at if noted else None
        view = ServiceView(runtime, config, connection, now, active, states, faults, stored, last)
        found = {
            (watch, cause.name, cause.detail): cause
            for search in SEARCHES
            for cause in search(view)
            for watch in cause.watches
        }
        settling = AT_ONCE if once else LONGEST_HOLD if found and _is_busy(view) else SETTLING
        spots = {
            key: _spot(key, cause, stored.get(key), view.now, settling)
            for key, cause in found.items()
        }
    if spots == stored and noted and abs(view.now - noted.set_at) < NOTED_EVERY:
        return False
    with runtime.database.write() as connection:
        head = audit.lock_head(connection)
        if head.generation != active.generation or timers.get(connection, TIMER) != noted:
            return False  # the watches have changed, or another instance was quicker
        timers.put(connection, Timer(TIMER, "", view.now, view.now))
        old = [spot for key, spot in stored.items() if spots.get(key) != spot]
        coverage.replace(connection, old, [s for key, s in spots.items() if stored.get(key) != s])
        _keep_troubles(view, connection, spots.values())
        sent = notices.send(runtime, connection, *_news(view, found, stored, spots))
    runtime.to_deliver.set()
    return bool(sent)


def _is_behind(runtime: Runtime, connection: Connection, active: ActiveAnalyses) -> bool:
    """Whether another instance runs watches whose feeds and notifiers this config may lack."""
    known = runtime.config.entries
    lacks_some = any(analysis.entry not in known for analysis in active.analyses.values())
    lacks_some = lacks_some or not runtime.config.feeds.keys() >= set(active.feeds)
    return lacks_some and bool(retiring.rivals(runtime, connection))


def _is_busy(view: ServiceView) -> bool:
    """Whether data are still coming in, or being judged."""
    storing = any(  # a poll sets the time of the next only when it ends
        state.last_data and (state.next_poll is None or state.last_data > state.next_poll)
        for name, feed in view.config.feeds.items()
        if isinstance(feed.source, Feed) and (state := view.feeds.get(name))
    )
    failing = len(view.open_troubles("watch.failing"))
    return storing or analyses.backlog(view.connection) > failing


def _spot(
    key: Key, cause: Cause, before: BlindSpot | None, now: datetime, settling: timedelta
) -> BlindSpot:
    seen_at = min(before.seen_at, now) if before else now
    grace = settling if cause.grace == SETTLING else cause.grace
    told = bool(before and before.told) or now - seen_at >= grace
    since = before.since if before else cause.since or now
    return BlindSpot(*key, cause.reason, since, seen_at, told)


def _keep_troubles(view: ServiceView, connection: Connection, spots: Iterable[BlindSpot]) -> None:
    """Each cause is one open trouble, however many watches it blinds."""
    causes = _by_cause(s for s in spots if s.told and kind_of(s.cause) not in ARE_TROUBLES)
    wanted = {cause: (min(s.since for s in own), _reason(own)) for cause, own in causes.items()}
    standing = {cause: (e.since, e.reason) for cause, e in view.open_troubles(BLIND).items()}
    for cause in sorted(standing.keys() | wanted.keys()):
        if standing.get(cause) != wanted.get(cause):
            troubles.end(connection, BLIND, f"coverage:{cause}")
            if cause in wanted:
                since, reason = wanted[cause]
                troubles.begin(connection, since, BLIND, f"coverage:{cause}", reason)


def _news(
    view: ServiceView,
    found: Mapping[Key, Cause],
    stored: Mapping[Key, BlindSpot],
    spots: Mapping[Key, BlindSpot],
) -> Iterator[NewAlert]:
    entries = {analysis.watch: analysis.entry for analysis in view.active.analyses.values()}
    was, now = ({key for key, spot in some.items() if spot.told} for some in (stored, spots))
    for cause, own in _by_cause(spots[key] for key in now - was).items():
        told = found[own[0].key].told
        if told is not None:
            log.error(BLIND, cause=cause, reason=_reason(own))
            names = [n for n in _notifiers(view, BLIND, cause, own, entries) if n not in told]
            if names or not told:
                yield NewAlert(BLIND, _subject(cause, own), _data(view, cause, own), names)
    still_blind = {watch for watch, *_ in now}
    over = (stored[key] for key in was - now if key[0] in entries and key[0] not in still_blind)
    for cause, own in _by_cause(over).items():
        if kind_of(cause) not in (*ARE_TROUBLES, "rejected", "unheard"):
            data = _data(view, cause, own) | {"watch": own[0].watch, "after": BLIND}
            data["reason"] = (
                f"This has ended, or lasted so long that it counts as normal: {data['reason']}"
            )
            names = _notifiers(view, "watch.recovered", cause, own, entries)
            yield NewAlert("watch.recovered", _subject(cause, own), data, names)


def _notifiers(
    view: ServiceView, kind: str, cause: str, spots: Sequence[BlindSpot], entries: Mapping[str, str]
) -> list[str]:
    """Who to tell: the watches' notifiers, or all if those are at fault or none takes it."""
    config = view.config
    own = [
        name
        for entry in dict.fromkeys(entries.get(spot.watch, "") for spot in spots)
        for name in notices.about_watch(config, kind, entry, "", {}).notifiers
    ]
    if own and kind_of(cause) not in ("no-notifier", "unheard"):
        return list(dict.fromkeys(own))
    return notices.taking(config, kind) or notices.last_resort(config)


def _by_cause(spots: Iterable[BlindSpot]) -> dict[str, list[BlindSpot]]:
    found = defaultdict(list)
    for spot in sorted(spots):
        found[spot.cause].append(spot)
    return found


def _reason(spots: Sequence[BlindSpot]) -> str:
    reasons = list(dict.fromkeys(spot.reason for spot in spots))
    more = len(reasons) - REASONS
    rest = [f"There are {more:,} more like these: see `aemonitor status`."] if more > 0 else []
    return " ".join([*reasons[:REASONS], *rest])


def _subject(cause: str, spots: Sequence[BlindSpot]) -> str:
    watch, *others = {spot.watch for spot in spots}
    return f"coverage:{cause}" if others else f"watch:{watch}"


def _data(view: ServiceView, cause: str, spots: Sequence[BlindSpot]) -> dict[str, Any]:
    watches = list(dict.fromkeys(spot.watch for spot in spots))
    return {
        "cause": kind_of(cause),
        "reason": _reason(spots),
        "since": min(spot.since for spot in spots).isoformat(timespec="seconds"),
        "watches": watches[:WATCHES],
        "count": len(watches),
        "url": f"{view.config.settings.http.url}/coverage",
    }
