"""Bringing a database to this release's schema. A released migration never changes."""

import logging
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from monitor.errors import InputError
from monitor.store.database import Database, unhurried

_FOLDER = Path(__file__).parent / "migrations"
REVISIONS = sorted(path.name[:4] for path in _FOLDER.glob("versions/[0-9]*.py"))

_MIGRATION_LOCK = 0x61656D6F6E  # any number that every instance agrees on


def revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return found


def _check_encoding(connection: Connection, is_new: bool) -> None:
    """Refuse a new database, or warn of an old one, that cannot hold a name like "IFN-β"."""
    encoding = connection.scalar(text("SHOW server_encoding"))
    if encoding in ("UTF8", "SQL_ASCII"):
        return
    fault = f"The database's encoding is {encoding}, which cannot hold every name."
    remedy = "Make one with `createdb --encoding=UTF8 --template=template0 NAME`"
    if is_new:
        raise InputError(fault, f"{remedy}.")
    logging.getLogger(__name__).warning(
        "%s %s, and move there with `aemonitor backup` and `restore`.", fault, remedy
    )


def migrate(database: Database) -> None:
    """Create or upgrade the schema in one transaction, so that a crash leaves the old one."""
    if database.path:
        database.path.parent.mkdir(parents=True, exist_ok=True)
    with database.read() as connection:
        found = revision(connection)
        if not database.path:
            _check_encoding(connection, is_new=found is None)
    if found == REVISIONS[-1]:
        return
    if found is not None and found not in REVISIONS:
        raise InputError(
            f"The database has format {found}, which a later release of aemonitor wrote.",
            "Upgrade aemonitor, or restore a backup that this release made.",
        )

    from alembic import command
    from alembic.config import Config

    with database.write() as connection, unhurried(connection):
        if not database.path:
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        command.upgrade(config, "head")
