"""What a start says of a missing store, and of instances that did not stop cleanly."""

import os
import time

import pytest

from monitor.service.process import starts
from monitor.service.watches import protocols
from tests.support.site import Site, eventually

READING = "status", "looks", "signals", "alerts", "batches", "set-aside", "audit", "check"


def lose_store(site, request):
    if site.settings["database"].startswith("sqlite"):
        (site.folder / "aemonitor.db").unlink()
    else:
        site.configure(database=request.getfixturevalue("postgres").new_database())


def has_store(site):
    with site.runtime() as runtime:
        return "scratch" not in str(runtime.database.url)


@pytest.fixture
def crash(monkeypatch):
    """Start the service, and leave the store as a kill would."""

    def crash(site):
        with monkeypatch.context() as patch:
            patch.setattr(starts, "end", lambda runtime: None)
            site.once()
        if not site.settings["database"].startswith("sqlite"):
            left = "SELECT 1 FROM instances, pg_stat_activity WHERE application_name ~ name"
            mine = f"{left} AND started_at = (SELECT max(started_at) FROM instances)"
            eventually(lambda: not site.sql(mine))

    return crash


def test_a_first_start_warns_in_the_log_and_a_lost_store_tells_everyone(site, request):
    assert "an empty one has been made" in site.cli("run", "--once").stderr
    assert "empty one" not in site.cli("run", "--once").stderr
    assert site.alerts("store.created") == []
    lose_store(site, request)
    for _ in range(2):
        site.once()
    (notice,) = site.deliveries("store.created")
    assert notice.status == "delivered"
    assert "s3cr3t" not in notice.data["reason"]


@pytest.mark.parametrize("doubt", ["old config", "no trace can be left"])
def test_a_start_that_may_not_be_the_first_tells_everyone(sqlite_site, monkeypatch, doubt):
    site = sqlite_site
    if doubt == "old config":
        os.utime(site.path, (time.time() - 2 * 86400,) * 2)
    else:
        monkeypatch.setattr(starts, "_trace", lambda config: site.folder / "read-only" / "trace")
    with site.serve():
        assert len(site.alerts("store.created")) == 1


def test_a_new_store_can_be_forbidden_and_allowed_for_one_start(site, monkeypatch, request):
    site.configure(create_database=False)
    files = set(site.folder.iterdir())
    for command in ("run", "--once"), ("status",):
        assert "forbids a new one" in site.cli(*command, status=2).stderr
    assert (set(site.folder.iterdir()), has_store(site)) == (files, False)
    with monkeypatch.context() as patch:
        patch.setenv("AEMONITOR_CREATE_DATABASE", "true")
        site.cli("run", "--once")
    site.cli("run", "--once")
    site.cli("backup", site.folder / "backup.db")
    lose_store(site, request)
    site.cli("run", "--once", status=2)
    site.cli("restore", site.folder / "backup.db")
    site.cli("run", "--once")
    assert site.alerts("store.created") == []


def test_no_command_that_reads_creates_a_store(site):
    assert "There is no database" in site.cli("status").stderr
    for command in (*READING, "test-notifier"):
        site.cli(command)
    site.cli("verify", status=2)
    assert not has_store(site)


def test_the_second_unclean_start_is_told_once_and_calm_ends_the_trouble(site, crash):
    def troubles():
        return [one["type"] for one in site.json("status")["troubles"]]

    told = []
    for _ in range(4):
        crash(site)
        told.append(len(site.alerts("service.crashed")))
    assert told == [0, 0, 1, 1]
    site.once()
    assert "service.crashed" in troubles()
    site.clock.jump(hours=2)
    site.once()
    assert "service.crashed" not in troubles()


def test_crashes_far_apart_and_clean_stops_are_not_told(sqlite_site, crash):
    site = sqlite_site
    for _ in range(2):
        crash(site)
        for _ in range(2):
            with site.serve():
                pass
        site.clock.jump(days=11)
    assert site.alerts("service.crashed") == []


@pytest.mark.parametrize("mode", ["service", "once"])
def test_the_notice_goes_out_before_the_work_that_may_crash(sqlite_site, crash, monkeypatch, mode):
    site = sqlite_site
    crash(site)
    crash(site)
    monkeypatch.setattr(protocols, "synchronise", lambda runtime: 1 / 0)
    monkeypatch.setattr("monitor.service.process.runner.RECOVERY_WAIT", 90.0)
    with pytest.raises(ZeroDivisionError):
        site.once() if mode == "once" else site.serve().__enter__()
    assert [one.status for one in site.deliveries("service.crashed")] == ["delivered"]


def test_instances_that_run_are_not_taken_for_crashed_and_killed_ones_are(tmp_path, postgres):
    site = Site(tmp_path, postgres.new_database())
    alive = "SELECT DISTINCT name FROM instances, pg_stat_activity WHERE application_name ~ name"
    with site.serve():
        for kills in 1, 2:
            site.once()
            assert site.alerts("service.crashed") == []
            with site.spawn():
                site.once()
            eventually(lambda: len(site.sql(alive)) == 1)
            site.once()
            actions = [entry["action"] for entry in site.json("audit")]
            assert actions.count("service.interrupted") == kills
    assert len(site.alerts("service.crashed")) == 1
