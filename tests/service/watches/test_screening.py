import pytest

from monitor.service.watches import screening
from tests.support.families import E_VALUE, MAXSPRT, entry, family, feed, rows, signalled, standings


def screen(events="*", method=MAXSPRT, **changes):
    return {"s": entry(events, method, **{"product": None, "products": "*"} | changes)}


def starts(site):
    return dict(site.sql("SELECT watch, start_batch FROM analyses WHERE active ORDER BY id"))


def test_each_pair_starts_at_the_batch_that_brings_it_and_looks_as_a_listed_one_would(site):
    listed = entry(["a"], MAXSPRT | {"alpha": 0.005}, family=None)
    site.configure(families=family(10), watches=screen() | {"listed": listed})
    feed(site, rows(1, b=4, a=0), rows(2, product=" VAX", A=30) + rows(2, product="drug", a=5))
    site.once()
    assert starts(site) == {"listed/vax/a": 0, "s/vax/a": 1, "s/vax/b": 1, "s/drug/a": 2}
    screened, alone = ([lk | {"watch": ""} for lk in site.looks(w)] for w in ("s/vax/a", "listed"))
    assert screened == alone
    assert standings(site)["s/vax/a"] == "signal"
    assert site.json("status")["screens"] == [
        {"screen": "s", "family": "all", "pairs": 3, "signals": 1, "left_out": 0}
    ]
    site.cli("verify")


def test_a_screen_takes_up_what_the_ledger_has_and_what_it_missed(site):
    feed(site, rows(1, a=5))
    site.configure(families=family(10), watches=screen())
    site.once()
    site.configure(watches={})
    feed(site, rows(2, a=5, b=5))
    assert starts(site) == {}
    site.configure(watches=screen())
    site.once()
    assert [(lk["watch"], lk["period"]) for lk in site.looks()] == [
        ("s/vax/a", "1"),
        ("s/vax/a", "2"),
        ("s/vax/b", "2"),
    ]
    site.cli("verify")


def test_one_side_can_be_listed_and_defined(site):
    site.configure(families=family(10), definitions={"gbs": ["g1", "g2"]}, watches=screen(["gbs"]))
    feed(site, rows(1, g1=2, g2=3, other=50))
    assert [(lk["watch"], lk["cases"]) for lk in site.looks()] == [("s/vax/gbs", 5)]


def test_names_that_spell_the_same_id_stay_apart(site):
    site.configure(families=family(10), watches=screen())
    feed(site, rows(1, product="x/y", z=1) + rows(1, product="x", **{"y/z": 2}))
    site.once()
    assert {lk["watch"]: lk["cases"] for lk in site.looks()} == {"s/x/y/z": 2, "s/x/y/z (2)": 1}


def test_a_full_screen_says_so_once_and_a_larger_family_mends_it(site):
    site.configure(families=family(2), watches=screen())
    feed(site, rows(1, c=50, b=5, a=5), rows(1, d=5))
    assert list(starts(site)) == ["s/vax/a", "s/vax/b"]
    (notice,) = site.alerts("screen.full")
    assert '"vax" with "c"' in notice["reason"]
    assert "no room for 2 pairs" in site.cli("check").stdout
    site.configure(families={"more": {"capacity": 9}}, watches=screen(family="more", version=2))
    assert site.once().bad_input == []
    assert signalled(site) == [("c", 1)]
    assert site.json("status")["troubles"] == []
    site.cli("verify")


def test_a_screen_with_no_family_has_a_limit_too(sqlite_site, monkeypatch):
    monkeypatch.setattr(screening, "MOST_PAIRS", 1)
    sqlite_site.configure(watches=screen(family=None))
    feed(sqlite_site, rows(1, a=5, b=5))
    assert len(starts(sqlite_site)) == len(sqlite_site.alerts("screen.full")) == 1


def test_a_changed_screen_is_refused_and_goes_on_as_it_was_stored(site):
    site.configure(families=family(10), watches=screen())
    feed(site, rows(1, a=5))
    site.configure(watches=screen(method=MAXSPRT | {"horizon": 5}))
    (refusal,) = feed(site, rows(1, b=5)).bad_input
    assert "changing its methods" in str(refusal)
    assert standings(site) == {"s/vax/a": "watching", "s/vax/b": "watching"}


def test_a_new_pairs_rows_are_checked_and_a_bad_batch_starts_nothing(site):
    site.configure(families=family(10), watches=screen())
    (error,) = feed(site, [{"period": 1, "product": "vax", "event": "a", "cases": 1}]).bad_input
    assert (error.line, error.column) == (2, "expected")
    assert starts(site) == {}
    feed(site, rows(1, b=5))
    assert list(starts(site)) == ["s/vax/b"]


def test_a_false_discovery_screen_decides_on_new_pairs_with_the_batch_that_brings_them(site):
    site.configure(families=family(100, "false-discovery"), watches=screen(method=E_VALUE))
    feed(site, rows(1, a=17), rows(2, a=0, b=17))
    assert signalled(site) == []
    feed(site, rows(2, c=17))
    assert signalled(site) == [("b", 1), ("c", 1)]
    site.cli("verify")


@pytest.mark.parametrize("zeros", [0, 1])
def test_a_feed_that_leaves_out_rows_with_no_cases_is_told_of(sqlite_site, zeros):
    sqlite_site.configure(families=family(100), watches=screen())
    cases = {f"e{n}": int(n >= zeros) for n in range(25)}
    feed(sqlite_site, rows(1, 0.2, **cases), rows(2, 0.2, **cases))
    assert len(sqlite_site.alerts("design.biased")) == 1 - zeros


def reports(first_id, received, *pairs):
    return [
        {"id": number, "received": received, "product": product, "event": event}
        for number, (product, event) in enumerate(pairs, first_id)
    ]


CASE_FEEDS = {"weekly": {"type": "files", "path": "inbox/*", "every": "1s", "records": "cases"}}


def test_case_reports_pair_every_product_with_every_event_and_count_from_the_start(site):
    listed = entry(["rash"], MAXSPRT | {"alpha": 0.005}, family=None, design="reports")
    watches = screen(design="reports", min_reports=2) | {"listed": listed}
    site.configure(feeds=CASE_FEEDS, families=family(10), watches=watches)
    feed(site, reports(0, "2024-01-03", *[("vax", "fever")] * 5, ("drug", "rash")))
    assert list(starts(site)) == ["listed/vax/rash", "s/vax/fever"]
    feed(site, reports(10, "2024-01-10", ("drug", "rash"), ("vax", "fever"), ("rare", "odd")))
    site.once()
    assert list(starts(site))[2:] == ["s/drug/fever", "s/vax/rash", "s/drug/rash"]
    screened, alone = (site.looks(watch)[-1] for watch in ("s/vax/rash", "listed"))
    assert screened["cases"] == 0
    assert screened["expected"] == alone["expected"] == pytest.approx(5 / 6 + 1 / 3)
    site.cli("verify")


def test_a_screen_of_case_reports_refuses_a_design_that_its_selection_would_bias(sqlite_site):
    doses = {"type": "files", "path": "doses/*", "every": "1s", "records": "exposure"}
    watches = screen(feed=["weekly", "doses"], design={"type": "expected", "rate": 1})
    sqlite_site.configure(feeds=CASE_FEEDS | {"doses": doses}, families=family(10), watches=watches)
    assert "only the names that have had a case" in sqlite_site.cli("check", status=2).stderr
