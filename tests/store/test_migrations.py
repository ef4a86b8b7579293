from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from monitor.store.schema import metadata


def test_the_migrations_build_the_schema_that_the_code_describes(site):
    site.once()
    with site.runtime() as runtime, runtime.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_store_from_a_later_release_is_refused_untouched(site):
    site.once()
    site.sql("UPDATE alembic_version SET version_num = '9999'")
    for command in ("status",), ("run", "--once"):
        assert "a later release" in site.cli(*command, status=2).stderr
