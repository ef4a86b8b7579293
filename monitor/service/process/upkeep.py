"""What the service does besides the pipeline, alike when it runs on and when it runs once."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.config.review import ScheduledAlert
from monitor.errors import InputError
from monitor.plugin import Feed
from monitor.service.alerting import notices, reminding
from monitor.service.feeding import polling
from monitor.service.process import starts
from monitor.service.process.summary import summary
from monitor.service.runtime import Runtime
from monitor.service.watches import protocols
from monitor.store import audit, coverage, feeds, overview, timers, troubles
from monitor.store.feeds import FeedState
from monitor.store.outbox import CLOCK_SKEW, NewAlert
from monitor.store.timers import Timer


def follow_config(runtime: Runtime) -> list[InputError]:
    """Make the store follow a config that has just been read. Returns the changes refused."""
    refused = protocols.synchronise(runtime)
    with runtime.database.write() as connection:
        notices.end_moot_troubles(runtime.config, connection)
    return refused


def do_chores(runtime: Runtime) -> None:
    _pull_back_times(runtime)
    _notice_stale_feeds(runtime)
    reminding.chase(runtime, reminding.ESCALATED)
    reminding.chase(runtime, reminding.REMINDER)
    config = runtime.config
    _when_due(runtime, "summary", config.settings.summary, partial(summary, config, runtime.now()))
    starts.notice_calm(runtime)


def _pull_back_times(runtime: Runtime) -> None:
    """Reset feeds' times that lie in the future, which would keep them from going stale."""
    with runtime.database.read() as connection:
        states, now = feeds.states(connection), runtime.now()
    for state in states.values():
        times = {"since": state.since, "last_data": state.last_data or now}
        if ahead := {key: now for key, moment in times.items() if moment > now + CLOCK_SKEW}:
            with runtime.database.write() as connection:
                feeds.change(connection, state.name, **ahead)


def _notice_stale_feeds(runtime: Runtime) -> None:
    config = runtime.config
    with runtime.database.read() as connection:
        states = feeds.states(connection)
        announced = {trouble.subject for trouble in troubles.open_ones(connection, "feed.stale")}
    for name, feed in config.feeds.items():
        if f"feed:{name}" in announced or not _is_stale(runtime, feed, states.get(name)):
            continue
        with runtime.transaction() as connection:
            state = feeds.states(connection)[name]  # data may have come meanwhile
            if _is_stale(runtime, feed, state):
                last = state.last_data or state.since
                reason = f"The feed {name} has brought no new data since {last:%Y-%m-%d %H:%M} UTC."
                reason = f"{reason} {state.waiting or ''}".strip()
                data = {"reason": reason, "since": last.isoformat()}
                alert = notices.about_feed(config, "feed.stale", name, data)
                notices.announce(runtime, connection, alert)


def _is_stale(runtime: Runtime, feed: FeedConfig, state: FeedState | None) -> bool:
    limit, now = feed.settings.stale_after, runtime.now()
    if limit is None or state is None:
        return False
    # After downtime, let the overdue poll show whether data are waiting.
    if isinstance(feed.source, Feed) and polling.is_due(state, now):
        return False
    return now - (state.last_data or state.since) > limit


def send_heartbeat(runtime: Runtime) -> None:
    """Send the heartbeat if due. Call only while the service is sound: its silence warns."""

    def pulse(connection: Connection) -> dict[str, Any]:
        head = audit.read_head(connection)
        return {
            "watches": sum(overview.standing_counts(connection).values()),
            "troubles": len(troubles.open_ones(connection)),
            "blind": coverage.blind_count(connection),
            "guarded": coverage.guarded_count(connection),
            "audit_entry": head.entry,
            "audit_hash": head.hash,
        }

    if not notices.failure_is_unheard(runtime):
        _when_due(runtime, "heartbeat", runtime.config.settings.heartbeat, pulse, at_once=True)


def _when_due(
    runtime: Runtime,
    kind: str,
    schedule: ScheduledAlert | None,
    data: Callable[[Connection], dict[str, Any]],
    *,
    at_once: bool = False,
) -> None:
    """Send a recurring alert: one, however many were missed, and from one instance."""
    if schedule is None:
        return
    now, rule = runtime.now(), schedule.model_dump_json(exclude={"notify"})

    def is_set(timer: Timer | None) -> bool:
        return timer is not None and timer.schedule == rule and timer.set_at <= now

    with runtime.database.read() as connection:
        timer = timers.get(connection, kind)
    if timer and is_set(timer) and timer.due_at > now:
        return
    with runtime.transaction() as connection:
        if timers.get(connection, kind) != timer:
            return
        timers.put(connection, Timer(kind, rule, now, schedule.next_after(now)))
        if at_once or is_set(timer):
            notifiers = notices.taking(runtime.config, kind, schedule.notify)
            notices.send(runtime, connection, NewAlert(kind, kind, data(connection), notifiers))
