"""Data that cannot be judged yet, or look wrong."""

import os

from monitor.methods.bayes import Bayes
from monitor.service import pipeline
from monitor.service.pipeline import judge_all
from monitor.service.watches import protocols
from tests.support.cases import reasons, table, watching
from tests.support.h1n1 import WEEKS, row
from tests.support.site import watch

POISSON = {"design": "expected", "methods": {"m": {"type": "maxsprt", "horizon": 50}}}


def poisson(period, cases, expected):
    return row(period, cases, "", expected=expected)


def state(site):
    return site.json("status")["watches"][0]


def test_cases_wait_for_their_denominator(site):
    site.configure(watches={"w": watch(**POISSON)})
    site.drop("1.csv", [poisson(1, 2, 0), poisson(2, 1, 0)])
    site.once()
    assert site.looks() == []
    assert "expected count is still zero" in state(site)["waiting"]
    site.drop("2.csv", [poisson(1, 2, 1.5), poisson(2, 1, 2)])
    site.once()
    assert [(look["cases"], look["expected"]) for look in site.looks()] == [(2, 1.5), (3, 3.5)]
    assert state(site)["waiting"] is None


def test_person_time_and_a_rate_stand_in_for_expected(site):
    site.configure(
        watches={"w": watch(**POISSON | {"design": {"type": "expected", "rate": 0.002}})}
    )
    site.drop("1.csv", [row(1, 2, "", person_time=1500)])
    site.once()
    assert site.looks()[0]["expected"] == 3


def test_a_period_settles_by_time_alone_with_its_late_sites(site):
    site.configure(watches={"w": watch(settle="7d")})
    site.clock.set("2024-01-08T06:00")
    site.drop("1.csv", [row("2024-W01", 1, 2, stratum="early")])
    site.once()
    assert state(site)["waiting"] == "Period 2024-W01 settles on 2024-01-15."
    site.clock.set("2024-01-14T23:00")
    site.drop("2.csv", [row("2024-W01", 3, 4, stratum="late"), row("2024-W02", 1, 1, stratum="x")])
    site.once()
    assert site.looks() == []
    for moment, cases in ("2024-01-15T00:01", [4]), ("2024-03-01T00:00", [4, 5]):
        site.clock.set(moment)
        site.once()
        assert [look["cases"] for look in site.looks()] == cases
    assert site.json("verify")["looks"] == 2


def test_settle_refuses_numbered_periods(sqlite_site):
    sqlite_site.configure(watches={"w": watch(settle="7d")})
    sqlite_site.drop("1.csv", WEEKS)
    assert "cannot tell how old" in str(sqlite_site.once().bad_input[0])


def test_a_period_far_out_of_line_is_judged_as_given_and_reported(site):
    site.configure(watches={"w": watch(**POISSON)})
    site.drop("1.csv", [poisson(week, 2, 2.5) for week in range(1, 5)])
    site.drop("2.csv", [poisson(5, 2, 250)])
    site.once()
    assert site.looks()[-1]["decision"] == "ended"
    (notice,) = site.alerts("data.suspect")
    assert notice["batch"] == 2
    assert notice["reasons"][0].startswith("Period 5 has a denominator over 10 times")


def test_the_h1n1_data_raise_no_notice(sqlite_site):
    sqlite_site.drop("1.csv", WEEKS)
    sqlite_site.once()
    assert [one.type for one in sqlite_site.deliveries()] == ["signal.raised"]


def test_a_watch_that_lacks_a_column_says_so_and_recovers_when_it_comes(site):
    site.configure(watches={"other": watch(product="MMR")})
    site.drop("1.csv", WEEKS[:2])
    site.once()
    site.configure(watches={"w": watch(**POISSON), "h1n1": watch()})
    assert 'has no "expected"' in site.cli("run", "--once", status=1).stderr
    site.cli("run", "--once", status=1)
    assert len(site.looks("h1n1")) == 2
    site.drop("2.csv", [week | {"expected": 4} for week in WEEKS[:3]])
    site.cli("run", "--once")
    assert [look["expected"] for look in site.looks("w")] == [4, 8, 12]
    told = ["watch.retired", "watch.failing", "watch.recovered"]
    assert [one.type for one in site.deliveries()] == told
    assert site.json("verify")["ok"]


def test_a_crash_in_one_watch_stops_no_other_and_loses_no_batch(site, monkeypatch):
    site.configure(watches={"h1n1": watch(), "w": watch(methods=POISSON["methods"])})
    site.drop("1.csv", WEEKS[:2])
    site.drop("2.csv", WEEKS[2:4])
    with monkeypatch.context() as broken:
        broken.setattr(Bayes, "step", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in site.once().failures[0]
    assert (len(site.looks("h1n1")), len(site.looks("w"))) == (0, 4)
    assert site.once().failures == []
    assert [look["cases"] for look in site.looks("h1n1")] == [1, 5, 11, 15]
    assert [one.type for one in site.deliveries()] == ["watch.failing", "watch.recovered"]


def test_an_absurd_count_is_dealt_with_and_can_be_corrected(site):
    site.drop("1.csv", [*WEEKS[:4], row(5, 0, 10**12)])
    site.once()
    assert site.alerts("watch.failing") or site.alerts("data.suspect")
    site.drop("2.csv", WEEKS[4:6])
    assert site.once().failures == []
    assert site.looks()[-1]["information"] == 40
    assert site.json("verify")["ok"]


def test_a_period_that_comes_again_by_stratum_is_pointed_out(sqlite_site):
    sqlite_site.drop("1.csv", [row(1, 2, 2)])
    sqlite_site.drop("2.csv", [row(2, 1, 1, stratum="a")])
    sqlite_site.drop("3.csv", [row(2, 1, 1, stratum="late site")])
    sqlite_site.once()
    assert reasons(sqlite_site) == ""
    sqlite_site.drop("4.csv", [row(1, 1, 1, stratum="a"), row(1, 1, 1, stratum="b")])
    sqlite_site.once()
    assert "Period 1 has come both whole and by stratum" in reasons(sqlite_site)


def test_a_renamed_site_in_running_totals_is_pointed_out(sqlite_site):
    feeds = sqlite_site.settings["feeds"]
    sqlite_site.configure(feeds=feeds | {"weekly": feeds["weekly"] | {"cumulative": True}})
    sqlite_site.drop("1.csv", [row(1, 2, 2, stratum="Oslo"), row(2, 3, 3, stratum="Oslo")])
    sqlite_site.drop("2.csv", [row(3, 4, 4, stratum="Oslo kommune")])
    sqlite_site.once()
    assert "In period 3 one stratum has stopped" in reasons(sqlite_site)


def test_a_period_in_the_future_is_pointed_out(sqlite_site):
    sqlite_site.clock.set("2024-01-15T12:00")
    sqlite_site.drop("1.csv", [row("2024-01-20", 1, 1)])
    sqlite_site.drop("2.csv", [row("2042-01-14", 1, 1)])
    sqlite_site.once()
    assert reasons(sqlite_site).startswith("Period 2042-01-14 is in the future.")


def test_a_correction_named_after_its_file_is_taken_after_it(sqlite_site):
    sqlite_site.drop("week1.csv", [row(1, 1, 1)])
    sqlite_site.drop("week1-corrected.csv", [row(1, 2, 1)])
    sqlite_site.once()
    assert ([look["cases"] for look in sqlite_site.looks()], reasons(sqlite_site)) == ([1, 2], "")


def test_an_older_file_that_undoes_a_newer_one_is_pointed_out(site):
    os.utime(site.drop("week1.csv", [row(1, 1, 1)]), (1e9, 1e9))
    site.drop("correction.csv", [row(1, 2, 1)])
    site.once()
    assert "inbox/week1.csv has replaced rows of inbox/correction.csv" in reasons(site)
    assert [one.status for one in site.deliveries()] == ["delivered"]


def test_no_period_of_case_reports_closes_while_their_feed_is_being_polled(site):
    watching(site)
    site.once()
    site.drop("1.csv", table("w1", 0, 1, 1, 1, 1) + table("w2", 7, 1, 1, 1, 1))
    with site.runtime() as runtime:
        protocols.synchronise(runtime)
        pipeline.poller(runtime, runtime.config.feeds["reports"]).poll()
        with runtime.database.turn("feed:reports"):
            judge_all(runtime)
            assert site.looks() == []
        judge_all(runtime)
    assert site.looks()[0]["period"] == "2021-W01"
