"""Databases as people find them: an old SQLite, and a PostgreSQL with other defaults."""

import logging
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import Engine, event

import monitor
from monitor.store import migrating
from tests.support import h1n1
from tests.support.receivers import alarming
from tests.support.site import Site, push, watch

NAME = "Interferon β ≥ 5 µg 注射"

# What SQLite has gained since 3.34, which RHEL 9 has.
TOO_NEW = re.compile(
    r"\bRETURNING\b|DROP COLUMN|MATERIALIZED|\b(RIGHT|FULL)( OUTER)? JOIN|DISTINCT FROM|->"
    r"|\b(unixepoch|concat|concat_ws|string_agg|octet_length|format|jsonb\w*)\("
    r"|\b(ceil|floor|ln|log|exp|pow|power|sqrt|mod|sign)\(",
    re.IGNORECASE,
)


def in_encoding(postgres, encoding):
    return postgres.new_database(f"TEMPLATE template0 LOCALE 'C' ENCODING '{encoding}'")


def test_no_statement_is_too_new_for_sqlite_3_34(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))
    site, statements = Site(tmp_path), set()

    def note(connection, cursor, statement, *_):
        statements.add(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        (tmp_path / "inbox").rmdir()
        site.once()  # an episode begins
        site.drop("week-1.csv", alarming())
        site.once()
        with site.serve() as client:
            assert all(client.get(route).is_success for route in ("/", "/metrics", "/api/signals"))
        assert site.json("verify")["ok"]
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    assert site.alerts("signal.raised")[0]["signal"] == 1
    assert site.alerts("feed.recovered")
    assert not [statement for statement in statements if TOO_NEW.search(statement)]
    sources = Path(monitor.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if ".returning(" in path.read_text()]


def test_a_database_in_sql_ascii_keeps_any_name(postgres, tmp_path):
    site = Site(tmp_path, in_encoding(postgres, "SQL_ASCII"))
    site.configure(watches={"h1n1": watch(product=NAME)})
    site.drop("week-1.csv", alarming(NAME))
    site.once()
    assert site.json("status")["watches"][0]["product"] == NAME
    assert site.alerts("signal.raised")[0]["product"] == NAME
    assert site.json("verify")["ok"]


def test_no_store_is_made_in_an_encoding_that_lacks_letters(postgres, tmp_path):
    site = Site(tmp_path, in_encoding(postgres, "WIN1252"))
    told = site.cli("run", "--once", status=2).stderr
    assert "encoding is WIN1252" in told
    assert "createdb --encoding=UTF8" in told


def test_a_store_already_in_such_an_encoding_opens_with_a_warning(
    postgres, tmp_path, monkeypatch, caplog
):
    site = Site(tmp_path, in_encoding(postgres, "WIN1252"))
    site.drop("week-1.csv", alarming())
    with monkeypatch.context() as earlier:
        earlier.setattr(migrating, "_check_encoding", lambda *_, **__: None)
        site.once()
    logging.root.handlers[:] = [caplog.handler]  # the service has put its own there
    assert len(site.alerts("signal.raised")) == 1
    assert "encoding is WIN1252" in caplog.text
    site.configure(watches={"h1n1": watch(), "new": watch(product=NAME)})
    assert 'no equivalent in encoding "WIN1252"' in site.cli("run", "--once", status=1).stderr
    site.cli("backup", tmp_path / "backup.db")
    moved = Site(tmp_path / "moved", postgres.new_database())
    moved.cli("restore", tmp_path / "backup.db")
    assert len(moved.alerts("signal.raised")) == 1


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_concurrent_pushes_are_stored_whatever_the_default_isolation(postgres, tmp_path, level):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        name = connection.info.dbname
        connection.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'")
    site = Site(tmp_path, url)
    with site.serve() as client, ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda row: push(client, [row]), h1n1.WEEKS)
        assert {reply.status_code for reply in replies} == {200}
    site.once()
    assert site.looks()[-1]["cases"] == h1n1.CASES[-1]
