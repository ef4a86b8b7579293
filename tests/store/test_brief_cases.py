"""Case reports that release 0.1.0 stored, which lack the fields that it did not keep.

That release wrote `brief/store.db.gz`, from the zips beside it. They are those of `made_up_vaers`:
2020, 2021, and 2021 again with its sixth case recoded. Then 202004 was ruled out and 202005 erased.
"""

import gzip
from pathlib import Path

import pytest

from tests.support.cases import reasons, run
from tests.support.made_up_vaers import FEEDS, WATCH, year

FOLDER = Path(__file__).parent / "brief"
CASES = ["202001", "202002", "202003", "202006", "202101", "202102", "202103", "202104", "202105"]


def opened(site):
    site.configure(feeds=FEEDS, watches={"rash": WATCH})
    store = site.folder / "aemonitor.db"
    store.write_bytes(gzip.decompress((FOLDER / "store.db.gz").read_bytes()))
    if site.settings["database"].startswith("postgresql"):
        site.cli("restore", store)
    run(site)
    return site


def put_back(site, *names):
    for name in names or ("1.zip", "2.zip", "3.zip"):
        site.drop(name, (FOLDER / name).read_bytes())
    run(site)


def field(site, name, watch="rash"):
    return {case["id"]: case[name] for case in site.json("cases", watch)}


def test_fields_are_unknown_until_the_same_files_fill_them_in_with_no_revision(site):
    opened(site).cli("verify")
    looks, alerts = site.looks(), site.alerts()
    for name in "outcomes", "lot", "country":
        assert field(site, name) == dict.fromkeys(CASES)
    for _ in range(2):
        put_back(site)
        filling = [one for one in site.json("batches") if one["name"].startswith("filling in")]
        assert sorted((one["new"], one["revised"], one.get("filled", 0)) for one in filling) == [
            (0, 0, 0),  # the first download of 2021, which the second has replaced
            (0, 0, 39),
            (0, 0, 40),
        ]
    assert field(site, "country") == dict.fromkeys(CASES, "US")
    assert field(site, "outcomes") == dict.fromkeys(CASES, []) | {  # noqa: RUF024
        "202001": ["death"],
        "202101": ["death"],
        "202002": ["hospital"],
        "202102": ["hospital"],
    }
    assert (site.looks(), site.alerts()) == (looks, alerts)
    site.cli("verify")


def test_an_old_file_alone_does_not_undo_the_download_that_followed_it(sqlite_site):
    put_back(opened(sqlite_site), "2.zip")
    assert field(sqlite_site, "lot") == dict.fromkeys(CASES)


def test_a_new_download_fills_in_the_same_reports_and_revises_only_what_it_changes(sqlite_site):
    site = opened(sqlite_site)
    site.drop("4.zip", year(2021, recoded=(5, 6), reports=41))
    run(site)
    batch = next(one for one in site.json("batches") if one["name"] == "inbox/4.zip")
    assert [batch[key] for key in ("new", "revised", "filled", "unchanged")] == [1, 1, 39, 39]
    assert field(site, "lot")["202101"] == "LOT1"
    site.cli("verify")


def test_a_filter_on_a_field_that_was_not_kept_says_so_and_counts_once_it_is_filled(sqlite_site):
    site = opened(sqlite_site)
    site.configure(watches={"rash": WATCH, "deaths": WATCH | {"filter": {"outcome": "death"}}})
    run(site)
    assert "stored before aemonitor kept their outcome" in reasons(site)
    put_back(site)
    assert site.looks("deaths")[-1]["cases"] == 2
    assert not any(watch["doubts"] for watch in site.json("status")["watches"])
    site.cli("verify")


@pytest.mark.parametrize("filled", [False, True])
def test_voiding_erasing_and_reinstating_reach_the_old_rows(sqlite_site, filled):
    site = opened(sqlite_site)
    if filled:
        put_back(site)
    third = next(one["batch"] for one in site.json("batches") if one["name"] == "inbox/3.zip")
    site.cli("void", third, "--why", "the wrong download")
    site.cli("rule-out", "vaers", "202004", "--undo", "--why", "it was a rash")
    site.cli("erase", "vaers", "202101", "--why", "asked", "--yes")
    run(site)
    assert set(field(site, "id")) == {*CASES, "202106", "202004"} - {"202101"}
    assert site.looks()[-1]["cases"] == 10
    assert "202101" not in repr(site.sql("SELECT ids FROM case_blocks"))
    site.cli("verify")
