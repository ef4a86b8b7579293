"""What happens while nobody acknowledges a signal, and the scheduled summary."""

from typing import Self

from pydantic import model_validator

from monitor.config.schedule import Schedule
from monitor.errors import SettingError
from monitor.settings import Duration, OneOrMany, Settings, Text


class ScheduledAlert(Schedule):
    """A heartbeat or a summary."""

    notify: OneOrMany[Text] | None = None
    """Every notifier that takes the type, if left out."""


class ReviewSettings(Settings):
    remind_every: Duration | None = None
    escalate_after: Duration | None = None
    escalate_to: OneOrMany[Text] = ()

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if self.remind_every is not None and not self.remind_every:
            raise SettingError(
                "`remind_every` cannot be zero.", "Give a time such as 1d.", key="remind_every"
            )
        if (self.escalate_after is None) == bool(self.escalate_to):
            raise SettingError(
                "Escalation needs both `escalate_after` and `escalate_to`.",
                "Say when and to which notifiers, or remove both.",
                key="escalate_to" if self.escalate_to else "escalate_after",
            )
        return self
