"""What is kept of an erasure, and what the database is made to forget."""

from typing import NamedTuple

from sqlalchemy import Connection, func, insert, select

from monitor.store.database import Database, unhurried
from monitor.store.encoding import to_json
from monitor.store.schema import cases
from monitor.store.schema.ledger import audit

_REWRITTEN = (
    cases.case_blocks,
    cases.case_labels,
    cases.case_pages,
    cases.case_ids,
    cases.case_histograms,
)


class Erasure(NamedTuple):
    batch: int
    feed: str
    salt: str
    token: str
    rewritten: str


def add(connection: Connection, erasure: Erasure) -> None:
    connection.execute(insert(cases.erasures), erasure._asdict())


def listed(connection: Connection) -> list[Erasure]:
    query = select(cases.erasures).order_by(cases.erasures.c.batch)
    return [Erasure(*row) for row in connection.execute(query).all()]


def latest(connection: Connection) -> int:
    """The batch of the last erasure, or 0. What was read before it may hold the erased case."""
    return connection.scalar(select(func.max(cases.erasures.c.batch))) or 0


def entries_holding(connection: Connection, text: str) -> list[tuple[int, str]]:
    """The number and data of the audit entries in which a text occurs."""
    spelt = to_json(text)[1:-1]
    holds = func.replace(audit.c.data, spelt, "") != audit.c.data
    query = select(audit.c.entry, audit.c.data).where(holds).order_by(audit.c.entry)
    return [(entry, data) for entry, data in connection.execute(query).all()]


def purge(database: Database) -> bool:
    """Remove the old copies of what was rewritten from the database's files, if it lets us."""
    with database.engine.connect() as connection:
        if database.path:  # `secure_delete` has cleared the file itself
            return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
        connection.execution_options(isolation_level="AUTOCOMMIT")
        files = select(*(func.pg_relation_filenode(table.name) for table in _REWRITTEN))
        before = connection.execute(files).one()
        with unhurried(connection):  # it only warns if it may not
            connection.exec_driver_sql(f"VACUUM FULL {', '.join(one.name for one in _REWRITTEN)}")
        return set(before).isdisjoint(connection.execute(files).one())
