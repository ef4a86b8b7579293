"""The `reports` design through the service. Expected counts are worked out by hand."""

import pytest

from monitor.service.alerting.alert_texts import word
from tests.support.cases import (
    METHODS,
    brief,
    case,
    day,
    deliver,
    feed,
    run,
    table,
    waiting,
    watching,
)
from tests.support.site import PUSH_TOKEN, as_csv, eventually, push

WEEK_1, WEEK_2 = table("w1", 1, 2, 3, 2, 13), table("w2", 8, 1, 3, 1, 5)  # 1.0 and 0.8 expected


def test_late_recoded_and_withdrawn_reports_restate_their_own_tables(site):
    watching(site)
    site.clock.set(f"{day(5)}T12:00")
    deliver(site, "1.csv", WEEK_1)
    assert site.looks() == []
    assert waiting(site) == "Period 2021-W01 closes on 2021-01-11."
    site.clock.jump(days=4)
    run(site)
    deliver(site, "2.csv", table("late", 2, 1, 1, 0, 3) + WEEK_2)
    site.clock.jump(days=7)
    run(site)
    deliver(site, "3.csv", [case("w1-2", 1, version=2)])
    deliver(site, "4.csv", [case("w1-0", nullified="yes"), case("w1-1", nullified="yes")])
    looks = site.looks()
    assert brief(looks, "period", "cases", "expected", "information", "restated") == [
        ("2021-W01", 2, 1.0, 4, False),
        ("2021-W01", 3, 7 * 5 / 25, 5, True),
        ("2021-W02", 4, 2.2, 7, False),
        ("2021-W02", 5, round(7 * 6 / 25 + 0.8, 9), 8, True),
        ("2021-W02", 3, round(5 * 4 / 23 + 0.8, 9), 6, True),
    ]
    assert looks[2]["two_by_two"] == [4, 7, 3, 21]
    assert site.json("verify")["looks"] == 5


def test_the_files_of_a_new_release_make_one_look_between_them(sqlite_site):
    """Its first file alone, which has only the product's reports, would signal."""
    site = sqlite_site
    watching(site)
    deliver(site, "1.csv", table("a", 1, 2, 30, 2, 30))
    site.drop("2.csv", table("b", 1, 25, 0, 0, 0))
    deliver(site, "3.csv", table("c", 1, 0, 0, 25, 0))
    assert brief(site.looks(), "cases", "decision") == [(2, "continue"), (27, "continue")]


def test_the_odds_ratio_leaves_the_products_own_reports_out_of_the_comparison(sqlite_site):
    watching(sqlite_site, {"type": "reports", "strata": {"sex": True}})
    rows = table("f", 1, 30, 10, 2, 60, sex="F") + table("m", 1, 8, 12, 1, 79, sex="M")
    deliver(sqlite_site, "1.csv", rows)
    (look,) = sqlite_site.looks()
    assert look["odds_ratio"] == pytest.approx((1800 / 102 + 6.32) / (20 / 102 + 0.12))
    assert look["rr"] == pytest.approx(38 / (40 * 32 / 102 + 1.8))
    message = word("signal.raised", sqlite_site.alerts("signal.raised")[0])
    assert message.paragraphs[0] == "38 reports against 14.3 expected: stratified odds ratio 75.8."
    assert "75.8" in sqlite_site.cli("signals").stdout
    assert dict(message.facts)["95% interval"].startswith(f"{look['odds_ratio_interval'][0]:.3g}")


def test_an_odds_ratio_with_no_comparator_gives_its_lower_bound(sqlite_site):
    watching(sqlite_site)
    deliver(sqlite_site, "1.csv", table("a", 1, 9, 10, 0, 80))
    (signal,) = sqlite_site.alerts("signal.raised")
    assert (signal["odds_ratio"], signal["odds_ratio_interval"][1]) == (None, None)
    assert "odds ratio unbounded, and at least" in word("signal.raised", signal).paragraphs[0]


def test_the_files_of_one_poll_give_the_looks_of_a_replay_however_they_are_cut(sqlite_site):
    site, rows = sqlite_site, WEEK_2 + WEEK_1
    watching(site)
    pages = [site.drop(f"{n}.csv", as_csv(rows[n::3])) for n in range(3)]
    run(site)
    assert brief(site.looks()) == [("2021-W01", 2, 1.0), ("2021-W02", 3, 1.8)]
    assert site.json("replay", *pages[::-1]) == site.looks()
    assert brief(site.json("replay", *pages, "--today", day(13))) == [("2021-W01", 2, 1.0)]


def test_voiding_takes_a_batch_back_and_its_reports_can_come_again(site):
    watching(site)
    deliver(site, "1.csv", WEEK_1)
    deliver(site, "2.csv", [*WEEK_2, case("w1-0", nullified="yes")])
    site.cli("void", site.json("batches")[0]["batch"], "--why", "the wrong export")
    run(site)
    assert brief(site.looks()[-1:]) == [("2021-W01", 2, 1.0)]
    deliver(site, "3.csv", WEEK_2)
    assert brief(site.looks()[-1:]) == [("2021-W02", 3, 1.8)]
    site.cli("verify")


def test_absurd_dates_neither_hang_nor_blind_a_watch(sqlite_site):
    site = sqlite_site
    watching(site)
    odd = [case("future", 64000), case("past", -44000, event="pain"), case("ahead", 900, "other")]
    deliver(site, "1.csv", WEEK_1 + odd)
    deliver(site, "2.csv", WEEK_2)
    assert brief(site.looks()) == [("2021-W01", 2, 1.0), ("2021-W02", 3, 1.8)]
    (notice,) = site.alerts("data.suspect")
    assert "in the future" in notice["reasons"][0]
    site.cli("verify")


@pytest.mark.parametrize(
    ("strata", "first", "second"),
    [
        ({"age": [1, 18]}, {"age": 0.99}, {"age": 1}),
        ({"age": [1]}, {"age": 0}, {}),
        ({"sex": True}, {"sex": "F"}, {}),
        ({"serious": True}, {"serious": "no"}, {}),
        ({"named": ["Site"]}, {"site": "north"}, {"site": "south"}),
    ],
)
def test_reports_are_compared_within_strata_of_which_unknown_is_one(
    sqlite_site, strata, first, second
):
    watching(sqlite_site, {"type": "reports", "strata": strata})
    rows = table("a", 1, 2, 3, 2, 13, **first) + table("b", 1, 1, 3, 1, 5, **second)
    looks = sqlite_site.json("replay", sqlite_site.drop("1.csv", as_csv(rows)))
    assert brief(looks) == [("2021-W01", 3, 1.8)]


def test_a_stratum_that_no_report_has_is_an_error(sqlite_site):
    watching(sqlite_site, {"type": "reports", "strata": {"named": "sight"}})
    file = sqlite_site.drop("1.csv", as_csv(table("a", 1, 1, 1, 1, 1, site="north")))
    assert 'Did you mean "site"' in sqlite_site.cli("replay", file, status=2).output


@pytest.mark.parametrize(
    ("chosen", "reports", "cases"),
    [
        ({}, 4, 4),
        ({"age": {"at_least": 12, "under": 40}}, 1, 1),
        ({"age": {"under": 40, "unknown": True}}, 3, 3),
        ({"sex": "male", "serious": True}, 1, 1),
        ({"received_from": "2021-01-06"}, 1, 1),
        ({"dose": [2, 3]}, 4, 1),
        ({"role": "suspect"}, 4, 2),
    ],
)
def test_filters_choose_reports_and_a_case_counts_once(sqlite_site, chosen, reports, cases):
    rows = [
        case("a", 0, "vax;VAX", "rash;Rash", age=12, sex="M", serious="yes", role="PS", dose="1;2"),
        case("b", 0, "vax;other", age=40, sex="M", role="C;PS", dose="1;2"),
        case("c", 0, age=11, sex="F", serious="yes", role="SS"),
        case("d", 2),
    ]
    watching(sqlite_site, filter=chosen)
    (watch,) = sqlite_site.json("inspect", sqlite_site.drop("1.csv", as_csv(rows)))["watches"]
    assert (watch["reports"] - watch["filtered_out"], watch["cases"]) == (reports, cases)


@pytest.mark.parametrize(("same_id", "cases"), [("if-same-day", 2), ("always", 1), ("never", 3)])
def test_one_id_in_two_feeds(sqlite_site, same_id, cases):
    site = sqlite_site
    watching(site, feeds={"one": feed("one"), "two": feed("two")}, filter={"same_id": same_id})
    site.drop("1.csv", as_csv([case("same"), case("clash"), case("x", 0, "other", "pain")]), "one")
    deliver(site, "1.csv", [case("same", event="pain", version=2), case("clash", 1)], "two")
    assert site.looks()[-1]["cases"] == cases
    site.cli("verify")


def test_a_term_that_stops_occurring_is_announced_once(sqlite_site):
    site = sqlite_site
    watching(site)
    deliver(site, "1.csv", table("a", 0, 6, 6, 6, 6))
    deliver(site, "2.csv", table("b", 7, 0, 10, 0, 10))
    assert site.alerts("data.suspect") == []
    deliver(site, "3.csv", table("c", 14, 0, 10, 0, 10))
    deliver(site, "4.csv", table("d", 21, 0, 10, 0, 10))
    (notice,) = site.alerts("data.suspect")
    assert '"rash" has stopped occurring' in notice["reasons"][0]


def test_a_term_that_gives_way_to_another_of_the_definition_is_not_announced(sqlite_site):
    sqlite_site.configure(definitions={"skin": ["rash", "exanthem"]})
    watching(sqlite_site, event="skin")
    deliver(sqlite_site, "1.csv", table("a", 0, 6, 6, 6, 6))
    for week in 1, 2, 3:
        rows = table(f"w{week}", 7 * week, 6, 6, 6, 6)
        renamed = [row | {"event": row["event"].replace("rash", "exanthem")} for row in rows]
        deliver(sqlite_site, f"{week + 1}.csv", renamed)
    assert sqlite_site.looks()[-1]["cases"] == 24
    assert sqlite_site.alerts("data.suspect") == []


def test_a_term_that_never_occurs_is_pointed_out(sqlite_site):
    site = sqlite_site
    watching(site, event="rashh")
    deliver(site, "1.csv", WEEK_1)
    assert waiting(site) == "No report has the event."
    shown = site.cli("inspect", site.folder / "inbox/1.csv").stdout
    assert 'The event "rashh" never occurs. The nearest that does is "rash".' in shown


def test_recoding_moves_the_margins_with_the_count(sqlite_site):
    site = sqlite_site
    watching(site, methods=METHODS | {"bayes": {"type": "bayes"}})
    deliver(site, "1.csv", table("a", 1, 1, 5, 0, 50))
    deliver(site, "2.csv", [case(f"a-{n}", 1, version=2) for n in range(1, 6)])
    assert brief(site.looks()[2:], "cases", "information") == [(6, 6)] * 2
    site.cli("verify")


def test_pushed_reports_are_counted_once(site):
    watching(site)
    site.configure(feeds={"reports": {"type": "push", "token": PUSH_TOKEN, "records": "cases"}})
    rows = [row | {"received": str(row["received"])} for row in WEEK_1]
    with site.serve() as client:
        first, again = (push(client, rows, "reports").json() for _ in range(2))
        assert brief(eventually(site.looks)) == [("2021-W01", 2, 1.0)]
    assert (first["new"], again["new"], again["unchanged"]) == (20, 0, 20)
    site.cli("verify")


def test_a_needed_column_that_stops_coming_is_pointed_out_once(sqlite_site):
    site = sqlite_site
    watching(site, filter={"age": {"under": 5}})
    deliver(site, "1.csv", table("w1", 0, 3, 3, 3, 3, age=2))
    assert site.alerts("data.suspect") == []
    for week in 2, 3:
        deliver(site, f"{week}.csv", table(f"w{week}", 7 * week, 3, 3, 3, 3))
    (notice,) = site.alerts("data.suspect")
    assert "None of the latest reports gives the age" in notice["reasons"][0]
    assert "gives the age" in waiting(site)
    assert site.json("verify")["ok"]
