"""What happens while nobody acknowledges a signal, and the scheduled summary."""

from monitor.config.schedule import Schedule
from monitor.settings import Duration, OneOrMany, Settings, Text


class ScheduledAlert(Schedule):
    """A heartbeat or a summary."""

    notify: OneOrMany[Text] | None = None
    """Every notifier that takes the type, if left out."""


class ReviewSettings(Settings):
    remind_every: Duration | None = None
    escalate_after: Duration | None = None
    escalate_to: OneOrMany[Text] = ()
