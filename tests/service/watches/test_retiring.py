"""No watch stops without people being told, and no older config stops another's."""

from contextlib import contextmanager

import pytest

from monitor.service.process import runner
from tests.support import h1n1
from tests.support.http import HttpServer
from tests.support.receivers import alarming, email, received, webhook
from tests.support.site import FEEDS, Site, eventually, watch
from tests.support.smtp import SmtpServer

OLD = {"h1n1": watch()}
NEW = OLD | {"more": watch(product=None, products=["A", "B"])}
ADDED = [f"more/{product}/{h1n1.EVENT}" for product in "AB"]
SCREEN = watch(product=None, products="*")


def running(site):
    return [name for (name,) in site.sql("SELECT watch FROM analyses WHERE active ORDER BY watch")]


def reload(site, **sections):
    site.configure(**sections)
    return site.service.runner.reload()


@pytest.fixture
def two(tmp_path, postgres):
    """Two instances' folders on one database, with the newer config and the older."""
    database = postgres.new_database()
    newer, older = Site(tmp_path / "newer", database), Site(tmp_path / "older", database)
    newer.configure(watches=NEW)
    return newer, older


@contextmanager
def both(newer, older):
    with newer.serve(), older.serve():
        yield


def test_one_notice_names_the_watches_that_a_start_stops(site):
    site.configure(watches=NEW | {"screen": SCREEN}, notifiers={"team": {"type": "log"}})
    site.once()
    site.configure(watches=OLD, notifiers={"console": {"type": "log"}})
    assert "watch.retired" in site.cli("run", "--once").stderr
    site.once()
    (notice,) = site.deliveries("watch.retired")
    assert (notice.notifier, notice.status) == ("console", "delivered")
    assert (notice.data["watches"], notice.data["count"]) == ([*ADDED, "screen"], 3)
    assert "could not be told: team." in notice.data["reason"]


def test_a_new_version_is_no_retirement(sqlite_site):
    sqlite_site.once()
    sqlite_site.configure(watches={"h1n1": watch(version=2)})
    sqlite_site.once()
    assert sqlite_site.alerts("watch.retired") == []


def test_those_whom_the_same_reload_cuts_off_are_told_of_that_alone(sqlite_site):
    site = sqlite_site
    with HttpServer() as gone, HttpServer() as narrowed, SmtpServer() as smtp:
        mail = email(smtp, to=["stays@example.org", "goes@example.org"])
        notifiers = {"gone": webhook(gone), "narrowed": webhook(narrowed), "mail": mail}
        site.configure(watches=NEW, notifiers=notifiers)
        with site.serve():
            notifiers = {
                "narrowed": webhook(narrowed, types="heartbeat"),
                "mail": email(smtp, to=["stays@example.org"]),
            }
            assert reload(site, watches=OLD, notifiers=notifiers)
            site.drop("1.csv", alarming())
            eventually(lambda: site.alerts("signal.raised"))
            eventually(lambda: {one.status for one in site.deliveries()} == {"delivered"})
    assert [data["watches"] for data in received(gone, "watch.retired")] == [ADDED]
    assert len(gone.requests) == len(received(narrowed, "watch.retired")) == 1
    (last,) = [one for one in smtp.messages if "goes@example.org" in one.recipients]
    assert "2 watches have stopped" in last.subject


def test_people_who_take_only_signals_are_told_if_nobody_else_is(sqlite_site):
    site = sqlite_site
    with HttpServer() as program, SmtpServer() as smtp:
        only = {"types": "signal.raised"}
        notifiers = {"program": webhook(program, **only), "people": email(smtp, **only)}
        for watches in NEW, OLD:
            site.configure(watches=watches, notifiers=notifiers)
            site.once()
    assert [one.notifier for one in site.deliveries("watch.retired")] == ["people"]


def test_a_reload_that_leaves_no_watches_is_refused(sqlite_site):
    site = sqlite_site
    with site.serve():
        assert not reload(site, watches={})
    assert running(site) == ["h1n1"]
    assert "no watches" in site.alerts("config.rejected")[0]["reason"]


def test_a_start_with_no_watches_keeps_those_that_run_and_says_so_once(site):
    site.configure(watches=OLD | {"screen": SCREEN})
    site.once()
    site.configure(watches=None)
    site.drop("1.csv", alarming("A"))
    for command in ("check",), ("run", "--once"), ("run", "--once"):
        assert "has no watches" in site.cli(*command, status=2).stderr
    assert [data["watch"] for data in site.alerts("signal.raised")] == [f"screen/A/{h1n1.EVENT}"]
    assert (len(running(site)), len(site.alerts("config.rejected"))) == (2, 1)
    site.configure(watches=OLD | {"screen": SCREEN})
    site.cli("run", "--once")
    assert "config.rejected" not in [one["type"] for one in site.json("status")["troubles"]]


def test_a_start_with_an_empty_set_of_watches_stops_them_and_says_so(sqlite_site):
    sqlite_site.once()
    sqlite_site.configure(watches={})
    sqlite_site.cli("run", "--once")
    assert (running(sqlite_site), len(sqlite_site.alerts("watch.retired"))) == ([], 1)


def test_a_store_that_never_had_watches_may_only_collect(sqlite_site):
    sqlite_site.configure(watches=None)
    sqlite_site.cli("run", "--once")
    with sqlite_site.serve():
        assert reload(sqlite_site)


def test_an_older_config_stops_and_replaces_nothing_beside_a_newer_one(two):
    newer, older = two
    newer.configure(watches=NEW | {"h1n1": watch(product="Corrected"), "screen": SCREEN})
    with newer.serve():
        before = newer.sql("SELECT * FROM analyses ORDER BY id"), newer.sql("SELECT * FROM screens")
        assert "4 watches" in older.cli("run", "--once", status=2).stderr
        with older.serve():
            assert reload(older)
    assert before == (
        newer.sql("SELECT * FROM analyses ORDER BY id"),
        newer.sql("SELECT * FROM screens"),
    )
    assert (len(newer.alerts("config.rejected")), newer.alerts("watch.retired")) == (1, [])


def test_an_older_config_does_not_call_a_watch_blind_whose_feed_it_lacks(two):
    newer, older = two
    feeds = newer.settings["feeds"] | {"added": newer.settings["feeds"]["clinics"]}
    newer.configure(feeds=feeds, watches=OLD | {"added": watch(feed="added")})
    with newer.serve():
        older.once()
    assert newer.alerts("watch.blind") == []


def test_an_older_config_leaves_alone_the_deliveries_of_a_notifier_that_it_lacks(two, monkeypatch):
    newer, older = two
    newer.configure(notifiers={"added": {"type": "log"}})
    monkeypatch.setattr(runner.Runner, "_wake_notifiers", lambda self: None)
    with newer.serve():
        newer.drop("1.csv", alarming())
        eventually(lambda: newer.alerts("signal.raised"))
        older.once()
    assert [one.attempts for one in newer.deliveries("signal.raised")] == [0]


def test_a_rollback_by_reload_takes_effect_at_once(two):
    first, second = two
    second.configure(watches=NEW)
    with both(first, second):
        assert reload(first, watches=OLD)
        assert running(first) == ["h1n1"]
        assert reload(second, watches=OLD)
    assert [data["watches"] for data in first.alerts("watch.retired")] == [ADDED]
    assert first.alerts("config.rejected") == []


def test_a_rollback_by_restarts_takes_effect_when_the_other_config_has_gone(two, monkeypatch):
    newer, older = two
    monkeypatch.setattr(runner, "OTHERS_GONE_FOR", 0.5)
    newer_serving = newer.serve()
    newer_serving.__enter__()
    with older.serve():
        try:
            older.service.runner.supervise()
            assert len(running(older)) == 3
        finally:
            newer_serving.__exit__(None, None, None)
        eventually(lambda: older.service.runner.supervise() or running(older) == ["h1n1"])
    assert [data["watches"] for data in older.alerts("watch.retired")] == [ADDED]


def test_the_refusal_of_a_renamed_feed_says_that_the_watch_gets_no_data(sqlite_site):
    site = sqlite_site
    site.drop("1.csv", h1n1.WEEKS[:1])
    site.once()
    site.configure(
        feeds={"renamed": FEEDS["weekly"], "clinics": FEEDS["clinics"]},
        watches={"h1n1": watch(feed=["renamed", "clinics"])},
    )
    site.once()
    assert '"weekly", which has left the config' in site.alerts("watch.refused")[0]["reason"]
