"""Reminders and escalation, while nobody acknowledges a signal."""

from collections.abc import Sequence

from sqlalchemy import Connection

from monitor.config import Config
from monitor.service.alerting import notices
from monitor.service.runtime import Runtime
from monitor.store import outbox, signals
from monitor.store.outbox import PENDING, NewAlert
from monitor.store.signals import Signal

REMINDER, ESCALATED = "signal.reminder", "signal.escalated"


def chase(runtime: Runtime, kind: str) -> None:
    """Escalate once for each signal, or remind: once, however many reminders were missed."""
    config = runtime.config
    review = config.settings.review
    wait = review.remind_every if kind == REMINDER else review.escalate_after
    if wait is None:
        return
    repeat = kind == REMINDER
    with runtime.database.read() as connection:
        if not signals.due_reminders(connection, runtime.now(), kind, wait, repeat=repeat):
            return
    with (
        runtime.transaction() as connection
    ):  # a reviewer, or another instance, may have been first
        now = runtime.now()
        due = signals.due_reminders(connection, now, kind, wait, repeat=repeat)
        signals.note_reminded(connection, now, kind, [signal["signal"] for _, signal in due])
        alerts = [_addressed(config, kind, entry, signal) for entry, signal in due]
        notices.send(runtime, connection, *(_unqueued(connection, alerts) if repeat else alerts))


def _addressed(config: Config, kind: str, entry: str, signal: Signal) -> NewAlert:
    """A reminder goes to the watch's notifiers, and an escalation to `review.escalate_to`."""
    watch = signal["watch"]
    data = signal | {"url": notices.watch_url(config, watch)}
    if kind == REMINDER:
        return notices.about_watch(config, kind, entry, watch, data)
    notifiers = notices.taking(config, kind, config.settings.review.escalate_to)
    return NewAlert(kind, f"watch:{watch}", data, notifiers)


def _unqueued(connection: Connection, alerts: Sequence[NewAlert]) -> list[NewAlert]:
    """Leave out each notifier that still has word of the signal to deliver.

    A notifier that was down for days would otherwise come back to a pile of reminders.
    """
    pending = outbox.listed(connection, status=[PENDING], subject=[a.subject for a in alerts])
    queued = {(delivery.data.get("signal"), delivery.notifier) for delivery in pending}
    return [
        alert._replace(notifiers=free)
        for alert in alerts
        if (free := [n for n in alert.notifiers if (alert.data["signal"], n) not in queued])
    ]
