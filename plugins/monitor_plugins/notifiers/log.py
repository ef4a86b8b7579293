"""Alerts as lines of the service's log."""

from typing import ClassVar

import structlog

from monitor.plugin import Alert, Notifier


class LogNotifier(Notifier):
    """Logs each alert as a warning, so that a quiet log level does not hide it."""

    is_log: ClassVar[bool] = True

    def send(self, alert: Alert) -> None:
        structlog.get_logger("aemonitor.alerts").warning(
            "alert",
            id=alert.id,
            type=alert.type,
            subject=_escaped(alert.subject),
            text=_escaped(alert.text.strip()),
        )


def _escaped(text: str) -> str:
    """One line with no terminal codes, whichever renderer the log uses."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
