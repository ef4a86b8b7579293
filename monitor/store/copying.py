"""Backup and restore. A backup is a SQLite store, whichever database it was taken from."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import URL, Connection, LargeBinary, Table, delete, func, insert, select

from monitor.errors import InputError
from monitor.store import audit
from monitor.store.database import BUSY_SECONDS, Database, unhurried
from monitor.store.migrating import REVISIONS, migrate, revision
from monitor.store.schema import metadata
from monitor.store.schema.ledger import head

_ROWS_AT_ONCE = 2000
_BLOB_ROWS_AT_ONCE = 50  # such a row can take a megabyte


def back_up(source: Database, path: Path) -> audit.Head:
    """Write the store as it is at one moment to a new file. The store itself is only read."""
    if source.path and not source.path.exists():
        raise InputError(f"There is no database at {source.path}.", "`aemonitor run` creates it.")
    with _new_file(path) as copy:
        if source.path:
            _copy_file(source.path, copy)
        else:
            _copy_server(source, copy)
        with copy.read() as connection:
            return audit.read_head(connection)


def restore(path: Path, target: Database, who: str) -> audit.Head:
    """Fill an empty database from a backup or a stopped SQLite store, whole or not at all."""
    with ExitStack() as stack:
        stack.enter_context(target.sole_service())
        if Path(f"{path.resolve()}.lock").exists():  # what it stored from now on would be lost
            stack.enter_context(_sqlite(path).sole_service())
        # An earlier release's backup is upgraded in a copy, so that the file stays as it is.
        beside = target.path.parent if target.path else None
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".restore-", dir=beside))
        staged = stack.enter_context(closing(_sqlite(Path(folder, "staged.db"))))
        _copy_file(path, staged)
        migrate(staged)
        if target.path and not target.path.exists():
            target = stack.enter_context(_new_file(target.path))
        migrate(target)
        with staged.read() as source, target.write() as connection:
            _copy_rows(source, connection)
            restored = audit.read_head(connection)
            deed = audit.Deed("store.restored", "config", {"file": path.name}, who)
            audit.record(connection, datetime.now(UTC), [deed])
    return restored


def _sqlite(path: Path) -> Database:
    return Database(URL.create("sqlite", database=str(path)))


@contextmanager
def _new_file(path: Path) -> Iterator[Database]:
    """A database that gets its name only once it is whole. Only its owner may read it."""
    _check_is_free(path)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        partial = Path(folder, path.name)
        partial.touch(0o600)
        with closing(_sqlite(partial)) as database:
            yield database
        _check_is_free(path)
        partial.rename(path)
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _check_is_free(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}.", "Create it.")
    # SQLite would apply a lost database's journal to the new file, and so damage it.
    for taken in path, Path(f"{path}-wal"), Path(f"{path}-journal"):
        if taken.exists() and (taken == path or taken.stat().st_size):
            raise InputError(f"{taken} exists, and is not written over.", "Move it away.")


def _copy_file(path: Path, copy: Database) -> None:
    """Copy a SQLite store by pages, for speed: the service's writes may have to wait for it."""
    remedy = "Give a file that `aemonitor backup` or `aemonitor run` wrote."
    try:
        with closing(sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None)) as source:
            # The read takes the lock with a time limit. `backup` would wait for ever.
            source.execute("BEGIN")
            named = "SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'"
            if not source.execute(named).fetchall():
                raise InputError("This is not an aemonitor store.", remedy, file=str(path))
            with closing(sqlite3.connect(copy.path or "")) as target:
                source.backup(target)
                source.execute("ROLLBACK")
                if target.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                    raise sqlite3.DatabaseError("its pages do not agree")
    except sqlite3.OperationalError as error:
        raise OSError(f"{path} cannot be copied: {error}.") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"The file is damaged: {error}.", remedy, file=str(path)) from None


def _copy_server(source: Database, copy: Database) -> None:
    with source.read() as snapshot, unhurried(snapshot):
        snapshot.execution_options(isolation_level="REPEATABLE READ")
        if revision(snapshot) != REVISIONS[-1]:
            raise InputError(
                "The database is empty, or another release of aemonitor wrote it.",
                "Back it up with the release that runs on it.",
            )
        migrate(copy)
        with copy.write() as connection:
            _copy_rows(snapshot, connection)


def _copy_rows(source: Connection, target: Connection) -> None:
    audit.lock_head(target)
    for table in metadata.sorted_tables:
        if table is not head and target.execute(select(table).limit(1)).first():
            raise InputError(
                "The database is not empty, so nothing was restored.",
                "Name a new one as `database`, or move the old one away.",
            )
    target.execute(delete(head))
    for table in metadata.sorted_tables:
        has_blobs = any(isinstance(column.type, LargeBinary) for column in table.c)
        query = select(table).order_by(*table.primary_key)
        query = query.execution_options(
            yield_per=_BLOB_ROWS_AT_ONCE if has_blobs else _ROWS_AT_ONCE
        )
        for rows in source.execute(query).partitions():
            target.execute(insert(table), [row._asdict() for row in rows])
        _continue_numbering(target, table)


def _continue_numbering(connection: Connection, table: Table) -> None:
    """Move a PostgreSQL sequence past the copied rows, which came with their own numbers."""
    column = table.autoincrement_column
    if column is not None and connection.dialect.name == "postgresql":
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
