"""What the service does because time has passed: stale feeds, reminders and scheduled alerts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.config.review import ScheduledAlert
from monitor.plugin import Feed
from monitor.service.alerting import notices, reminding
from monitor.service.feeding import polling
from monitor.service.process import starts
from monitor.service.process.summary import summary
from monitor.service.runtime import Runtime
from monitor.store import audit, coverage, feeds, looks, timers, troubles
from monitor.store.feeds import FeedState
from monitor.store.outbox import NewAlert
from monitor.store.timers import Timer


def notice_stale_feeds(runtime: Runtime) -> None:
    config = runtime.config
    with runtime.database.read() as connection:
        states = feeds.states(connection)
        announced = {trouble.subject for trouble in troubles.open_ones(connection, "feed.stale")}
    for name, feed in config.feeds.items():
        if f"feed:{name}" in announced or not _is_stale(runtime, feed, states.get(name)):
            continue
        with runtime.database.write() as connection:
            audit.lock_head(connection)
            state = feeds.states(connection)[name]  # data may have come meanwhile
            if _is_stale(runtime, feed, state):
                last = state.last_data or state.since
                reason = f"The feed {name} has brought no new data since {last:%Y-%m-%d %H:%M} UTC."
                data = {
                    "reason": f"{reason} {state.waiting or ''}".strip(),
                    "since": last.isoformat(),
                }
                notices.announce(
                    runtime, connection, notices.about_feed(config, "feed.stale", name, data)
                )


def _is_stale(runtime: Runtime, feed: FeedConfig, state: FeedState | None) -> bool:
    limit, now = feed.settings.stale_after, runtime.now()
    if limit is None or state is None:
        return False
    # After downtime, let the overdue poll show whether data are waiting.
    if isinstance(feed.source, Feed) and polling.is_due(state, now):
        return False
    return now - (state.last_data or state.since) > limit


def send_heartbeat(runtime: Runtime) -> None:
    def pulse(connection: Connection) -> dict[str, Any]:
        head = audit.read_head(connection)
        return {
            "watches": sum(looks.standing_counts(connection).values()),
            "troubles": len(troubles.open_ones(connection)),
            "blind": coverage.blind_count(connection),
            "guarded": coverage.guarded_count(connection),
            "audit_entry": head.entry,
            "audit_hash": head.hash,
        }

    send_when_due(runtime, "heartbeat", runtime.config.settings.heartbeat, pulse, at_once=True)


def send_summary(runtime: Runtime) -> None:
    config = runtime.config
    send_when_due(
        runtime, "summary", config.settings.summary, partial(summary, config, runtime.now())
    )


def send_when_due(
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
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        if timers.get(connection, kind) != timer:
            return
        timers.put(connection, Timer(kind, rule, now, schedule.next_after(now)))
        if at_once or is_set(timer):
            notifiers = notices.taking(runtime.config, kind, schedule.notify)
            notices.send(runtime, connection, NewAlert(kind, kind, data(connection), notifiers))


CHORES: tuple[Callable[[Runtime], None], ...] = (
    notice_stale_feeds,
    reminding.escalate,
    reminding.remind,
    send_summary,
    starts.notice_calm,
)
