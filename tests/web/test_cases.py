"""The case series: its page, its route, its command, and its lines in an email."""

import csv
import io

import openpyxl
import pytest

from tests.support.cases import case, day, deliver, feed, table, watching
from tests.support.receivers import email
from tests.support.review import HTTP, READ_TOKEN, bearer, texts, words
from tests.support.smtp import SmtpServer

BLANK = {"outcomes": "", "lot": "", "numbers": ""}
FIRST = {"age": 34, "sex": "F", "serious": "yes", "given": -3, "onset": 0, "dose": 2}
ROWS = [
    case("p1", 1, "vax;=aspirin", "rash;<b>itch", **FIRST, outcomes="death", numbers="A-1234"),
    case("p2", 2, age=34, numbers="A-1234", serious="no"),
    case("p3", 3, age=0.5, sex="M", given=-1, onset=0, serious="no"),
    case("p4", 4, serious="no"),
    *(case(f"p{n}", 8, age=20 + n, sex="F", serious="no") for n in range(5, 11)),
    *table("w1", 1, 0, 2, 1, 60, age=70, sex="M"),
    *table("w2", 8, 0, 3, 0, 60),
]


@pytest.fixture
def listed(sqlite_site):
    watching(sqlite_site)
    deliver(sqlite_site, "1.csv", [BLANK | row for row in ROWS])
    return sqlite_site


def ids(response):
    return texts(response, "//table[@class='cases']/tbody/tr/th")


def test_the_command_and_the_route_give_the_same_cases(listed):
    cases = listed.json("cases", "rash")
    assert [one["id"] for one in cases] == [f"p{n}" for n in range(1, 11)]
    assert cases[0] | {"received": None} == cases[0] | {
        "received": None,
        "age": 34,
        "sex": "female",
        "serious": True,
        "outcomes": ["death"],
        "products": ["vax", "=aspirin"],
        "events": ["rash", "<b>itch"],
        "days_to_onset": 3,
        "dose": 2,
        "duplicate_of": None,
    }
    assert (cases[0]["received"], cases[1]["duplicate_of"]) == (str(day(1)), "p1")
    assert len(listed.json("cases", "rash", "--look", 1)) == 4
    assert "10 cases. Likely duplicates: 1. With no patient details: 1." in (
        listed.cli("cases", "rash").stdout
    )
    assert "no look 9" in listed.cli("cases", "rash", "--look", 9, status=2).output
    with listed.serve() as client:
        reply = client.get("/api/cases?watch=rash&limit=3&offset=1")
        assert (reply.json(), reply.headers["X-Total-Count"]) == (cases[1:4], "10")
        assert client.get("/api/cases?watch=nope").status_code == 404


def test_a_watch_on_count_rows_has_no_cases(sqlite_site):
    sqlite_site.once()
    assert "has count rows" in sqlite_site.cli("cases", "h1n1", status=2).output


def test_the_listing_sorts_filters_and_exports(listed):
    with listed.serve() as client:

        def get(query):
            return client.get(f"/cases?id=rash&{query}")

        by_age = ["p3", *(f"p{n}" for n in range(5, 11)), "p1", "p2"]
        assert ids(get("sort=age")) == [*by_age, "p4"]
        assert ids(get("sort=-age")) == [*by_age[::-1], "p4"]
        chosen = {"show=no-details": "p4", "show=duplicates": "p2", "outcome=death": "p1"}
        for query, id_ in (chosen | {"sex=male": "p3", "q=ASPIRIN": "p1"}).items():
            assert ids(get(query)) == [id_]
        assert texts(get("q=p1&sort=id"), "//table[@class='cases']/tbody/tr")[0] == (
            "p1 2021-01-05 34 Female Death 2 3 =aspirin <b>itch"
        )
        (row,) = csv.DictReader(io.StringIO(get("outcome=death&format=csv").text.lstrip("\ufeff")))
        assert (row["id"], row["outcomes"], row["events"]) == ("p1", "death", "rash; <b>itch")
        sheet = openpyxl.load_workbook(io.BytesIO(get("sort=age&format=xlsx").content)).active
        assert [cell.value for cell in sheet["A"]] == ["id", *by_age, "p4"]
        assert get("sort=colour").status_code == 422


def test_summaries_stand_beside_the_comparators_at_a_look_and_today(listed):
    with listed.serve() as client:
        today, then = client.get("/cases?id=rash"), client.get("/cases?id=rash&look=1")
    assert texts(today, "(//table)[1]//thead//small") == ["10", "1", "5"]
    assert texts(then, "(//table)[1]//thead//small") == ["4", "1", "2"]
    assert texts(today, "//tr[normalize-space(th) = '65 to 74']") == ["65 to 74 0 0% 1 100% 2 40%"]
    assert texts(today, "//tr[normalize-space(th) = 'Death']") == ["Death 1 10% 0 0% 0 0%"]
    assert texts(today, "//figure/h3") == ["New cases", "Days to onset"]
    assert "2021-01-11" in texts(today, "//figure")[0]


def test_doses_give_a_rate(sqlite_site):
    design = {
        "type": "expected",
        "risk_window": [0, 7],
        "rate": 1,
        "per": 1000,
        "rate_unit": "dose",
    }
    feeds = {"reports": feed("inbox"), "doses": feed("doses", records="exposure")}
    watching(sqlite_site, design, feeds)
    doses = [{"period": day(n), "product": "vax", "doses": 1000} for n in range(-3, 2)]
    sqlite_site.drop("doses.csv", doses, "doses")
    deliver(sqlite_site, "1.csv", [case(f"p{n}", 1, given=-n, onset=0) for n in range(3)])
    with sqlite_site.serve() as client:
        assert "600 per million, of 5,000 doses from 2021-01-01" in words(
            client.get("/cases?id=rash")
        )


def test_a_cases_page_has_its_versions_and_rulings(listed):
    deliver(listed, "2.csv", [case("p3", 3, event="rash;fever", version=2, age=0.75)])
    listed.cli("rule-out", "reports", "p3", "--event", "rash", "--why", "eczema")
    with listed.serve() as client:
        page = client.get("/case?feed=reports&id=p3")
        assert client.get("/case?feed=reports&id=nobody").status_code == 404
    assert texts(page, "//ol/li/strong") == ["Ruled out: rash", "Version 2", "Version 1"]
    assert texts(page, "//dt[. = 'Age ']/following-sibling::dd[1]") == ["9 months"] * 2 + [
        "6 months"
    ]


PRIVATE = ["/cases?id=rash", "/cases?id=rash&format=csv", "/case?feed=reports&id=p1"]
PRIVATE += ["/api/cases?watch=rash"]


@pytest.mark.parametrize(
    ("http", "headers"),
    [({"public_url": "https://safety.example.org"}, {}), ({}, {"X-Forwarded-For": "192.0.2.1"})],
)
def test_cases_need_a_token_once_a_proxy_may_have_passed_the_request_on(listed, http, headers):
    listed.configure(http={"listen": "127.0.0.1:0"} | http)
    with listed.serve(headers=headers) as client:
        assert [client.get(address).status_code for address in PRIVATE] == [401] * 4
        look = client.get("/look?analysis=1&look=1")
        assert (look.status_code, "p1" in look.text) == (200, False)
    listed.configure(http=HTTP | http)
    with listed.serve(headers=headers | bearer(READ_TOKEN)) as client:
        assert [client.get(address).status_code for address in PRIVATE] == [200] * 4


def mailed(site, rows, **settings):
    with SmtpServer() as smtp:
        site.settings["notifiers"] = {"mail": email(smtp, types=["signal.raised"], **settings)}
        watching(site)
        deliver(site, "1.csv", [BLANK | row for row in rows])
        return smtp.wait_for(1)[0].text


def test_the_email_and_the_card_give_todays_count_and_the_email_a_summary(sqlite_site):
    text = mailed(sqlite_site, ROWS)
    today = "Today, with data up to period 2021-W02: 10 reports against"
    assert text.startswith("4 reports against")
    assert today in text
    assert (
        "Of 10 reports: 7 female, under 3 male, nearly all aged 18 to 44 (the commonest band)"
        in text
    )
    assert "Among them: under 3 serious, under 3 died, 0 in hospital, under 3 likely" in text
    assert not any(detail in text for detail in ("p1", "aspirin", "A-1234"))
    with sqlite_site.serve() as client:
        assert today in texts(client.get("/watch?id=rash"), "//section[@id='signal-1']")[0]


@pytest.mark.parametrize(
    ("rows", "settings"), [(ROWS[:4] + ROWS[10:], {}), (ROWS, {"mask_below": 5})]
)
def test_few_cases_or_a_masked_notifier_get_no_summary(sqlite_site, rows, settings):
    assert "female" not in mailed(sqlite_site, rows, **settings)


def test_an_erasure_names_linked_cases_and_shows_in_an_earlier_look(listed):
    said = listed.cli("erase", "reports", "p1", "--why", "asked", "--yes").output
    assert 'The case "p2"' in said
    assert said.count("The case ") == 1
    assert "erased since this look" in listed.cli("cases", "rash", "--look", 1).output
    assert "erased" not in listed.cli("cases", "rash").output
    with listed.serve() as client:
        assert "erased since this look" in words(client.get("/cases?id=rash&look=1"))
        assert client.get("/cases?id=rash&sex=F&format=csv").status_code == 422
