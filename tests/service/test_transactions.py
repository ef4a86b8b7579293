"""What commits together. A crash leaves the last commit, so each commit must be sound."""

import sqlite3
from contextlib import closing, contextmanager

import psycopg
from sqlalchemy import Engine, event

from monitor.plugin import Batch, Document, Feed
from monitor.service.analysis import engine
from tests.support import h1n1
from tests.support.plugins import install
from tests.support.receivers import alarming
from tests.support.site import Site, as_csv, watch


@contextmanager
def committed_states(site, query):
    """Every answer that another connection would get, before each statement and each commit."""
    url, seen = site.settings["database"], set()
    if url.startswith("sqlite"):
        outside = sqlite3.connect(site.folder / "aemonitor.db", timeout=90, check_same_thread=False)
    else:
        outside = psycopg.connect(url, autocommit=True)

    def look(*_):
        seen.update(outside.execute(query).fetchall())

    moments = "before_cursor_execute", "commit"
    with closing(outside):
        for moment in moments:
            event.listen(Engine, moment, look)
        try:
            yield seen
        finally:
            for moment in moments:
                event.remove(Engine, moment, look)
        look()


def counts_of(*sources):
    return "SELECT " + ", ".join(f"(SELECT count(*) FROM {source})" for source in sources)


def test_a_look_commits_with_its_state_its_signal_and_its_alert(site):
    site.once()
    site.drop("week-1.csv", alarming())
    alerts = "alerts WHERE type = 'signal.raised'"
    query = counts_of(
        "marks",
        "looks",
        "progress WHERE looks > 0",
        "signals",
        alerts,
        f"deliveries WHERE alert IN (SELECT id FROM {alerts})",
    )
    with committed_states(site, query) as seen:
        site.once()
    assert seen == {(0, 0, 0, 0, 0, 0), (1, 0, 0, 0, 0, 0), (0, 1, 1, 1, 1, 1)}


def test_a_cursor_commits_with_its_batch_and_its_marks(site, monkeypatch):
    class Weeks(Feed):
        def poll(self, poll):
            for week in range(1, 4) if ready else ():
                rows = Document.from_bytes("week.csv", as_csv([h1n1.WEEKS[week - 1]]).encode())
                yield Batch(f"week {week}", [rows], cursor=week)

    install(monkeypatch, "feed", "weeks", Weeks)
    site.configure(feeds={"source": {"type": "weeks"}}, watches={"h1n1": watch(feed="source")})
    ready = False
    site.once()
    ready = True
    stored = counts_of("batches", "counts", "(SELECT 1 FROM marks UNION ALL SELECT 1 FROM looks) t")
    with committed_states(site, f"{stored}, cursor FROM feeds") as seen:
        site.once()
    assert seen == {(0, 0, 0, None), (1, 1, 1, "1"), (2, 2, 2, "2"), (3, 3, 3, "3")}


def test_looks_of_an_analysis_that_was_retired_while_they_were_computed_are_dropped(
    site, monkeypatch
):
    site.once()
    site.drop("week-1.csv", alarming())

    def judge(job, real=engine.judge):
        if job.analysis.id == 1:
            site.cli("restart", "h1n1", "--by", "an officer", "--why", "A new start.")
        return real(job)

    monkeypatch.setattr(engine, "judge", judge)
    site.once()
    assert site.sql("SELECT DISTINCT analysis FROM looks") == [(2,)]
    assert site.sql("SELECT analysis FROM signals") == [(2,)]
    assert len(site.alerts("signal.raised")) == 1


def test_sqlite_commits_to_the_disk(sqlite_site):
    sqlite_site.once()
    full = 2
    assert sqlite_site.sql("PRAGMA synchronous") == [(full,)]
    assert sqlite_site.sql("PRAGMA journal_mode")[0][0] in ("wal", "truncate")


def test_postgresql_commits_to_the_disk_and_keeps_turns_whatever_its_defaults(postgres, tmp_path):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        for setting in "synchronous_commit = off", "idle_in_transaction_session_timeout = '1s'":
            connection.execute(f"ALTER DATABASE {connection.info.dbname} SET {setting}")
    site = Site(tmp_path, url)
    site.once()
    assert site.sql("SHOW synchronous_commit") == [("on",)]
    assert site.sql("SHOW idle_in_transaction_session_timeout") == [("0",)]
