"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import os
import secrets
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import URL, Connection, Table, create_engine, event, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from monitor.errors import InputError
from monitor.store.schema.outbox import turns

if TYPE_CHECKING:
    from monitor.store.postgresql import Lease

BUSY_SECONDS = 30
QUEUE_SECONDS = 300.0  # behind this process's other writers, as for a lock on PostgreSQL

# Earlier versions have a rare race that corrupts a database when its write-ahead log is reset.
_WAL_IS_SAFE = sqlite3.sqlite_version_info >= (3, 51, 3)

_TURNS_HELD: ContextVar[tuple[Connection, ...]] = ContextVar("turns held", default=())

DatabaseError = SQLAlchemyError


class InUseError(OSError):
    """Another process runs the service on this SQLite file."""


def explain(error: BaseException) -> str:
    """What went wrong, in one line, without a statement or its values."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    return (str(cause).strip() or type(cause).__name__).splitlines()[0]


def parse_url(text: str, folder: Path) -> URL:
    """The config's `database`, with a relative SQLite path starting at the config's folder."""
    remedy = "Write sqlite:///aemonitor.db or postgresql://user:password@host/name."
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError("`database` is not a database URL.", remedy) from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError("A database in memory would lose everything at a restart.", remedy)
        return url.set(database=str(folder / Path(url.database or "").expanduser()))
    if "@" in (url.host or ""):  # the driver would repeat the end of the password as a host
        raise InputError("`database` has more than one @.", "In a password, write it as %40.")
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    raise InputError("`database` is neither SQLite nor PostgreSQL.", remedy)


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.path = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self._writer = threading.Lock()
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self.name = secrets.token_hex(8)
        """The random name by which other instances know this one."""
        self._lease = None if self.path else _new_lease(self.name)
        # The pool has no limit, so nothing waits for it.
        new_engine = partial(create_engine, url, hide_parameters=True, pool_size=8, max_overflow=-1)
        if lease := self._lease:
            # Whatever the server's default: who has waited for `head` must see what came before.
            self.engine = new_engine(pool_pre_ping=True, isolation_level="READ COMMITTED")
            event.listen(self.engine, "do_connect", lambda *given: lease.connect(given[-1]))
        else:
            timeout = float(str(url.query.get("timeout", BUSY_SECONDS)))
            self.engine = new_engine(connect_args={"timeout": timeout})
            event.listen(self.engine, "connect", _prepare_sqlite)

    def close(self) -> None:
        if self._lease:
            self._lease.close()
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection whose every statement sees what has been committed by then.

        Fetch results at once: on SQLite an open cursor keeps writers waiting.
        """
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, claiming: Connection | None = None) -> Iterator[Connection]:
        """One transaction, which is durable when the block ends.

        Given the connection of a `read` block that locked rows, it commits those locks too.
        """
        if claiming is None:
            with self.read() as connection, self.write(connection):
                yield connection
            return
        with self._one_writer():
            try:
                if self.path:
                    claiming.exec_driver_sql("BEGIN IMMEDIATE")
                yield claiming
                # Asked last, with our locks held, so that a turn's next holder writes after us.
                for turn in _TURNS_HELD.get():
                    _check_is_held(turn)
                claiming.commit()
            except BaseException:
                _abandon(claiming)
                raise

    @contextmanager
    def _one_writer(self) -> Iterator[None]:
        """Queue this process's writers, which SQLite would have poll for the file."""
        if not self.path:
            yield
            return
        if not self._writer.acquire(timeout=QUEUE_SECONDS):
            raise DatabaseError(f"Other writers have held it for {QUEUE_SECONDS:g} seconds.")
        try:
            yield
        finally:
            self._writer.release()

    @contextmanager
    def turn(self, name: str) -> Iterator[bool]:
        """Whether this thread, alone among all instances, has the named job until the block ends.

        On PostgreSQL the turn is a row lock, so it ends when its instance dies or its lease lapses.
        From then on, every `write` in the block fails.
        """
        if self.path:
            held = self._turns[name].acquire(blocking=False)
            try:
                yield held
            finally:
                if held:
                    self._turns[name].release()
            return
        row = select(turns).where(turns.c.name == name)
        with self.read() as connection:
            if connection.execute(row).first() is None:
                connection.execute(insert_new(connection, turns), {"name": name})
                connection.commit()
            if connection.execute(row.with_for_update(skip_locked=True)).first() is None:
                yield False
                return
            before = _TURNS_HELD.set((*_TURNS_HELD.get(), connection))
            try:
                yield True
            finally:
                _TURNS_HELD.reset(before)

    @contextmanager
    def sole_service(self) -> Iterator[None]:
        """Refuse a second service on one SQLite file. The lock ends with its process."""
        if not self.path:
            yield
            return
        import fcntl  # which not every platform has, and only the service needs

        self.path.parent.mkdir(parents=True, exist_ok=True)
        # Opened for reading, since a command under another user may have made the file.
        with open(os.open(f"{self.path.resolve()}.lock", os.O_RDONLY | os.O_CREAT, 0o644)) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InUseError(
                    f"Another aemonitor is already running on {self.path}. "
                    "Stop it first, or use PostgreSQL for several instances."
                ) from None
            yield


@contextmanager
def unhurried(connection: Connection) -> Iterator[None]:
    """Let statements take any time, for as long as the server is seen to work on them."""
    if connection.dialect.name == "sqlite":
        yield
        return
    session: Any = connection.connection.driver_connection
    session.unhurried = True
    try:
        yield
    finally:
        session.unhurried = False


def insert_new(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that skips rows whose key is already there."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table).on_conflict_do_nothing()
    return postgresql.insert(table).on_conflict_do_nothing()


def _new_lease(name: str) -> "Lease":
    try:
        from monitor.store.postgresql import Lease
    except ImportError:
        raise InputError(
            "The PostgreSQL driver is not installed.",
            "Install aemonitor with its `postgres` extra.",
        ) from None
    return Lease(name)


def _check_is_held(turn: Connection) -> None:
    try:
        turn.exec_driver_sql("SELECT 1")
    except DatabaseError:
        raise DatabaseError("This job has lost its turn, so its work is done again.") from None


def _abandon(connection: Connection) -> None:
    """Leave no transaction open, even after a COMMIT that failed."""
    try:
        connection.rollback()
        if not connection.invalidated:
            connection.connection.rollback()
    except Exception:
        connection.invalidate()


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    connection.execute(f"PRAGMA journal_mode={'WAL' if _WAL_IS_SAFE else 'TRUNCATE'}")
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA foreign_keys=ON")
    connection.execute("PRAGMA secure_delete=ON")
    connection.execute("PRAGMA cache_size=-16000")
