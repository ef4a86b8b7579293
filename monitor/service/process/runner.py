"""The long-running service: each stage of the pipeline has threads, which a timer wakes.

Due times are in the database. The timer only says "look now", so a missed tick loses nothing.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from monitor.config import Config, load
from monitor.errors import InputError
from monitor.plugin import Feed
from monitor.service import pipeline
from monitor.service.alerting import delivery, notices
from monitor.service.analysis.slow_steps import SlowSteps
from monitor.service.coverage.survey import survey
from monitor.service.feeding import polling
from monitor.service.feeding.polling import Poller
from monitor.service.logs import describe
from monitor.service.process import starts, upkeep
from monitor.service.process.ticker import Ticker
from monitor.service.process.workers import Worker
from monitor.service.runtime import Runtime, stored_methods
from monitor.service.watches import protocols, retiring
from monitor.store import audit, feeds, instances, timers, troubles
from monitor.store.database import DatabaseError
from monitor.store.timers import Timer

log = structlog.get_logger()

HUNG_AFTER = 1800.0
PROBE_EVERY = 10.0
SHUTDOWN_GRACE = 10.0
REST, LONGEST_REST = 50, 120.0  # after a survey: times its CPU time, and seconds
RECOVERY_WAIT = 15.0  # for each step after an unclean start
OTHERS_GONE_FOR = 120.0  # longer than a restart takes


class Runner:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.ticker = Ticker(self._wake_core)
        self.slow_steps = SlowSteps(runtime.pool, runtime.to_judge.set)
        self.config_refused = False
        self._next_survey: float | None = None
        self._next_scan = 0.0
        self._unapplied: str | None = None  # why the database has yet to follow the config
        self._next_probe = time.monotonic() + PROBE_EVERY
        self._rivals_seen = time.monotonic()
        self._core: list[Worker] = []
        self._feeds: dict[Poller, Worker] = {}  # a replaced one stays until its poll ends
        self._notifiers: dict[str, Worker] = {}
        self._lock = threading.Lock()  # for the two dicts

    def start(self) -> None:
        runtime = self.runtime
        unclean = starts.begin(runtime)
        self._core = [Worker("outbox", self._wake_notifiers, runtime.to_deliver)]
        if unclean:
            runtime.to_deliver.set()
            _wait_while(partial(starts.crash_is_untold, runtime))
        self._apply("service.started")
        self._core += [
            Worker(
                "judging", partial(pipeline.judge_all, runtime, self.slow_steps), runtime.to_judge
            ),
            Worker("scanning", self._scan),
            Worker("schedule", self._wake_feeds),
            Worker("storage", self._probe_storage),
            Worker("upkeep", self._keep_up),
            Worker("coverage", self._survey),
        ]
        self.ticker.start()
        if unclean:  # not ready, while what it reads next may kill it again
            _wait_while(partial(starts.has_suspects, runtime))

    def stop(self) -> None:
        """Finish what is in hand if it is quick. Anything cut off is repeated at the next start."""
        runtime = self.runtime
        runtime.stopping.set()
        self.ticker.stop()
        workers = self._workers()
        for worker in workers:
            worker.stop()
        deadline = time.monotonic() + SHUTDOWN_GRACE
        for worker in workers:
            worker.thread.join(max(0.0, deadline - time.monotonic()))
        if runtime.applied and not any(
            worker.error or worker.thread.is_alive() for worker in workers
        ):
            with suppress(DatabaseError), runtime.database.write() as connection:
                runtime.record(connection, audit.Deed("service.stopped", "config", {}))
        starts.end(runtime)
        self.slow_steps.close()

    def supervise(self) -> None:
        """Keep the timer going and finish a pending reload. Call often, where reloads run."""
        self.ticker.supervise()
        if self._unapplied:
            self._apply_reloaded()
        elif self.runtime.awaits_others:
            with suppress(DatabaseError):
                self._finish_when_alone()

    def reload(self, check: Callable[[Config], None] = lambda config: None) -> bool:
        """Adopt the config file as it is now, or keep the old config and say why."""
        runtime, old = self.runtime, self.runtime.config
        try:
            new = load(old.path, discreet=True, stored_methods=stored_methods)
            _check_needs_no_restart(old, new)
            if old.entries and not new.entries:
                raise retiring.no_watches(new)
            check(new)
            runtime.adopt(new)
            self._apply_reloaded()
        except Exception as error:
            runtime.adopt(old)
            self._refuse_config(str(error) if isinstance(error, InputError) else describe(error))
            return False
        self.config_refused = False
        return True

    def problems(self) -> list[str]:
        """Why the service cannot be trusted to alert. Empty when it is healthy."""
        now, found = time.monotonic(), []
        if not self.ticker.is_alive:
            found.append("The scheduler has stopped.")
        if self._unapplied:
            found.append(f"The reloaded config is not in force yet. {self._unapplied}")
        for worker in self._workers():
            if worker.error:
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
            return [*self._core, *self._feeds.values(), *self._notifiers.values()]

    def _wake_core(self) -> None:
        for worker in self._core:
            worker.bell.set()

    def _apply_reloaded(self) -> None:
        """Apply a reloaded config. If the database fails, `supervise` will try again."""
        try:
            self._apply("config.reloaded")
        except DatabaseError as error:
            if not self._unapplied:
                log.error("the new config waits for the database", exc_info=error)
            self._unapplied = describe(error)
        else:
            self._unapplied = None
            log.info("config reloaded", watches=len(self.runtime.config.watches))

    def _finish_when_alone(self) -> None:
        """Stop the watches that were left running for other instances, once those have gone."""
        runtime = self.runtime
        with runtime.database.read() as connection:
            if retiring.rivals(runtime, connection):
                self._rivals_seen = time.monotonic()
        if time.monotonic() - self._rivals_seen > OTHERS_GONE_FOR:
            protocols.synchronise(runtime)

    def _apply(self, action: str) -> None:
        runtime, config = self.runtime, self.runtime.config
        upkeep.follow_config(runtime)
        self._rivals_seen = time.monotonic()
        polled = {name: f for name, f in config.feeds.items() if isinstance(f.source, Feed)}
        with runtime.database.write() as connection:
            runtime.record(
                connection, audit.Deed(action, "config", {"watches": len(config.watches)})
            )
            for name in config.feeds:  # its schedule, or what made it reject a file, may be new
                feeds.change(connection, name, next_poll=None)
        with self._lock:
            for worker in self._feeds.values():
                worker.stop()
            for name, feed in polled.items():
                poller = pipeline.poller(runtime, feed)
                poll = partial(poller.poll, only_if_due=True)
                self._feeds[poller] = Worker(f"feed {name}", poll, cleanup=poller.close)

    def _refuse_config(self, reason: str) -> None:
        runtime = self.runtime
        self.config_refused = True
        reason = runtime.hide(reason)
        log.error("the new config is refused, and the old one kept", reason=reason)
        alert = notices.about_service(
            runtime.config, "config.rejected", "config", {"reason": reason}
        )
        try:
            with runtime.database.write() as connection:
                troubles.end(connection, alert.type, alert.subject)  # each attempt is answered
                notices.announce(runtime, connection, alert)
        except DatabaseError as error:
            log.error("the refusal cannot be recorded", exc_info=error)

    def _wake_feeds(self) -> None:
        runtime = self.runtime
        with self._lock:
            self._feeds = {p: w for p, w in self._feeds.items() if w.thread.is_alive()}
            running = dict(self._feeds)
        with runtime.database.read() as connection:
            states = feeds.states(connection)
        for poller, worker in running.items():
            if worker.error or polling.is_due(states[poller.feed.name], runtime.now()):
                worker.bell.set()

    def _wake_notifiers(self) -> None:
        names = delivery.notifiers_due(self.runtime)
        with self._lock:
            for name in names - set(self._notifiers):
                job = partial(pipeline.deliver, self.runtime, name)
                self._notifiers[name] = Worker(f"notifier {name}", job)
            for name, worker in self._notifiers.items():
                if name in names or worker.error:
                    worker.bell.set()

    def _probe_storage(self) -> None:
        """Test the database with a write, since a full or locked one can still be read."""
        if time.monotonic() >= self._next_probe:
            now = self.runtime.now()
            with self.runtime.transaction() as connection:
                timers.put(connection, Timer("probe", "", now, now))
                # Another instance may have taken this one for dead while it was cut off.
                instances.put(connection, self.runtime.instance())
            self._next_probe = time.monotonic() + PROBE_EVERY

    def _survey(self) -> None:
        """Search for blind spots every second, or less often if the search is costly."""
        if time.monotonic() >= (self._next_survey or 0.0):
            began = time.thread_time()
            survey(self.runtime)
            rest = min(max(REST * (time.thread_time() - began), 1.0), LONGEST_REST)
            self._next_survey = time.monotonic() + rest

    def _scan(self) -> None:
        """Rest for longer than the scans took, so that a stream of revisions cannot fill a core."""
        if (began := time.monotonic()) >= self._next_scan:
            pipeline.scan(self.runtime)
            self._next_scan = time.monotonic() + min(2 * (time.monotonic() - began), LONGEST_REST)

    def _keep_up(self) -> None:
        upkeep.do_chores(self.runtime)
        is_wanted = self.runtime.config.settings.heartbeat and self._next_survey is not None
        if is_wanted and all(problem.startswith("The upkeep job") for problem in self.problems()):
            upkeep.send_heartbeat(self.runtime)


def _wait_while(holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + RECOVERY_WAIT
    with suppress(DatabaseError):
        while holds() and time.monotonic() < deadline:
            time.sleep(0.05)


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
