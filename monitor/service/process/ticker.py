"""The timer, which ticks whatever is done to the wall clock."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from monitor.service.process.system import tell_systemd

TICK = 0.5
LATE_AFTER = 3.0
DEAD_AFTER = 30.0


class _FromNow(BaseTrigger):  # type: ignore[misc]  # APScheduler has no annotations
    """Fires a tick from now. An interval trigger would list every tick that a clock jump skips."""

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return now + timedelta(seconds=TICK)


class Ticker:
    def __init__(self, on_tick: Callable[[], None]) -> None:
        self.scheduler = BackgroundScheduler(timezone=UTC)
        self._on_tick = on_tick
        self._last_tick = time.monotonic()

    def start(self) -> None:
        self.scheduler.add_job(
            self._tick, _FromNow(), id="tick", coalesce=True, misfire_grace_time=None
        )
        self.scheduler.start()
        self._tick()

    def stop(self) -> None:
        if self.scheduler.running:
            self.scheduler.shutdown(wait=False)

    def supervise(self) -> None:
        """Restart the ticks, which stall if the wall clock is set back. Call this often."""
        if self.scheduler.running and time.monotonic() - self._last_tick > LATE_AFTER:
            self.scheduler.modify_job("tick", next_run_time=datetime.now(UTC))

    @property
    def is_alive(self) -> bool:
        return bool(self.scheduler.running) and time.monotonic() - self._last_tick < DEAD_AFTER

    def _tick(self) -> None:
        self._last_tick = time.monotonic()
        tell_systemd("WATCHDOG=1")
        self._on_tick()
