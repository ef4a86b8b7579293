"""The case ledger is read in part, and its histograms agree with a count from nothing."""

import random
from collections import Counter

import pytest

from monitor.service.analysis import case_cache, case_changes
from monitor.store.cases import ledger, overlaps, pages
from tests.support.cases import case, deliver, feed, run, table, watching
from tests.support.site import Site

FEEDS = {"reports": feed("inbox"), "second": feed("second")}


@pytest.fixture
def small(monkeypatch):
    """Have a few reports take every way that millions do."""
    monkeypatch.setattr(case_cache, "WORTH_SAVING", 1)
    monkeypatch.setattr(case_cache, "MOST_ROWS", 150)
    monkeypatch.setattr(overlaps, "_FEW", 5)
    for module in ledger, overlaps, case_changes:
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 170)


@pytest.fixture
def rows_read(monkeypatch):
    sizes, read = [], pages.read
    monkeypatch.setattr(pages, "read", lambda *all: sizes.append(len(all[2])) or read(*all))
    return sizes


@pytest.mark.parametrize("seed", range(2))
def test_follow_ups_in_two_feeds_give_the_table_of_a_plain_count(site, small, seed):
    rng, newest = random.Random(seed), {name: {} for name in FEEDS}
    watching(site, feeds=FEEDS)
    for step, size in enumerate([300, 3, 200, 1, 150, 4, 40], 1):
        name, rows = rng.choice(list(FEEDS)), []
        for n in rng.sample(range(400), size):
            what = rng.choice(["vax", "other"]), rng.choice(["rash", "pain", "pain"])
            rows.append(case(f"c{n}", n % 21, *what, version=step))
            newest[name][n] = step, what
        deliver(site, f"{step}.csv", rows, FEEDS[name]["path"][:-2])
        cases = {n: max(own.get(n, (0,)) for own in newest.values()) for n in range(400)}
        cells = Counter(one[1] for one in cases.values() if one[0])
        order = [(product, event) for product in ("vax", "other") for event in ("rash", "pain")]
        assert site.looks()[-1]["two_by_two"] == [cells[key] for key in order]
    assert len(site.json("cases", "rash")) == cells["vax", "rash"]
    site.cli("verify")


def test_after_a_restart_a_follow_up_reads_only_its_own_case(sqlite_site, small, rows_read):
    watching(sqlite_site)
    deliver(sqlite_site, "1.csv", table("w", 1, 50, 200, 200, 550))
    sqlite_site.cli("verify")
    assert sum(rows_read) >= 1000
    rows_read.clear()
    deliver(sqlite_site, "2.csv", [case("w-0", 1, event="pain", version=2)])
    assert sqlite_site.looks()[-1]["two_by_two"] == [49, 201, 200, 550]
    assert sum(rows_read) <= 3


def test_an_erasure_drops_what_was_counted_from_the_case(site, small):
    watching(site)
    deliver(site, "1.csv", table("w", 1, 5, 20, 20, 55))
    assert site.sql("SELECT key FROM case_histograms")
    site.cli("erase", "reports", "w-0", "--why", "asked", "--yes")
    assert not site.sql("SELECT key FROM case_histograms")
    run(site)
    assert site.looks()[-1]["two_by_two"] == [4, 20, 20, 55]


def test_verify_does_not_trust_a_stored_histogram(sqlite_site, small):
    site = sqlite_site
    watching(site)
    deliver(site, "1.csv", table("w", 1, 5, 20, 20, 55))
    stale = site.sql("SELECT key, data FROM case_histograms")
    deliver(site, "2.csv", table("x", 1, 3, 0, 0, 0))
    for key, data in stale:
        site.sql("UPDATE case_histograms SET data = :data WHERE key = :key", key=key, data=data)
    deliver(site, "3.csv", table("y", 1, 1, 0, 0, 0))
    assert "is stored as 6, but the records give 9" in site.cli("verify", status=1).output


@pytest.mark.parametrize(
    "edit",
    ["DELETE FROM case_ids WHERE batch = 1", "UPDATE case_spans SET ended = x''"],
)
def test_verify_checks_the_indexes_against_the_rows(sqlite_site, edit):
    watching(sqlite_site)
    deliver(sqlite_site, "1.csv", table("w", 1, 5, 20, 20, 55))
    deliver(sqlite_site, "2.csv", [case("w-0", 1, version=2)])
    sqlite_site.cli("verify")
    sqlite_site.sql(edit)
    assert "The index of case reports" in sqlite_site.cli("verify", status=1).output


def test_a_backup_restores_the_cases_and_goes_on(site, small, postgres, tmp_path):
    watching(site)
    deliver(site, "1.csv", table("w", 1, 5, 100, 100, 55))
    deliver(site, "2.csv", [case("w-0", 1, event="pain"), case("w-1", 1)])
    site.cli("backup", tmp_path / "backup.db")
    other = Site(tmp_path / "other", postgres.new_database())
    watching(other)
    other.cli("restore", tmp_path / "backup.db")
    assert other.json("cases", "rash") == site.json("cases", "rash")
    deliver(other, "3.csv", [case("w-0", 1)])
    assert other.looks()[-1]["two_by_two"] == [5, 100, 100, 55]
    other.cli("verify")
