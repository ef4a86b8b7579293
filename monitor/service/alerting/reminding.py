"""Reminders and escalation, while nobody acknowledges a signal."""

from collections.abc import Callable, Sequence
from datetime import timedelta

from sqlalchemy import Connection

from monitor.service.alerting import notices
from monitor.service.alerting.notices import watch_url
from monitor.service.runtime import Runtime
from monitor.store import outbox, reminders
from monitor.store.outbox import PENDING, NewAlert
from monitor.store.signals import Signal

REMINDER, ESCALATED = "signal.reminder", "signal.escalated"


def escalate(runtime: Runtime) -> None:
    """Tell `review.escalate_to`, once for each signal."""
    config = runtime.config
    review = config.settings.review

    def addressed(entry: str, signal: Signal) -> NewAlert:
        notifiers = notices.taking(config, ESCALATED, review.escalate_to)
        return NewAlert(ESCALATED, f"watch:{signal['watch']}", signal, notifiers)

    _chase(runtime, ESCALATED, review.escalate_after, addressed)


def remind(runtime: Runtime) -> None:
    """Tell the watch's notifiers again: once, however many reminders were missed."""
    config = runtime.config

    def addressed(entry: str, signal: Signal) -> NewAlert:
        return notices.about_watch(config, REMINDER, entry, signal["watch"], signal)

    _chase(runtime, REMINDER, config.settings.review.remind_every, addressed)


def _chase(
    runtime: Runtime,
    kind: str,
    wait: timedelta | None,
    addressed: Callable[[str, Signal], NewAlert],
) -> None:
    if wait is None:
        return
    repeat = kind == REMINDER
    with runtime.database.read() as connection:
        if not reminders.due(connection, runtime.now(), kind, wait, repeat=repeat):
            return
    with (
        runtime.transaction() as connection
    ):  # a reviewer, or another instance, may have been first
        now = runtime.now()
        due = reminders.due(connection, now, kind, wait, repeat=repeat)
        reminders.note_sent(connection, now, kind, [signal["signal"] for _, signal in due])
        alerts = [
            addressed(entry, signal | {"url": watch_url(runtime.config, signal["watch"])})
            for entry, signal in due
        ]
        notices.send(runtime, connection, *(_unqueued(connection, alerts) if repeat else alerts))


def _unqueued(connection: Connection, alerts: Sequence[NewAlert]) -> list[NewAlert]:
    """Leave out each notifier that still has word of the signal to deliver.

    One that was down for days would otherwise come back to a reminder for every one of them.
    """
    pending = outbox.listed(connection, statuses=[PENDING], subjects=[a.subject for a in alerts])
    queued = {(delivery.data.get("signal"), delivery.notifier) for delivery in pending}
    return [
        alert._replace(notifiers=free)
        for alert in alerts
        if (free := [n for n in alert.notifiers if (alert.data["signal"], n) not in queued])
    ]
