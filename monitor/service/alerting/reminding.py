"""Reminders and escalation, while nobody acknowledges a signal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection

from monitor.config import Config
from monitor.service.alerting import notices, scan_alerts
from monitor.service.runtime import Runtime
from monitor.store import outbox, signals
from monitor.store.outbox import PENDING, Delivery, NewAlert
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
        alerts = list(_alerts(config, kind, due))
        notices.send(runtime, connection, *(_unqueued(connection, alerts) if repeat else alerts))


def _alerts(config: Config, kind: str, due: Sequence[tuple[str, Signal]]) -> Iterator[NewAlert]:
    """One for each signal of a watch, and one for all those of a scan."""
    by_scan = defaultdict(list)
    for entry, signal in due:
        if "scan" in signal:
            by_scan[entry].append(signal)
        else:
            url = notices.watch_url(config, signal["watch"])
            yield _addressed(config, kind, entry, signal | {"url": url})
    for entry, own in by_scan.items():
        yield _addressed(
            config, kind.replace("signal", "scan"), entry, scan_alerts.about(config, own)
        )


def _addressed(config: Config, kind: str, entry: str, data: dict[str, Any]) -> NewAlert:
    """A reminder goes to the watch's notifiers, and an escalation to `review.escalate_to`."""
    if kind.endswith("reminder"):
        return notices.about_watch(config, kind, entry, data["watch"], data)
    notifiers = notices.taking(config, kind, config.settings.review.escalate_to)
    return NewAlert(kind, f"watch:{data['watch']}", data, notifiers)


def _unqueued(connection: Connection, alerts: Sequence[NewAlert]) -> list[NewAlert]:
    """Leave out each notifier that still has word of the signal to deliver.

    A notifier that was down for days would otherwise come back to a pile of reminders.
    """
    pending = outbox.listed(connection, status=[PENDING], subject=[a.subject for a in alerts])
    queued = {(_topic(delivery), delivery.notifier) for delivery in pending}
    return [
        alert._replace(notifiers=free)
        for alert in alerts
        if (free := [n for n in alert.notifiers if (_topic(alert), n) not in queued])
    ]


def _topic(alert: NewAlert | Delivery) -> object:
    return alert.subject if alert.type.startswith("scan.") else alert.data.get("signal")
