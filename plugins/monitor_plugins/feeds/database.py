"""Running a query on somebody else's database, without writing to it."""

import math
import os
import socket
import sqlite3
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, exc, text

from monitor.plugin import FeedError, quoted
from monitor_plugins.network import Deadline

_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
}


def select(
    url: URL, query: str, parameters: Mapping[str, object], *, folder: Path, seconds: float
) -> Generator[dict[str, Any], None, None]:
    """The rows of the query. A relative SQLite path starts at `folder`."""
    deadline = Deadline(timedelta(seconds=seconds))
    try:
        with deadline, _reading(url, folder, deadline) as connection:
            result = connection.execution_options(yield_per=1000).execute(text(query), parameters)
            columns = list(result.keys())
            for column in columns:
                if columns.count(column) > 1:
                    raise FeedError(f"Two columns are named {quoted(column)}. Rename one with AS.")
            for row in result:
                if deadline.passed:
                    raise FeedError(overdue(seconds))
                yield dict(zip(columns, row, strict=True))
    except (ImportError, exc.NoSuchModuleError):
        raise FeedError(
            f"No driver for {quoted(url.drivername)} is installed. "
            'For PostgreSQL: pip install "aemonitor[postgres]"'
        ) from None
    except exc.SQLAlchemyError as error:
        if deadline.passed:
            raise FeedError(overdue(seconds)) from None
        raise FeedError(f"The query failed: {_reason(error, url)}.") from None


def overdue(seconds: float) -> str:
    return f"The query did not finish within {seconds:g} s. Check the database, or raise timeout."


@contextmanager
def _reading(url: URL, folder: Path, deadline: Deadline) -> Iterator[Connection]:
    """A transaction that is never committed, and read-only where the database knows how."""
    engine = _engine(url, folder, deadline.seconds)

    def watch(driver: Any, _: object) -> None:
        with socket.socket(fileno=os.dup(driver.fileno())) as connection:
            deadline.watch(connection)

    if engine.dialect.driver in ("psycopg", "psycopg2"):
        event.listen(engine, "connect", watch, insert=True)
    try:
        with engine.connect() as connection:
            if statement := _READ_ONLY.get(engine.dialect.name):
                connection.exec_driver_sql(statement)
            if engine.dialect.name == "postgresql":
                # This holds for each fetch. It ends the server's work once we have hung up.
                limit = math.ceil(deadline.seconds * 1000)
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = {limit}")
            yield connection
    finally:
        engine.dispose()


def _engine(url: URL, folder: Path, seconds: float) -> Engine:
    if url.get_backend_name() == "sqlite":
        path = folder / (url.database or "")
        return create_engine(
            "sqlite://", creator=lambda: _sqlite(path, seconds), poolclass=NullPool
        )
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg"):
        limits = {"connect_timeout": str(math.ceil(seconds)), "keepalives_idle": "30"}
        url = url.set(drivername="postgresql+psycopg", query={**limits, **url.query})
    return create_engine(url, poolclass=NullPool)


def _sqlite(path: Path, seconds: float) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", timeout=seconds, uri=True)
    give_up = time.monotonic() + seconds
    connection.set_progress_handler(lambda: time.monotonic() > give_up, 100_000)
    return connection


def _reason(error: exc.SQLAlchemyError, url: URL) -> str:
    """The database's words, less the URL's secrets and anything that may quote a patient's row."""
    cause = getattr(error, "orig", None) or error
    if isinstance(error, exc.DataError):
        return f"a value has the wrong type ({type(cause).__name__}). Check start and any casts"
    reason = str(cause).strip().partition("\n")[0]
    if reason.startswith("Could not decode"):  # SQLite goes on to quote the cell
        return "a cell is not UTF-8 text"
    if reason == "interrupted":
        return "it was cancelled at the timeout"
    hidden = [v for k, vs in url.normalized_query.items() if "pass" in k.lower() for v in vs]
    for secret in filter(None, [url.password, *hidden]):
        reason = reason.replace(secret, "***")
    return quoted(reason, 300)
