"""The service says when it cannot be trusted, and loses nothing meanwhile."""

import sqlite3
import threading
from contextlib import closing, contextmanager
from datetime import datetime, timedelta

import psycopg
import pytest
from apscheduler.schedulers import base

from monitor.service import pipeline
from monitor.service.process import runner, ticker, upkeep
from tests.support.http import HttpServer, Reply
from tests.support.postgres import Postgres
from tests.support.receivers import alarming, received, webhook
from tests.support.site import Site, eventually, push, watch


def health(client):
    return {client.get(route).status_code for route in ("/healthz", "/readyz")}


def problems(client):
    return " ".join(client.get("/healthz").json()["problems"])


@contextmanager
def locked(site):
    """Another program holds the right to write. Reading still works."""
    if site.settings["database"].startswith("sqlite"):
        path = site.folder / "aemonitor.db"
        with closing(sqlite3.connect(path, timeout=90, check_same_thread=False)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield
    else:
        with psycopg.connect(site.settings["database"]) as connection:
            connection.execute("SET lock_timeout = 0")
            connection.execute("SELECT * FROM head FOR UPDATE")
            yield


@pytest.fixture
def impatient(site, monkeypatch):
    """A site that soon gives up on a lock, and has no feed whose polls would meet one."""
    url = site.settings["database"]
    wait = "timeout=1" if url.startswith("sqlite") else "options=-c%20lock_timeout%3D1000"
    site.configure(
        database=f"{url}?{wait}",
        feeds={"clinics": site.settings["feeds"]["clinics"]},
        watches={"h1n1": watch(feed="clinics")},
    )
    monkeypatch.setattr(runner, "PROBE_EVERY", 0.0)
    return site


def is_delivered(client):
    return 'status="delivered"} 1.0' in client.get("/metrics").text


def stored(client, rows):
    return eventually(lambda: push(client, rows).is_success)


def test_health_fails_when_the_scheduler_stops(sqlite_site):
    with sqlite_site.serve() as client:
        assert health(client) == {200}
        sqlite_site.service.runner.ticker.scheduler.shutdown()
        assert health(client) == {503}
        assert "scheduler" in problems(client)


def test_a_job_that_fails_stops_the_heartbeat_until_it_works(sqlite_site, monkeypatch):
    site, faults, chores = sqlite_site, [], []

    def judge_all(runtime, slow_steps):
        if faults:
            raise faults[0]

    def wait_for_a_round():
        before = len(chores)
        eventually(lambda: len(chores) > before + 1)

    monkeypatch.setattr(pipeline, "judge_all", judge_all)
    monkeypatch.setattr(upkeep, "do_chores", chores.append)
    site.configure(heartbeat={"every": "1h"})
    with site.serve() as client:
        eventually(lambda: site.alerts("heartbeat"))
        faults.append(SystemExit("a fault"))
        eventually(lambda: "judging" in problems(client))
        wait_for_a_round()  # one that began while all was well is now over
        site.clock.jump(hours=2)
        wait_for_a_round()
        assert len(site.alerts("heartbeat")) == 1
        faults.clear()
        eventually(lambda: len(site.alerts("heartbeat")) == 2 and health(client) == {200})


def test_the_heartbeat_stops_when_nobody_can_be_told_that_a_notifier_fails(sqlite_site):
    site = sqlite_site
    with HttpServer(default=Reply(410)) as people, HttpServer() as switch:
        notifiers = {"people": webhook(people), "switch": webhook(switch, types="heartbeat")}
        site.configure(notifiers=notifiers, heartbeat={"every": "1h", "notify": "switch"})
        site.drop("week-1.csv", alarming())
        for _ in range(2):
            site.once()
            site.clock.jump(hours=2)
        (pulse,) = received(switch, "heartbeat")
        assert pulse["audit_hash"] == site.json("audit")[pulse["audit_entry"] - 1]["hash"]
        people.default = Reply()
        site.cli("alerts", "--resend", "failed")
        site.once()
        site.once()
        assert len(received(switch, "heartbeat")) == 2


def test_a_locked_database_fails_health_and_pushes_and_then_recovers(impatient):
    with impatient.serve() as client:
        with locked(impatient):
            eventually(lambda: health(client) == {503})
            reply = push(client, alarming())
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "5")
        stored(client, alarming())
        eventually(lambda: health(client) == {200} and is_delivered(client))
    assert impatient.json("verify")["batches"] == 1


def test_an_alert_whose_result_cannot_be_recorded_is_not_sent_again(impatient):
    with HttpServer() as hook:
        lock, held = locked(impatient), threading.Event()
        hook.replies.append(lambda request: lock.__enter__() or held.set() or Reply())
        impatient.configure(notifiers={"hook": webhook(hook, timeout="100s")})
        with impatient.serve() as client:
            stored(client, alarming())
            eventually(lambda: held.is_set() and "notifier hook" in problems(client))
            lock.__exit__(None, None, None)
            eventually(lambda: is_delivered(client))
        assert len(hook.requests) == 1


def test_a_reload_that_meets_a_locked_database_takes_effect_afterwards(impatient):
    with impatient.serve() as client:
        service = impatient.service.runner
        impatient.configure(watches={"renamed": watch(feed="clinics")})
        with locked(impatient):
            service.reload()
            assert "not in force yet" in problems(client)
        eventually(lambda: service.supervise() or health(client) == {200})
    assert [one["watch"] for one in impatient.json("status")["watches"]] == ["renamed"]


def test_the_service_outlives_its_database_server(tmp_path, postgres):
    with Postgres() as server:
        site = Site(tmp_path, server.new_database())
        with site.serve() as client:
            server.stop()
            assert health(client) == {503}
            assert client.get("/metrics").status_code == 503
            assert push(client, alarming()).status_code == 503
            server.start()
            stored(client, alarming())
            eventually(lambda: health(client) == {200} and site.alerts("signal.raised"))


@pytest.mark.parametrize("days", [20_000, -20_000])
def test_the_timer_ticks_on_when_the_wall_clock_jumps(monkeypatch, days):
    class Jumped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=days)

    ticks = []
    timer = ticker.Ticker(lambda: ticks.append(1))
    monkeypatch.setattr(ticker, "LATE_AFTER", 1.0)
    timer.start()
    try:
        monkeypatch.setattr(base, "datetime", Jumped)
        monkeypatch.setattr(ticker, "datetime", Jumped)
        eventually(lambda: timer.supervise() or len(ticks) > 4)
    finally:
        timer.stop()
