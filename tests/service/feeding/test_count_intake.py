"""Bad and stray count rows."""

import json

import pytest

from tests.support.h1n1 import WEEKS, row
from tests.support.site import PUSH_TOKEN, as_csv, eventually, push, watch

GOOD = as_csv(WEEKS[:2])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (as_csv([*WEEKS[:2], row(3, -1, 0)]), ['line 4, column "cases"', "-1"]),
        (as_csv([*WEEKS[:2], row(3, 1.5, 0)]), ['line 4, column "cases"', "whole number"]),
        (as_csv([*WEEKS[:2], row(3, 10**12 + 1, 0)]), ['line 4, column "cases"']),
        (as_csv([*WEEKS[:2], row(3, 1, "")]), ['line 4, column "controls"', '"h1n1" needs it']),
        (GOOD.replace("controls", "other"), ['line 2, column "controls"', "Add the column"]),
        (GOOD.replace("cases", "count"), ["line 1", "cases"]),
        (as_csv([*WEEKS[:2], row(1, 2, 2)]), ["line 4", "also on line 2", "`stratum`"]),
        (as_csv([row(1, 1, 1) | {"product": "x" * 501}]), ['line 2, column "product"']),
        (as_csv([row(1, 1, 1, site="north"), row(1, 1, 1, site="south")]), ["line 3", '"site"']),
    ],
    ids=[
        "negative",
        "fraction",
        "huge",
        "empty",
        "no controls",
        "no cases",
        "twice",
        "long",
        "twins",
    ],
)
def test_a_bad_file_is_rejected_whole_with_its_place(sqlite_site, content, expected):
    site = sqlite_site
    site.drop("week-12.csv", content)
    message = site.cli("run", "--once", status=2).stderr.splitlines()[-1]
    for part in "inbox/week-12.csv", *expected:
        assert part in message
    assert site.sql("SELECT count(*) FROM counts") == [(0,)]
    assert site.sql("SELECT count(*) FROM batches") == [(0,)]
    assert [alert["reason"] in message for alert in site.alerts("feed.rejected")] == [True]


def test_the_service_goes_on_after_a_bad_file_and_takes_its_correction(site):
    with site.serve() as client:
        site.drop("1.csv", [WEEKS[0], row(2, -4, 2)])
        eventually(lambda: site.alerts("feed.rejected"))
        assert site.looks() == []
        assert client.get("/api/feeds").json()[0]["rejections"][0]["name"] == "inbox/1.csv"
        site.drop("1.csv", WEEKS[:2])
        eventually(lambda: len(site.looks()) == 2)
        assert client.get("/api/feeds").json()[0]["rejections"] == []


def test_a_bad_file_that_stays_is_announced_once_across_restarts(site):
    site.drop("1.csv", [row(1, -1, 0)])
    site.cli("run", "--once", status=2)
    site.cli("run", "--once")
    assert len(site.alerts("feed.rejected")) == 1
    assert "inbox/1.csv, line 2" in site.cli("status").stdout


def test_a_bad_file_that_comes_back_after_its_correction_is_announced_again(site):
    for rows in ([row(1, -1, 0)], WEEKS[:1], [row(1, -1, 0)], [row(1, -1, 0)]):
        site.drop("1.csv", rows)
        site.once()
    assert len(site.alerts("feed.rejected")) == 2
    assert "inbox/1.csv, line 2" in site.cli("status").stdout


def test_a_rejected_file_is_taken_once_the_config_can_read_it(site):
    site.drop("1.csv", GOOD.replace("cases", "exposed"))
    assert site.once().bad_input
    weekly = site.settings["feeds"]["weekly"] | {"columns": {"cases": "exposed"}}
    site.configure(feeds=site.settings["feeds"] | {"weekly": weekly})
    site.once()
    assert len(site.looks()) == 2


def test_a_series_keeps_to_one_kind_of_period(site):
    site.drop("1.csv", [row("2024-W01", 1, 1)])
    site.drop("2.csv", [row("2024-01-08", 1, 1)])
    (error,) = site.once().bad_input
    assert "2024-01-08 is not the same kind of period as 2024-W01" in str(error)


def test_the_feeds_of_one_watch_keep_to_one_kind_of_period(site):
    site.drop("1.csv", [row("2024-W01", 1, 1)])
    site.once()
    with site.serve() as client:
        reply = push(client, [row(2, 1, 1)])
    assert (reply.status_code, reply.json()["column"]) == (422, "period")


@pytest.mark.parametrize("name", ["nul\0", "\ud800", "\u200b"])
def test_a_name_that_cannot_be_stored_is_refused(site, name):
    with site.serve() as client:
        headers = {"Authorization": f"Bearer {PUSH_TOKEN}"}
        body = json.dumps([row(1, 1, 1) | {"product": name}])
        reply = client.post("/api/feeds/clinics/records", content=body, headers=headers)
    assert reply.status_code == 422


def test_rows_that_match_no_watch_are_kept_and_shown_with_the_nearest_name(site):
    site.configure(watches={"h1n1": watch(), "mmr": watch(product="MMR", event="fever")})
    site.drop("1.csv", [week | {"product": "H1N1 vacine"} for week in WEEKS])
    site.drop("2.csv", [row(3, 9, 9) | {"product": "H1N1 vacine"}])
    site.once()
    feed = site.json("status")["feeds"][0]
    assert feed["unmatched_rows"] == 24
    assert feed["unmatched"][0]["nearest"]["product"] == "H1N1 vaccine"
    assert '24 rows of "H1N1 vacine"' in site.cli("status").stdout


def test_a_watch_added_later_starts_from_the_rows_as_corrected(site):
    site.configure(watches={"mmr": watch(product="MMR")})
    site.drop("1.csv", [row(1, 100, 11), *WEEKS[1:]])
    site.drop("2.csv", WEEKS[:1])
    site.once()
    site.configure(watches={"mmr": watch(product="MMR"), "h1n1": watch()})
    site.once()
    assert site.looks("h1n1") == site.json("replay", site.drop("all.csv", WEEKS, folder="other"))
    assert [alert["look"] for alert in site.alerts("signal.raised")] == [18]
    assert site.json("status")["feeds"][0]["unmatched_rows"] == 0
    assert site.json("verify")["ok"]
