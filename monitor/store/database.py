"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import fcntl
import os
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, event, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from monitor.errors import InputError
from monitor.store.schema.outbox import turns

BUSY_SECONDS = 30

# So that a server that has vanished is noticed within a minute. The URL may say otherwise.
_LIBPQ_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}

# Earlier versions have a rare race that corrupts a database when its write-ahead log is reset.
_WAL_IS_SAFE = sqlite3.sqlite_version_info >= (3, 51, 3)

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
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    raise InputError("`database` is neither SQLite nor PostgreSQL.", remedy)


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.path = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self._writer = threading.Lock()
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)
        if self.path:
            options = {"timeout": float(str(url.query.get("timeout", BUSY_SECONDS)))}
        else:
            options = {key: n for key, n in _LIBPQ_DEFAULTS.items() if key not in url.query}
        try:
            self.engine = create_engine(
                url,
                connect_args=options,
                hide_parameters=True,
                pool_pre_ping=not self.path,
                pool_size=8,
                max_overflow=-1,
            )
        except ImportError:
            raise InputError(
                "The PostgreSQL driver is not installed.",
                "Install aemonitor with its `postgres` extra.",
            ) from None
        event.listen(self.engine, "connect", _prepare_sqlite if self.path else _prepare_postgresql)

    def close(self) -> None:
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
                claiming.commit()
            except BaseException:
                _abandon(claiming)
                raise

    @contextmanager
    def _one_writer(self) -> Iterator[None]:
        """Queue this process's writers, which SQLite would have poll for the file."""
        if self.path:
            with self._writer:
                yield
        else:
            yield

    @contextmanager
    def turn(self, name: str) -> Iterator[bool]:
        """Whether this thread, alone among all instances, has the named job until the block ends.

        On PostgreSQL the turn is a row lock, so it ends when its instance dies.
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
            yield connection.execute(row.with_for_update(skip_locked=True)).first() is not None

    @contextmanager
    def sole_service(self) -> Iterator[None]:
        """Refuse a second service on one SQLite file. The lock ends with its process."""
        if not self.path:
            yield
            return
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


def insert_new(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that skips rows whose key is already there."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table).on_conflict_do_nothing()
    return postgresql.insert(table).on_conflict_do_nothing()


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


def _prepare_postgresql(connection: Any, _: object) -> None:
    # The server must notice a host that vanished, or its row locks would last for hours.
    connection.execute(
        "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5;"
        " SET tcp_keepalives_count = 3"
    )
    # No wait for a lock is endless and so silent, and no commit returns before it is on disk.
    connection.execute(
        "SELECT set_config(name, ours, false)"
        " FROM (VALUES ('lock_timeout', '0', '5min'), ('synchronous_commit', 'off', 'on'))"
        " AS settings (name, unsafe, ours) WHERE current_setting(name) = unsafe"
    )
    connection.commit()
