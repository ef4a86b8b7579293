import shutil
import threading
from datetime import UTC, datetime
from itertools import accumulate

import pytest

from monitor.config.schedule import Schedule
from monitor.plugin import Feed, FeedError
from monitor.service.feeding import polling
from tests.support import h1n1
from tests.support.plugins import install
from tests.support.receivers import alarming
from tests.support.site import FEEDS, eventually, push


def weekly(site, **settings):
    site.configure(feeds=FEEDS | {"weekly": FEEDS["weekly"] | settings})


def kinds(site):
    return [delivery.type for delivery in site.deliveries()]


def test_a_failing_feed_is_announced_once_an_episode(site):
    weekly(site, failing_after=2)
    for episode in 1, 2:
        shutil.rmtree(site.folder / "inbox")
        assert site.once().failures
        assert len(site.alerts("feed.failing")) == episode - 1
        site.once()
        site.once()
        (site.folder / "inbox").mkdir()
        site.once()
        site.once()
    assert kinds(site) == ["feed.failing", "feed.recovered"] * 2


def test_a_feed_that_answers_with_nothing_new_goes_stale_once(site):
    weekly(site, stale_after="10d", every="1h")
    site.drop("week-1.csv", h1n1.WEEKS[:1])
    site.once()
    site.clock.jump(days=9)
    site.drop("week-1-again.csv", [h1n1.WEEKS[0] | {"note": "the same counts"}])
    site.once()
    assert kinds(site) == []
    for _ in range(2):
        site.clock.jump(days=2)
        site.once()
    assert kinds(site) == ["feed.stale"]
    site.drop("week-2.csv", h1n1.WEEKS[1:2])
    site.once()
    assert kinds(site) == ["feed.stale", "feed.recovered"]


def test_a_clock_that_once_ran_a_year_ahead_does_not_hide_a_stale_feed(sqlite_site):
    site = sqlite_site
    weekly(site, stale_after="10d", every="1h")
    site.clock.jump(days=365)
    site.drop("week-1.csv", h1n1.WEEKS[:1])
    site.once()
    for days in -365, 11:
        site.clock.jump(days=days)
        site.once()
    assert kinds(site) == ["feed.stale"]


def test_a_trouble_ends_when_its_feed_leaves_the_config(sqlite_site):
    site = sqlite_site
    site.configure(feeds=FEEDS | {"old": {"type": "files", "path": "gone/*"}})
    site.once()
    assert len(site.json("status")["troubles"]) == 1
    site.configure(feeds=FEEDS)
    site.once()
    assert site.json("status")["troubles"] == []


def test_a_week_of_downtime_gives_every_look_one_heartbeat_and_no_false_notice(site):
    weekly(site, stale_after="2d", every=None, cron="0 6 * * *")
    site.configure(heartbeat={"every": "1h"})
    site.drop("week-1.csv", h1n1.WEEKS[:1])
    site.once()
    site.clock.jump(days=7)
    for row in h1n1.WEEKS[1:]:
        site.drop(f"week-{row['period']}.csv", [row])
    with site.serve():
        eventually(lambda: len(site.looks()) == 24 and len(site.alerts("heartbeat")) > 1)
    assert [look["cases"] for look in site.looks()] == h1n1.CASES
    assert sorted(kinds(site)) == ["heartbeat", "heartbeat", "signal.raised"]


@pytest.mark.parametrize("days", [400, -400])
def test_polling_goes_on_when_the_clock_jumps(site, days):
    weekly(site, every="1d")
    with site.serve() as client:
        eventually(lambda: client.get("/api/feeds").json()[0]["last_poll"])
        site.drop("week-1.csv", alarming())
        site.clock.jump(days=days)
        eventually(lambda: [one.status for one in site.deliveries()] == ["delivered"])


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        # In Oslo, 02:30 does not come on 29 March 2026, and comes twice on 25 October.
        ("2026-03-27 12:00", ["03-28 01:30", "03-29 01:00", "03-30 00:30"]),
        ("2026-10-23 12:00", ["10-24 00:30", "10-25 00:30", "10-26 01:30"]),
        ("2026-10-25 01:10", ["10-26 01:30", "10-27 01:30", "10-28 01:30"]),
    ],
)
def test_daylight_saving_neither_skips_nor_doubles_a_run(start, expected):
    schedule = Schedule(cron="30 2 * * *", timezone="Europe/Oslo")
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    _, *runs = accumulate(range(3), lambda moment, _: schedule.next_after(moment), initial=first)
    assert [f"{run:%m-%d %H:%M}" for run in runs] == expected


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_daily_heartbeat_comes_once_on_the_night_that_the_clocks_change(sqlite_site, day):
    site = sqlite_site
    site.configure(heartbeat={"cron": "30 2 * * *", "timezone": "Europe/Oslo"})
    for time in "00:05", "00:35", "01:05", "01:35", "02:05", "02:35":
        site.clock.set(f"{day} {time}")
        site.once()
    assert len(site.alerts("heartbeat")) == 2  # one at start-up


@pytest.mark.parametrize("fault", [RuntimeError("nul \0"), SystemExit(1), FeedError(), "hang"])
def test_a_broken_feed_plugin_is_announced_and_stops_nothing_else(sqlite_site, monkeypatch, fault):
    site, released = sqlite_site, threading.Event()

    class Broken(Feed):
        def poll(self, poll):
            if fault != "hang":
                raise fault
            released.wait()
            return iter(())

    install(monkeypatch, "feed", "broken", Broken)
    if fault == "hang":
        monkeypatch.setattr(polling, "STUCK_AFTER", 0.0)
    site.configure(feeds={"broken": {"type": "broken"}, "clinics": FEEDS["clinics"]})
    site.configure(watches={"h1n1": site.settings["watches"]["h1n1"] | {"feed": "clinics"}})
    with site.serve() as client:
        push(client, alarming())
        eventually(lambda: [one.status for one in site.deliveries()] == ["delivered"] * 2)
        assert sorted(kinds(site)) == ["feed.failing", "signal.raised"]
        assert client.get("/healthz").status_code == 200
        released.set()
