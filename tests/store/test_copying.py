import signal
import sqlite3
import stat
import threading
from contextlib import closing

import pytest
from sqlalchemy import select

from monitor.store import copying
from monitor.store.schema import metadata
from tests.support import h1n1
from tests.support.receivers import alarming
from tests.support.site import Site, eventually, push, watch

WATCHES = {"h1n1": watch(), "later": watch(product="B")}


@pytest.fixture(params=["to sqlite", "to postgresql"])
def target(request, tmp_path):
    if request.param == "to sqlite":
        target = Site(tmp_path / "target")
    else:
        target = Site(tmp_path / "target", request.getfixturevalue("postgres").new_database())
    target.configure(watches=WATCHES)
    return target


def fill(site):
    site.configure(watches=WATCHES)
    site.drop("weeks.csv", h1n1.WEEKS)
    site.drop("wrong.csv", "period,cases\n1,many\n")
    site.once()


def backed_up(site):
    fill(site)
    site.cli("backup", site.folder / "backup.db")
    return site.folder / "backup.db"


def contents(site):
    with site.runtime() as runtime, runtime.database.read() as connection:
        return {t.name: set(connection.execute(select(t))) for t in metadata.sorted_tables}


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_restored_store_is_the_same_and_goes_on_working(site, target):
    backup = backed_up(site)
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    target.cli("restore", backup)
    before, after = contents(site), contents(target)
    assert [entry.action for entry in after["audit"] - before["audit"]] == ["store.restored"]
    assert {name for name in before if before[name] != after[name]} == {"audit", "head"}

    target.drop("weeks.csv", h1n1.WEEKS)
    target.drop("more.csv", alarming("B"))  # a second signal and delivery need new numbers
    target.drop("worse.csv", "period,cases\n1,more\n")
    target.once()
    assert [raised["watch"] for raised in target.alerts("signal.raised")] == ["h1n1", "later"]
    assert target.json("verify")["looks"] == 25


def test_case_reports_and_their_erasure_survive_a_restore(site, target):
    reports = [
        {"id": f"case-{n}", "received": "2020-01-06", "product": "AB"[n % 2], "event": "XYZ"[n % 3]}
        for n in range(60)
    ]
    methods = {"primary": {"type": "maxsprt", "horizon": 100}}
    ax = watch(product="A", event="X", feed="weekly", design="reports", methods=methods)
    for one in site, target:
        one.configure(
            feeds={"weekly": {"type": "files", "path": "inbox/*", "records": "cases"}},
            watches={"ax": ax},
        )
    site.drop("reports.csv", reports)
    site.once()
    site.cli("erase", "weekly", "case-6", "--why", "On request.", "--yes")
    site.once()
    site.cli("backup", site.folder / "backup.db")
    target.cli("restore", site.folder / "backup.db")
    target.drop("again.csv", [*reports[::-1], reports[0] | {"id": "case-60"}])
    target.once()
    target.clock.jump(days=8)  # a late report waits for the next period to close
    target.once()
    assert [look["cases"] for look in target.looks()] == [10, 9, 10]
    assert target.json("verify")["ok"]


def test_backups_of_a_busy_service_each_hold_one_moment(site, tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "_ROWS_AT_ONCE", 3)
    done, pushed = threading.Event(), []

    def keep_pushing(client):
        while not done.is_set():
            pushed.append(push(client, [h1n1.row(len(pushed) + 1, 1, 1)]).status_code)

    with site.serve() as client:
        sender = threading.Thread(target=keep_pushing, args=(client,))
        sender.start()
        try:
            for number in 1, 2:
                least = len(pushed) + 3
                eventually(lambda least=least: len(pushed) >= least)
                site.cli("backup", tmp_path / f"{number}.db")
        finally:
            done.set()
            sender.join()
    assert set(pushed) == {200}
    for number in 1, 2:
        copy = Site(tmp_path / f"copy-{number}")
        copy.cli("restore", tmp_path / f"{number}.db")
        copy.once()
        checked = copy.json("verify")
        assert checked["looks"] == checked["batches"] >= 3 * number


def test_a_sqlite_store_moves_once_its_service_has_stopped(sqlite_site, target):
    fill(sqlite_site)
    store = sqlite_site.folder / "aemonitor.db"
    with sqlite_site.serve():
        assert "already running" in target.cli("restore", store, status=1).stderr
    target.cli("restore", store)
    assert target.looks() == sqlite_site.looks()


def test_nothing_is_written_over(site):
    backup = backed_up(site)
    before = contents(site), backup.read_bytes()
    assert "not empty" in site.cli("restore", backup, status=2).stderr
    assert "exists" in site.cli("backup", backup, status=2).stderr
    assert (contents(site), backup.read_bytes()) == before


def test_a_lost_databases_journal_is_not_applied_to_the_restored_one(sqlite_site):
    backup = backed_up(sqlite_site)
    (sqlite_site.folder / "aemonitor.db").unlink()
    (sqlite_site.folder / "aemonitor.db-journal").write_bytes(b"pages of the lost database")
    assert "aemonitor.db-journal exists" in sqlite_site.cli("restore", backup, status=2).stderr


@pytest.mark.parametrize("fault", ["cut short", "text", "empty", "later release"])
def test_a_bad_backup_is_refused_and_leaves_nothing(sqlite_site, tmp_path, fault):
    backup, target = backed_up(sqlite_site), Site(tmp_path / "target")
    if fault == "later release":
        with closing(sqlite3.connect(backup)) as connection, connection:
            connection.execute("UPDATE alembic_version SET version_num = '9999'")
    else:
        half = backup.read_bytes()[: backup.stat().st_size // 2]
        backup.write_bytes({"cut short": half, "text": b"a,b\n" * 999, "empty": b""}[fault])
    target.cli("restore", backup, status=2)
    assert names(target.folder) == {"aemonitor.yaml", "inbox", "aemonitor.db.lock"}


def test_a_restore_that_fails_half_way_can_be_run_again(sqlite_site, target, monkeypatch):
    backup = backed_up(sqlite_site)

    def fail_at_looks(connection, table):
        if table.name == "looks":
            raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(copying, "_continue_numbering", fail_at_looks)
        target.cli("restore", backup, status=1)
    assert names(target.folder) <= {"aemonitor.yaml", "inbox", "aemonitor.db.lock"}
    target.cli("restore", backup)
    assert target.json("verify")["looks"] == 24


def test_there_is_no_backup_of_a_store_that_does_not_exist(site):
    before = names(site.folder)
    site.cli("backup", site.folder / "backup.db", status=2)
    assert names(site.folder) == before


def test_a_backup_that_is_terminated_leaves_no_file(sqlite_site, monkeypatch):
    fill(sqlite_site)
    before = names(sqlite_site.folder)
    monkeypatch.setattr(copying, "_copy_file", lambda *_: signal.raise_signal(signal.SIGTERM))
    sqlite_site.cli("backup", sqlite_site.folder / "backup.db", status=1)
    assert names(sqlite_site.folder) == before
