"""Setting aside a batch that kills the process, and no other.

A batch is noted before it is read, and the note goes when it is stored or rejected. One that is
found noted may only have been in hand when the power failed, so it is first read in a process of
its own. If that survives, it is taken as usual. A poll cannot be rehearsed, so it is only counted.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from functools import partial
from typing import NoReturn, Self

from monitor.config import FeedConfig
from monitor.errors import InputError, nearest, quoted
from monitor.plugin import Batch, FeedError
from monitor.service.feeding import intake
from monitor.service.feeding.plugin_thread import PluginThread
from monitor.service.feeding.rehearsal import Rehearsal
from monitor.service.runtime import Runtime
from monitor.store import audit, feeds, suspects
from monitor.store.database import DatabaseError
from monitor.store.encoding import to_json
from monitor.store.suspects import WHOLE_POLL, Suspect

# Unfinished readings before a batch is set aside anyway: a rehearsal cannot show every crash.
MOST_ATTEMPTS = 8
FIRST_RETRY = timedelta(hours=1)  # each later one waits as long again as the batch has waited
LONGEST_WAIT = timedelta(days=30)
LONGEST_QUEUE = 60.0  # seconds

_MORE_MEMORY = "give the service more memory and run `aemonitor set-aside CONFIG --retry NAME`."
_ONE_SUSPECT_POLL = threading.Lock()  # so that an innocent feed does not share the blame


class Quarantine:
    """The block in which one batch is read, by `read`, and stored."""

    def __init__(self, runtime: Runtime, thread: PluginThread) -> None:
        self._runtime, self._thread = runtime, thread
        self._before: Suspect | None = None
        self._noted: Suspect | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """The note stays if reading ran out of memory, panicked or hung. Storing removes it."""
        stopping = self._runtime.stopping.is_set() and error is not None
        harmless = isinstance(error, Exception) and not isinstance(error, MemoryError)
        if self._noted is None or not (stopping or harmless):
            return
        with suppress(DatabaseError), self._runtime.database.write() as connection:
            suspects.clear(connection, self._noted.feed, self._noted.name, self._noted.key)
            if stopping and self._before:
                suspects.put(connection, self._before)

    def read(self, feed: FeedConfig, batch: Batch) -> intake.Contents:
        """Raises InputError if the batch is set aside."""
        key = batch.key or to_json([batch.name, batch.cursor])
        with self._runtime.database.read() as connection:
            known = suspects.listed(connection, feed.name)
        same = next((one for one in known if one.key == key), None)
        # A source that has changed since, such as a query's result, may well kill again.
        self._before = same or next((one for one in known if one.name == batch.name), None)
        if same and same.reason and same.is_held(self._runtime.now()):
            raise InputError(same.reason)
        attempts = self._before.attempts if self._before and not self._before.reason else 0
        suspect = same or Suspect(feed.name, batch.name, key, attempts)
        if self._before is None:
            self._note(suspect)
        else:
            self._rehearse(feed, batch, suspect._replace(name=batch.name))
        return self._thread.call(partial(intake.read, feed, batch))

    def _rehearse(self, feed: FeedConfig, batch: Batch, suspect: Suspect) -> None:
        if suspect.attempts >= MOST_ATTEMPTS:
            self._set_aside(batch, suspect, "Reading this has been cut off again and again.")
        rehearsal = Rehearsal(self._thread.progress)
        try:
            ready = self._thread.call(partial(rehearsal.prepare, feed.format, batch))
            self._note(suspect)
            death = self._thread.call(partial(rehearsal.death, batch)) if ready else None
        finally:
            rehearsal.end()
        if death:
            self._set_aside(batch, suspect, f"The process that read this {death}.")

    def _note(self, suspect: Suspect) -> None:
        self._noted = suspect._replace(attempts=suspect.attempts + 1)
        with self._runtime.database.write() as connection:
            suspects.put(connection, self._noted)

    def _set_aside(self, batch: Batch, suspect: Suspect, cause: str) -> NoReturn:
        remedy = (
            "Correct or split it, and send it again."
            if batch.skip_if_bad and batch.cursor is not None
            else f"Correct or split it, or {_MORE_MEMORY}"
        )
        self._noted = None
        raise InputError(_hold(self._runtime, suspect, cause, remedy))


@contextmanager
def first_poll(runtime: Runtime, feed: str) -> Iterator[None]:
    """Count a process's first poll of a feed, to catch one that kills it at every start.

    Raises FeedError while the feed is set aside.
    """
    with runtime.database.read() as connection:
        known = {one.name: one for one in suspects.listed(connection, feed)}
    suspect = known.get(WHOLE_POLL) or Suspect(feed, WHOLE_POLL, WHOLE_POLL, 0)
    if suspect.is_held(runtime.now()):
        raise FeedError(suspect.reason)
    if suspect.attempts >= MOST_ATTEMPTS:
        cause = "The service has died again and again while this feed was being polled."
        remedy = f"Have it fetch less, or {_MORE_MEMORY.replace('NAME', repr(WHOLE_POLL))}"
        raise FeedError(_hold(runtime, suspect, cause, remedy))
    with ExitStack() as stack:
        if suspect.attempts > 1 and _ONE_SUSPECT_POLL.acquire(timeout=LONGEST_QUEUE):
            stack.callback(_ONE_SUSPECT_POLL.release)
        with runtime.database.write() as connection:
            suspects.put(connection, suspect._replace(attempts=suspect.attempts + 1))
        try:
            yield
        finally:
            with runtime.database.write() as connection:
                suspects.clear(connection, feed, WHOLE_POLL, WHOLE_POLL)


def _hold(runtime: Runtime, suspect: Suspect, cause: str, remedy: str) -> str:
    """Set a batch or poll aside. The reason returned never changes, so it makes one notice."""
    now = runtime.now()
    since = suspect.set_aside_at or now
    reason = suspect.reason or f"{cause} It was set aside at {now:%Y-%m-%d %H:%M:%S} UTC. {remedy}"
    held = suspect._replace(
        attempts=MOST_ATTEMPTS - 1,  # so each retry can cost the service one crash at most
        set_aside_at=since,
        retry_at=now + min(max(now - since, FIRST_RETRY), LONGEST_WAIT),
        reason=reason,
    )
    data = {"name": held.name, "reason": reason}
    with runtime.database.write() as connection:
        audit.record(connection, now, [audit.Deed("batch.set_aside", f"feed:{held.feed}", data)])
        suspects.put(connection, held)
    return reason


def retry(runtime: Runtime, feed: str | None, name: str, who: str) -> list[Suspect]:
    """Have the next poll try the batches of this name that are set aside."""
    with runtime.transaction() as connection:
        aside = [one for one in suspects.listed(connection, feed) if one.reason]
        if not (chosen := [one for one in aside if one.name == name]):
            other = nearest(name, (one.name for one in aside))
            hint = f"Did you mean {quoted(other, 200)}?" if other else ""
            raise InputError(f"No batch {quoted(name)} is set aside.", hint)
        for one in chosen:
            suspects.put(connection, Suspect(one.feed, one.name, one.key, one.attempts))
            feeds.change(connection, one.feed, next_poll=None)
        deeds = [audit.Deed("batch.retried", f"feed:{o.feed}", {"name": name}, who) for o in chosen]
        runtime.record(connection, *deeds)
    return chosen
