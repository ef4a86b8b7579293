"""When something recurs: at an interval, or by cron in a time zone."""

from datetime import UTC, datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import field_validator, model_validator

from monitor.errors import SettingError, nearest, quoted
from monitor.settings import Duration, Settings

DEFAULT_INTERVAL = timedelta(minutes=1)


class Schedule(Settings):
    every: Duration | None = None
    cron: str | None = None
    timezone: str = "UTC"

    @field_validator("every")
    @classmethod
    def _is_not_zero(cls, every: timedelta | None) -> timedelta | None:
        if every is not None and not every:
            raise SettingError("`every` cannot be zero.", "Give a time such as 10s.")
        return every

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        if name not in (zones := available_timezones()):
            raise SettingError(
                f"There is no time zone {quoted(name)}.",
                f"Did you mean {quoted(nearest(name, zones))}?",
            )
        return name

    @field_validator("cron")
    @classmethod
    def _ever_runs(cls, cron: str | None) -> str | None:
        try:
            if cron is not None:
                next(CronSim(cron, datetime(2000, 1, 1, tzinfo=UTC)))
        except (CronSimError, StopIteration) as error:
            raise SettingError(
                f"{quoted(cron)} is not a cron schedule ({str(error) or 'it never runs'}).",
                'Give minute, hour, day, month and weekday, such as "0 6 * * MON".',
            ) from None
        return cron

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if self.every and self.cron:
            raise SettingError("Both `every` and `cron` are set.", "Remove one.", key="cron")
        return self

    def next_after(self, moment: datetime) -> datetime:
        """The next due time, in UTC. A daylight-saving change neither skips nor doubles a run."""
        if self.cron is None:
            return moment + (self.every or DEFAULT_INTERVAL)
        local = moment.astimezone(ZoneInfo(self.timezone))
        # In the repeated hour, the next local time can be one that has already passed.
        times = (time.astimezone(UTC) for time in CronSim(self.cron, local))
        return next(time for time in times if time > moment)
