"""Filters on outcomes, lots and strata, and reports that come in pieces."""

import pytest

from monitor.config import load
from monitor.errors import InputError
from tests.support.cases import METHODS, case, deliver, feed, reasons, table, watching
from tests.support.site import PUSH_TOKEN, eventually, push

BLANK = dict.fromkeys(("outcomes", "lot", "reporter", "country"), "")
REPORTS = [
    case("a", outcomes="Death; hospitalised", lot="EL1284", reporter="Physician", site="North"),
    case("b", outcomes="life-threatening", lot="el 1284", country="Norway", site="south"),
    case("c", outcomes="none", lot="EK9231", reporter="consumer", country="NO"),
    case("d", product="vax;other", outcomes="unknown", lot="A1;EL1284"),
    case("e", product="other", outcomes="death", reporter="physician", site="north"),
]


@pytest.mark.parametrize(
    ("filter", "cases", "reports"),
    [
        ({"outcome": "death"}, "a", 2),
        ({"outcome": ["hospital", "life-threatening"]}, "ab", 2),
        ({"lot": "EL-1284"}, "ab", 5),
        ({"reporter": "physician"}, "a", 2),
        ({"site": ["north", "SOUTH"]}, "ab", 3),
        ({"strata": {"site": "south"}, "country": "NO"}, "b", 1),
    ],
)
def test_a_filter_chooses_the_cases_and_the_comparators(sqlite_site, filter, cases, reports):
    watching(sqlite_site, filter=filter)
    deliver(sqlite_site, "1.csv", [BLANK | row for row in REPORTS])
    assert "".join(one["id"] for one in sqlite_site.json("cases", "rash")) == cases
    assert sum(sqlite_site.looks()[-1]["two_by_two"]) == reports
    sqlite_site.cli("verify")


@pytest.mark.parametrize(
    ("filter", "nearest"),
    [
        ({"sight": "north"}, "site"),
        ({"outcomes": "death"}, "outcome"),
        ({"strata": {"sit": "x"}}, "site"),
    ],
)
def test_a_misspelt_key_is_refused_with_the_nearest(sqlite_site, filter, nearest):
    watching(sqlite_site, filter=filter)
    with pytest.raises(InputError, match=f'Did you mean "{nearest}"'):
        load(sqlite_site.path)


def test_a_filter_on_outcomes_that_no_report_gives_is_told(sqlite_site):
    watching(sqlite_site, filter={"outcome": "death"})
    deliver(sqlite_site, "1.csv", table("w", 1, 3, 3, 3, 3))
    assert "None of the latest reports gives the outcome" in reasons(sqlite_site)


def test_other_words_in_a_column_that_nobody_asked_for_cost_no_report(sqlite_site):
    rows = table("w", 1, 10, 10, 10, 10, outcomes="recovered", lot="1;2;3")
    watching(sqlite_site, feeds={"reports": feed("inbox", strata=["lot"])})
    deliver(sqlite_site, "1.csv", rows)
    assert [one["outcomes"] for one in sqlite_site.json("cases", "rash")] == [None] * 10


@pytest.mark.parametrize("add_up", [True, False])
def test_a_case_whose_rows_come_in_several_pushes(sqlite_site, add_up):
    site, source = sqlite_site, {"type": "push", "token": PUSH_TOKEN, "records": "cases"}
    watch = {"product": "vax", "event": "rash", "feed": "clinics", "design": "reports"}
    site.configure(
        feeds={"clinics": source | {"rows_add_up": add_up}},
        watches={"rash": watch | {"methods": METHODS}},
    )
    row = {"id": "a", "version": 1, "received": "2021-01-04", "product": "vax"}
    with site.serve() as client:
        for event in "rash", "fever", "rash":
            push(client, [row | {"event": event}])
        events = sorted(client.get("/api/cases?watch=rash").json()[0]["events"])
        assert events == (["fever", "rash"] if add_up else ["rash"])
        assert reasons(site).count("`rows_add_up`") == (not add_up)
        push(client, [row | {"event": "fever", "version": 2}])
        eventually(lambda: client.get("/api/cases?watch=rash").json() == [])


def test_a_term_that_splits_is_told(sqlite_site):
    def quarter(n, palsy, bells, both):
        events = ["palsy"] * palsy + ["bells"] * bells + ["palsy;bells"] * both + ["pain"] * 900
        return [case(f"{n}-{i}", 91 * n + 5, event=event) for i, event in enumerate(events)]

    watching(sqlite_site, event="palsy", period="quarter")
    deliver(sqlite_site, "1.csv", quarter(0, 60, 0, 0) + quarter(1, 62, 0, 0))
    assert reasons(sqlite_site) == ""
    deliver(sqlite_site, "2.csv", quarter(2, 10, 35, 13) + quarter(3, 11, 36, 12))
    assert 'fallen since "bells" first appeared' in reasons(sqlite_site)


@pytest.mark.parametrize(
    ("filter", "cases", "unread"),
    [
        ({"country": "USA"}, "abc", 1),
        ({"strata": {"country": "US"}}, "abc", 1),
        ({"country": ["DE", "GB"]}, "de", 1),
        ({"reporter": "doctor"}, "ab", 4),
        ({"outcome": "death"}, "ab", 1),
        ({"lot": "B2"}, "ab", 4),
    ],
)
def test_a_value_counts_however_it_is_written(sqlite_site, filter, cases, unread):
    rows = [
        case("a", country="US", reporter="MD", outcomes="death;recovered", lot="A1;B2"),
        case("b", product="vax;vax", country="U.S.", reporter="physician", lot="A1;B2"),
        case("c", country="United States", outcomes="gone"),
        case("d", country="Deutschland"),
        case("e", country="England"),
        case("f", country="N/A"),
    ]
    rows[1]["outcomes"] = "hospital;deceased"
    watching(sqlite_site, filter=filter)
    deliver(sqlite_site, "1.csv", [BLANK | row for row in rows])
    listed = sqlite_site.json("cases", "rash")
    assert "".join(one["id"] for one in listed) == cases
    assert f"that can be read: {unread}." in " ".join(sqlite_site.cli("status").stdout.split())
    if "lot" in filter:
        assert [one["lot"] for one in listed] == ["A1 B2", "B2"]


def test_pieces_that_disagree_leave_the_value_unknown(sqlite_site):
    watching(sqlite_site, feeds={"reports": feed("inbox", rows_add_up=True)})
    deliver(sqlite_site, "1.csv", [case("a", age=20, sex="F", country="US", reporter="MD")])
    deliver(sqlite_site, "2.csv", [case("a", age=60, sex="M", country="CA", reporter="MD")])
    [one] = sqlite_site.json("cases", "rash")
    assert (one["age"], one["sex"], one["country"]) == (None, "unknown", None)
    assert one["reporter"] == "MD"


@pytest.mark.parametrize(
    ("other", "cases"),
    [
        ({"age": 5.4, "sex": ""}, 1),
        ({"age": 80, "sex": "M"}, 2),
        ({"age": 80, "sex": "M", "version": 2}, 1),
        ({"age": 80, "sex": "F", "version": 2}, 2),
    ],
)
def test_two_patients_with_one_id_and_day_are_two_cases(sqlite_site, other, cases):
    site = sqlite_site
    watching(site, feeds={"reports": feed("inbox"), "b": feed("b")}, feed=["reports", "b"])
    deliver(site, "1.csv", [case("7", age=5, sex="M", version=1)])
    deliver(site, "1.csv", [case("7", **{"version": 1} | other)], folder="b")
    assert len(site.json("cases", "rash")) == site.looks()[-1]["cases"] == cases
    assert 'The feed "b" has a case' in site.cli("rule-out", "reports", "7", "--why", "x").output
    site.cli("verify")
