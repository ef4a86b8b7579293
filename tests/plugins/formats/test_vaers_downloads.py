"""Which of several VAERS downloads, and which of their reports, a watch counts."""

import pytest

from monitor.plugin import IncompleteError
from monitor_plugins.formats.vaers import VaersFormat
from tests.support.cases import day, reasons, run, watching
from tests.support.readings import Readings, documents, zipped

FEED = {"f": {"type": "files", "format": "vaers", "path": "inbox/*"}}


def files(ids, name="2021", order=1, uncoded=()):
    """Report N is received on day N. Even ones have both the vaccine and the event."""
    tables = {
        "DATA": ["VAERS_ID,RECVDATE,ORDER", *(f"{n},{day(n):%m/%d/%Y},{order}" for n in ids)],
        "VAX": ["VAERS_ID,VAX_TYPE,ORDER", *(f"{n},{'X' * (n % 2)}VAX,{order}" for n in ids)],
        "SYMPTOMS": ["VAERS_ID,SYMPTOM1,ORDER"],
    }
    tables["SYMPTOMS"] += (
        f"{n},{['Rash', 'Pain'][n % 2]},{order}" for n in ids if n not in uncoded
    )
    return {f"{name}VAERS{table}.csv": "\n".join(rows) + "\n" for table, rows in tables.items()}


def cases_after(site, *downloads, **watch):
    watching(site, feeds=FEED, period="quarter", **watch)
    for number, download in enumerate(downloads):
        site.drop(f"{number}.zip", zipped(download))
        run(site)
    assert site.json("verify")["ok"]
    return site.looks()[-1]["cases"]


@pytest.mark.parametrize(
    ("second", "cases", "said"),
    [
        (range(1, 37), 20, "older download"),
        ([], 20, "is empty"),
        (range(31, 45), 22, "lacks 75% of the reports"),
        (range(5, 41), 20, "lacks 10%"),
        (range(2, 40), 19, ""),  # a few were taken out, the last among them
        (range(1, 61), 30, ""),
    ],
    ids=["older", "empty", "partial", "cut", "cleaned", "newer"],
)
def test_only_a_set_that_is_about_as_full_replaces_the_stored_one(site, second, cases, said):
    assert cases_after(site, files(range(1, 41)), files(second)) == cases
    assert said in reasons(site)
    assert ("replaced nothing" in reasons(site)) == bool(said)


def test_a_lesser_set_is_taken_once_the_fuller_one_is_void(sqlite_site):
    cases_after(sqlite_site, files(range(1, 41)))
    sqlite_site.cli("void", 1, "--why", "test data")
    sqlite_site.drop("again.zip", zipped(files(range(1, 11))))
    run(sqlite_site)
    assert sqlite_site.looks()[-1]["cases"] == 5


def test_a_later_report_counts_only_with_the_first_of_its_case(sqlite_site):
    later = files(range(1, 7), "2022", order=2)
    assert cases_after(sqlite_site, later, files(range(11, 15), "2023")) == 2
    sqlite_site.drop("first.zip", zipped(files(range(1, 5))))
    run(sqlite_site)
    assert sqlite_site.looks()[-1]["cases"] == 4


@pytest.mark.parametrize(("country", "cases"), [([], 8), ("US", 5), ("United States", 5)])
def test_a_filter_keeps_foreign_reports_out(sqlite_site, country, cases):
    both = files(range(1, 11)) | files(range(11, 17), "NonDomestic")
    assert cases_after(sqlite_site, both, filter={"country": country}) == cases


def test_a_country_that_is_none_is_refused(sqlite_site):
    watching(sqlite_site, feeds=FEED, filter={"country": "USAA"})
    assert '"USAA" is no country' in sqlite_site.cli("check", status=2).stderr


def test_a_few_reports_with_no_terms_are_kept():
    read = Readings(VaersFormat(), documents(files(range(1, 301), uncoded=(7, 150, 299))))
    assert [one.id for one in read.reports if not one.events] == ["7", "150", "299"]


@pytest.mark.parametrize("uncoded", [(300,), range(1, 300, 20)], ids=["the last", "many"])
def test_symptoms_from_another_download_are_still_waited_for(uncoded):
    with pytest.raises(IncompleteError, match="different downloads"):
        Readings(VaersFormat(), documents(files(range(1, 301), uncoded=uncoded)))


def against_doses(site, doses, **watch):
    feeds = FEED | {"doses": {"type": "files", "path": "doses/*", "records": "exposure"}}
    design = {"type": "expected", "rate": 1, "per": 100, "rate_unit": "dose", "risk_window": [0, 0]}
    watching(site, design, feeds, period="quarter", **watch)
    site.drop("all.zip", zipped(files(range(1, 11)) | files(range(11, 17), "NonDomestic")))
    for number, (name, amount) in enumerate(doses.items()):
        site.drop(
            f"{number}.csv", [{"period": "2021-Q1", "product": name, "doses": amount}], "doses"
        )
        run(site)
    assert site.json("verify")["ok"]
    return site.looks()[-1]


@pytest.mark.parametrize("country", [[], "US"])
def test_foreign_cases_against_doses_are_told(sqlite_site, country):
    against_doses(sqlite_site, {"vax": 700}, filter={"country": country})
    assert ("the same country" in reasons(sqlite_site)) == (not country)


@pytest.mark.parametrize("doses", [{"Ours": 700}, {"Ours": 900, "vax": 700}])
def test_doses_named_after_a_definition_serve_where_its_terms_have_none(sqlite_site, doses):
    sqlite_site.configure(definitions={"ours": ["vax"]})
    assert against_doses(sqlite_site, doses, product="ours")["expected"] == pytest.approx(7)
