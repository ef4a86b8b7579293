"""The long-running service: a timer wakes workers, and each job has a thread of its own.

Due times are in the database. The timer only says "look now", so a missed tick loses nothing.
"""

import threading
import time
from datetime import UTC
from functools import partial

import structlog
from apscheduler.schedulers.background import BackgroundScheduler

from monitor.config import Config, load
from monitor.errors import InputError
from monitor.plugin import Feed
from monitor.service import delivery, notices, polling, protocols, rounds, upkeep
from monitor.service.logs import describe
from monitor.service.polling import Poller
from monitor.service.runtime import Runtime
from monitor.service.workers import Worker
from monitor.store import audit, episodes, feeds, outbox
from monitor.store.database import DatabaseError
from monitor.store.outbox import NewAlert

log = structlog.get_logger()

TICK = 0.5
TIMER_LATE = 5.0
TIMER_DEAD = 30.0
HUNG_AFTER = 1800.0
SHUTDOWN_GRACE = 10.0


class Runner:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.last_tick = time.monotonic()
        self.scheduler = BackgroundScheduler(timezone=UTC)
        self._core: list[Worker] = []
        self._feeds: dict[str, tuple[Poller, Worker]] = {}
        self._notifiers: dict[str, Worker] = {}
        self._lock = threading.Lock()  # for the two dicts

    def start(self) -> None:
        runtime = self.runtime
        self._apply("service.started")
        self._core = [
            Worker("judging", partial(rounds.judge_all, runtime), runtime.to_judge),
            Worker("outbox", self._wake_notifiers, runtime.to_deliver),
            Worker("schedule", self._wake_feeds),
            Worker("upkeep", self._keep_up),
        ]
        self.scheduler.add_job(
            self._tick, "interval", seconds=TICK, id="tick", coalesce=True, misfire_grace_time=None
        )
        self.scheduler.start()
        self._tick()

    def stop(self) -> None:
        """Finish what is in hand if it is quick. Anything cut off is repeated at the next start."""
        self.runtime.stopping.set()
        if self.scheduler.running:
            self.scheduler.shutdown(wait=False)
        workers = self._workers()
        for worker in workers:
            worker.stop()
        deadline = time.monotonic() + SHUTDOWN_GRACE
        for worker in workers:
            worker.thread.join(max(0.0, deadline - time.monotonic()))

    def supervise(self) -> None:
        """Call often. The timer follows the wall clock, so it stalls when that is set back."""
        if self.scheduler.running and time.monotonic() - self.last_tick > TIMER_LATE:
            self.scheduler.reschedule_job("tick", trigger="interval", seconds=TICK)
            time.sleep(2 * TICK)

    def reload(self) -> bool:
        """Adopt the config file as it is now, or keep the old config and say why."""
        runtime, old = self.runtime, self.runtime.config
        try:
            new = load(old.path)
            _check_needs_no_restart(old, new)
            runtime.adopt(new)
            self._apply("config.reloaded")
        except Exception as error:
            runtime.adopt(old)
            self._refuse_config(str(error) if isinstance(error, InputError) else describe(error))
            return False
        log.info("config reloaded", watches=len(new.watches))
        return True

    def problems(self) -> list[str]:
        """Why the service cannot be trusted to alert. Empty when it is healthy."""
        now, found = time.monotonic(), []
        if not self.scheduler.running or now - self.last_tick > TIMER_DEAD:
            found.append("The scheduler has stopped.")
        for worker in self._workers():
            if not worker.thread.is_alive():
                found.append(f"The {worker.name} thread has stopped.")
            elif worker.error:
                found.append(f"The {worker.name} job fails. {worker.error}")
            elif worker in self._core and now - (worker.busy_since or now) > HUNG_AFTER:
                found.append(f"The {worker.name} job has run for over {HUNG_AFTER:g} seconds.")
        try:
            with self.runtime.database.read() as connection:
                audit.read_head(connection)
        except DatabaseError as error:
            found.append(describe(error))
        return [self.runtime.hide(problem) for problem in found]

    def _workers(self) -> list[Worker]:
        with self._lock:
            polls = [worker for _, worker in self._feeds.values()]
            return [*self._core, *polls, *self._notifiers.values()]

    def _tick(self) -> None:
        self.last_tick = time.monotonic()
        for worker in self._core:
            worker.bell.set()

    def _apply(self, action: str) -> None:
        runtime, config = self.runtime, self.runtime.config
        protocols.synchronise(runtime)
        polled = {name: f for name, f in config.feeds.items() if isinstance(f.source, Feed)}
        with runtime.database.write() as connection:
            deed = audit.Deed(action, "config", {"watches": len(config.watches)})
            audit.record(connection, runtime.now(), [deed])
            episodes.end(connection, "config.rejected", "config")
            for name in polled:  # its schedule, or what made it reject a file, may have changed
                feeds.change(connection, name, next_poll=None)
        with self._lock:
            for _, worker in self._feeds.values():
                worker.stop()
            self._feeds = {}
            for name, feed in polled.items():
                poller = Poller(runtime, feed)
                poll = partial(poller.poll, only_if_due=True)
                self._feeds[name] = poller, Worker(f"feed {name}", poll, cleanup=poller.close)

    def _refuse_config(self, reason: str) -> None:
        runtime = self.runtime
        reason = runtime.hide(reason)
        log.error("the new config is refused, and the old one kept", reason=reason)
        notifiers = notices.taking(runtime.config, "config.rejected")
        alert = NewAlert("config.rejected", "config", {"reason": reason}, notifiers)
        try:
            with runtime.database.write() as connection:
                episodes.end(connection, alert.type, alert.subject)  # each attempt is answered
                notices.announce(runtime, connection, alert)
        except DatabaseError as error:
            log.error("the refusal cannot be recorded", exc_info=error)

    def _wake_feeds(self) -> None:
        runtime = self.runtime
        with runtime.database.read() as connection:
            states = feeds.states(connection)
        with self._lock:
            running = dict(self._feeds)
        for name, (poller, worker) in running.items():
            if polling.is_due(states[name], runtime.now()):
                worker.bell.set()
            if time.monotonic() - (poller.last_progress or time.monotonic()) > HUNG_AFTER:
                poller.last_progress = None
                data = {"reason": f"A poll has made no progress for {HUNG_AFTER:g} seconds."}
                alert = notices.about_feed(runtime.config, "feed.failing", name, data)
                with runtime.database.write() as connection:
                    notices.announce(runtime, connection, alert)

    def _wake_notifiers(self) -> None:
        runtime = self.runtime
        with runtime.database.read() as connection:
            names = outbox.notifiers_due(connection, runtime.now())
        with self._lock:
            for name in names - set(self._notifiers):
                job = partial(delivery.deliver, runtime, name)
                self._notifiers[name] = Worker(f"notifier {name}", job)
            for name, worker in self._notifiers.items():
                if name in names or worker.error:
                    worker.bell.set()

    def _keep_up(self) -> None:
        for chore in upkeep.CHORES:
            chore(self.runtime)
        # Silence is the point of a dead-man switch, so a sick service sends no heartbeat.
        if not [p for p in self.problems() if not p.startswith("The upkeep job")]:
            upkeep.send_heartbeat(self.runtime)


def _check_needs_no_restart(old: Config, new: Config) -> None:
    before, after = old.settings, new.settings
    changed = {
        "database": before.database != after.database,
        "http.listen": before.http.listen != after.http.listen,
        "http.tls": before.http.tls != after.http.tls,
    }
    for key in filter(changed.get, changed):
        raise InputError(
            f"`{key}` cannot change while the service runs.", "Restart it.", file=str(new.path)
        )
