"""Sessions on PostgreSQL, none of which can keep this process or another waiting for ever.

Every process holds a *lease*: its sessions carry one name, and a thread renews it by asking the
server a question every few seconds. The answer settles two things.

- Which of our statements the server is working on. Those may go on waiting. Any other is given up
  after a short silence, so a slow statement is told from a frozen server or a dead line.
- Which processes have stopped renewing. Their transactions are ended, which frees their locks and
  leaves them nothing to commit when they thaw. Only the server's clock counts.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

import psycopg
from psycopg.abc import PQGen

log = logging.getLogger(__name__)  # a command sets up no other, and this one keeps to stderr

T = TypeVar("T")

RENEW_EVERY = 2.0
LEASE_SECONDS = 30.0
LONGEST_SILENCE = 15.0
LONGEST_STATEMENT = 600.0  # even at work, since a server's disk can hang

# The URL may say otherwise.
_LIBPQ_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 10,
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}

# A turn is an open transaction that may be idle for long, and the lease is what limits it.
# No wait for a lock is endless and so silent, and no commit returns before it is on disk.
_SETTINGS = """
    SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET idle_in_transaction_session_timeout = 0;
    SELECT set_config(name, ours, false)
    FROM (VALUES ('lock_timeout', '0', '5min'), ('synchronous_commit', 'off', 'on'))
        AS settings (name, unsafe, ours)
    WHERE current_setting(name) = unsafe
"""

_TAKE_NAME = """
    SELECT pg_backend_pid(), set_config('application_name', concat(
        left(coalesce(nullif(current_setting('application_name'), ''), 'aemonitor'), 40),
        ' lease ', %s::text
    ), false)
"""

_AT_WORK = """
    SELECT pid FROM pg_stat_activity
    WHERE pid = ANY(%s::int[]) AND wait_event_type IS DISTINCT FROM 'Client'
"""

# A session that this process has given up on has no holder either, if the server never heard.
_END_LAPSED = """
    WITH sessions AS (
        SELECT pid, xact_start, state_change, right(application_name, 16) AS lease,
            max(state_change) OVER (PARTITION BY right(application_name, 16)) AS renewed,
            now() - make_interval(secs => %(seconds)s) AS lapsed
        FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user
            AND application_name ~ ' lease [0-9a-f]{16}$'
    )
    SELECT pg_terminate_backend(pid) FROM sessions
    WHERE xact_start IS NOT NULL AND state_change < lapsed
        AND (renewed < lapsed OR (lease = %(lease)s AND pid <> ALL(%(open)s::int[])))
"""


class NoAnswerError(psycopg.OperationalError):
    """We gave up waiting for the server."""


class Session(psycopg.Connection[Any]):
    """A connection that closes itself when an answer is overdue."""

    pid = 0
    seen_at_work = 0.0
    """When the server last said that it was working for this session, by the monotonic clock."""
    unhurried = False
    """Whether a statement may take any time, while the server works on it."""
    server_is_silent: Callable[[], bool] = staticmethod(lambda: False)

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        """psycopg does all its waiting here: for statements, commits, COPY and the pool's ping."""
        try:
            return super().wait(self._within_deadlines(gen), *arguments, **options)
        except NoAnswerError:
            self.close()
            raise

    def _within_deadlines(self, steps: PQGen[T]) -> PQGen[T]:
        heard = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted  # nothing is ready, ten times a second
                if ready:
                    heard = time.monotonic()
                else:
                    self._give_up_if_overdue(heard)
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _give_up_if_overdue(self, heard: float) -> None:
        now = time.monotonic()
        if self.server_is_silent() or now - max(heard, self.seen_at_work) > LONGEST_SILENCE:
            raise _silence()
        if now - heard > LONGEST_STATEMENT and not self.unhurried:
            raise NoAnswerError(f"A statement took over {LONGEST_STATEMENT:g} seconds.")


class Lease:
    """Opens one process's sessions, and keeps their lease from then until `close`."""

    def __init__(self, name: str) -> None:
        self._name = name  # 16 hexadecimal digits
        self._sessions: WeakSet[Session] = WeakSet()
        self._lock = threading.Lock()
        self._closed: threading.Event | None = None
        self._is_silent = False

    def connect(self, options: dict[str, Any]) -> Session:
        """Open a session. Fails at once if the server is silent, so threads do not pile up."""
        if self._is_silent:
            raise _silence()
        session = self._open(options)
        session.server_is_silent = lambda: self._is_silent
        session.autocommit = False
        with self._lock:
            if self._closed is None:
                self._closed = closed = threading.Event()
                threading.Thread(
                    target=self._keep, args=(dict(options), closed), name="lease", daemon=True
                ).start()
        return session

    def close(self) -> None:
        with self._lock:
            if self._closed:
                self._closed.set()
            self._closed, self._is_silent = None, False

    def _open(self, options: dict[str, Any]) -> Session:
        # The driver gives bytes for text unless it knows the encoding, as under SQL_ASCII.
        ours: dict[str, Any] = {"client_encoding": "UTF8", "autocommit": True}
        session = Session.connect(**_LIBPQ_DEFAULTS | options | ours)
        try:
            session.execute(_SETTINGS)
            ((session.pid, _),) = session.execute(_TAKE_NAME, [self._name]).fetchall()
        except BaseException:
            session.close()
            raise
        with self._lock:
            self._sessions.add(session)
        return session

    def _keep(self, options: dict[str, Any], closed: threading.Event) -> None:
        own: Session | None = None
        while not closed.wait(RENEW_EVERY):  # so a quick command opens no second connection
            try:
                if own is None or own.closed:
                    own = self._open(options)
                self._renew(own)
            except (NoAnswerError, psycopg.errors.ConnectionTimeout):
                self._is_silent = not closed.is_set()
            except psycopg.Error:
                # A refusal, such as for too many connections, says nothing against the others.
                self._is_silent = False
                _note_at_work(self._open_sessions())
        if own:
            own.close()

    def _renew(self, own: Session) -> None:
        sessions = self._open_sessions()
        pids = [session.pid for session in sessions]
        at_work = {pid for (pid,) in own.execute(_AT_WORK, [pids]).fetchall()}
        self._is_silent = False
        _note_at_work([session for session in sessions if session.pid in at_work])
        terms = {"seconds": LEASE_SECONDS, "lease": self._name, "open": pids}
        with suppress(psycopg.errors.InsufficientPrivilege):
            if ended := own.execute(_END_LAPSED, terms).fetchall():
                log.warning("ended %d transactions that were frozen or cut off", len(ended))

    def _open_sessions(self) -> list[Session]:
        with self._lock:
            return [session for session in self._sessions if not session.closed]


def _note_at_work(sessions: list[Session]) -> None:
    for session in sessions:
        session.seen_at_work = time.monotonic()


def _silence() -> NoAnswerError:
    return NoAnswerError(f"The server has not answered for {LONGEST_SILENCE:g} seconds.")
