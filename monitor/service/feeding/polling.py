"""Polling a feed, and keeping its state true whatever its plugin does."""

import gc
import time
from collections.abc import Generator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from monitor.config import FeedConfig
from monitor.errors import IncompleteError, InputError
from monitor.plugin import Batch, Feed, FeedError, Poll
from monitor.service.alerting import notices
from monitor.service.feeding import intake, quarantine
from monitor.service.feeding.leftovers import leftovers
from monitor.service.feeding.plugin_thread import GivenUp, PluginThread
from monitor.service.logs import describe
from monitor.service.runtime import Runtime
from monitor.store import feeds, suspects
from monitor.store.database import DatabaseError
from monitor.store.feeds import FeedState

log = structlog.get_logger()

STUCK_AFTER = 1800.0  # seconds with no progress, unless the feed has a `stuck_after`
MOST_PATIENCE = 86400.0
GRACE = 5.0  # for a plugin, when the service stops or the feed's settings change
RETRY_SOON = timedelta(minutes=5)  # after a poll that failed or found a file unfinished


@dataclass
class PollResult:
    rejected: list[InputError] = field(default_factory=list)
    """Batches that this poll was the first to reject."""
    waiting: list[str] = field(default_factory=list)
    untaken: list[Path] = field(default_factory=list)
    leftovers: dict[str, list[str]] = field(default_factory=dict)
    error: str | None = None
    cut_short: bool = False
    stuck: bool = False


class StuckError(GivenUp):
    """A poll has shown no progress for too long."""


def is_due(state: FeedState, now: datetime) -> bool:
    clock_went_back = state.last_poll is not None and state.last_poll > now
    return state.next_poll is None or state.next_poll <= now or clock_went_back


def _close_all(memory: dict[str, Any]) -> None:
    for value in memory.values():
        with suppress(Exception):
            value.close()


class Poller:
    """One feed's polls in this process."""

    def __init__(self, runtime: Runtime, feed: FeedConfig, store: intake.Store) -> None:
        self.runtime, self.feed, self._store = runtime, feed, store
        self._thread: PluginThread | None = None
        self._longest_silence = 0.0  # in the latest poll
        self._patience = 0.0
        self._unwanted_since: float | None = None
        self._has_polled = False
        self._memory: dict[str, Any] = {}
        self._known: set[str | None] = set()  # keys stored or rejected, not to be read again

    def poll(self, *, once: bool = False, only_if_due: bool = False) -> PollResult:
        database, outcome = self.runtime.database, PollResult()
        with database.turn(f"feed:{self.feed.name}") as mine:
            with database.read() as connection:
                state = feeds.states(connection)[self.feed.name]
                aside = suspects.listed(connection, self.feed.name)
            if not mine or (only_if_due and not is_due(state, self.runtime.now())):
                return outcome
            began, thread = self.runtime.now(), self._prepare()
            self._known -= {one.key for one in aside if not one.is_held(began)}
            poll = Poll(
                state.cursor,
                once,
                self.feed.format.group,
                outcome.waiting.append,
                self._memory,
                outcome.untaken.extend,
                thread.progress,
                self.feed.format.kind == "cases",
            )
            try:
                self._poll(thread, poll, outcome)
            except StuckError as error:
                self._fail(FeedError(error), outcome)
                outcome.stuck = True
            except GivenUp:
                outcome.cut_short = True
            if thread.is_lost:
                self.close()
                gc.enable()  # which the reading of case reports pauses
            # Record a hang even after a reload, or frequent reloads would hide a feed that hangs.
            still_hangs = outcome.stuck and self.feed.name in self.runtime.config.feeds
            if still_hangs or not (outcome.cut_short or self._is_replaced()):
                self._record(state, began, outcome)
        return outcome

    @property
    def silence(self) -> float:
        """The seconds for which a running poll has shown no progress."""
        thread = self._thread
        return thread.silence if thread else 0.0

    def close(self) -> None:
        if self._thread:
            self._thread.afterwards(partial(_close_all, self._memory))
            self._thread.end(GRACE)
        self._thread, self._memory = None, {}

    def _prepare(self) -> PluginThread:
        """Get the plugin's thread, and allow it at least twice the last poll's longest silence."""
        limit = self.feed.settings.stuck_after
        learnt = min(2 * self._longest_silence, MOST_PATIENCE)
        self._patience = max(limit.total_seconds() if limit else STUCK_AFTER, learnt)
        self._longest_silence, self._unwanted_since = 0.0, None
        self._thread = self._thread or PluginThread(f"plugin {self.feed.name}", self._check_on)
        return self._thread

    def _check_on(self, silence: float) -> None:
        """Raises GivenUp if the plugin is not to be waited for any longer."""
        self._longest_silence = max(self._longest_silence, silence)
        if silence > self._patience:
            raise StuckError(
                f"A poll made no progress for {self._patience:,.0f} seconds, and was given up. "
                "Check the source, or raise the feed's `stuck_after` if it is only slow."
            )
        name = self.feed.name
        if self.runtime.stopping.is_set() or self.runtime.config.feeds.get(name) != self.feed:
            self._unwanted_since = self._unwanted_since or time.monotonic()
            if time.monotonic() - self._unwanted_since > GRACE:
                raise GivenUp

    def _is_replaced(self) -> bool:
        """Whether a reload has given the feed other settings, and another poller."""
        return self.runtime.config.feeds.get(self.feed.name) is not self.feed

    def _poll(self, thread: PluginThread, poll: Poll, outcome: PollResult) -> None:
        name = self.feed.name
        try:
            with nullcontext() if self._has_polled else quarantine.first_poll(self.runtime, name):
                self._has_polled = True
                self._take_all(thread, poll, outcome)
        except (Exception, SystemExit) as error:
            self._fail(error, outcome)
        held = list(map(self.runtime.hide, outcome.waiting))
        outcome.leftovers = thread.call(
            partial(leftovers, self.runtime.config, self.feed, held, outcome.untaken)
        )

    def _take_all(self, thread: PluginThread, poll: Poll, outcome: PollResult) -> None:
        met: set[str | None] = set()
        offered = self._unknown(poll, met)
        try:
            while batch := thread.call(partial(next, offered, None)):
                outcome.cut_short = self.runtime.stopping.is_set() or self._is_replaced()
                if outcome.cut_short or not self._take(thread, batch, outcome):
                    break
        finally:
            if thread.is_lost:
                thread.afterwards(offered.close)
            else:
                thread.call(offered.close)
                self._known &= met

    def _unknown(self, poll: Poll, met: set[str | None]) -> Generator[Batch, None, None]:
        """The plugin's batches, without those that this process has dealt with."""
        assert isinstance(self.feed.source, Feed)
        offered = iter(self.feed.source.poll(poll))
        try:
            for batch in offered:
                poll.progress()
                met.add(batch.key)
                if batch.tell or batch.cursor is not None or batch.key not in self._known:
                    yield batch
        finally:
            getattr(offered, "close", lambda: None)()

    def _take(self, thread: PluginThread, batch: Batch, outcome: PollResult) -> bool:
        """Deal with a batch, and say whether the poll may go past it."""
        free = batch.cursor is None  # a cursor that passed an untaken batch would lose it
        dealt_with = True
        try:
            with quarantine.Quarantine(self.runtime, thread) as guard:
                receipt = self._store(batch, guard.read)
            if batch.tell:
                thread.call(partial(batch.tell, receipt.new + receipt.revised + receipt.unchanged))
        except InputError as error:
            if batch.tell:
                thread.call(partial(batch.tell, error))
                return True
            if isinstance(error, IncompleteError) and not batch.skip_if_bad:
                outcome.waiting.append(str(error))
                return free
            dealt_with = batch.skip_if_bad
            if intake.reject(self.runtime, self.feed, batch, error):
                outcome.rejected.append(error)
        except Exception as error:
            self._fail(error, outcome)
            # After a fault of ours, a later file must not be judged ahead of this one.
            return free and not isinstance(error, DatabaseError | OSError | MemoryError)
        if free and batch.key:
            self._known.add(batch.key)
        return free or dealt_with

    def _fail(self, error: BaseException, outcome: PollResult) -> None:
        expected = isinstance(error, FeedError | InputError)
        outcome.error = self.runtime.hide((expected and str(error)) or describe(error))
        trace = None if expected else error
        log.error("poll failed", feed=self.feed.name, error=outcome.error, exc_info=trace)

    def _record(self, before: FeedState, began: datetime, outcome: PollResult) -> None:
        runtime, name, now = self.runtime, self.feed.name, self.runtime.now()
        # A cron time that came during the poll is not skipped. An interval starts at its end.
        next_poll = self.feed.settings.next_after(began if self.feed.settings.cron else now)
        failures = before.failures + 1 if outcome.error else 0
        waiting = runtime.hide(" ".join(dict.fromkeys(outcome.waiting))) or None
        if waiting and waiting != before.waiting:
            log.info("feed is waiting", feed=name, reason=waiting)
        with runtime.transaction() as connection:
            feeds.change(
                connection,
                name,
                last_poll=began,
                next_poll=min(next_poll, now + RETRY_SOON) if failures or waiting else next_poll,
                failures=failures,
                error=outcome.error,
                waiting=waiting,
                leftovers=outcome.leftovers,
            )
            if not failures:
                notices.feed_recovered(runtime, connection, name, "feed.failing")
            elif outcome.stuck or failures >= self.feed.settings.failing_after:
                data = {"reason": outcome.error}
                alert = notices.about_feed(runtime.config, "feed.failing", name, data)
                notices.announce(runtime, connection, alert)
