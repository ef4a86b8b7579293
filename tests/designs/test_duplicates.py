"""Likely duplicates are counted and flagged, and a signal says whether it rests on them."""

import shutil

import pytest

from tests.support import families
from tests.support.cases import METHODS, case, deliver, run, table, watching

WHOLE = {"age": 40, "sex": "F", "onset": -2, "site": "north"}
OTHERS = [row | {"numbers": ""} for row in table("w", 1, 0, 2, 1, 60)]


def repeats(site, *reports):
    watching(site)
    rows = [case(f"c{n}", 1, **{"numbers": ""} | one) for n, one in enumerate(reports)]
    deliver(site, "1.csv", rows + OTHERS)
    found = [one["duplicate_of"] for one in site.json("cases", "rash")]
    look = site.looks()[-1]
    assert (look["cases"], look["likely_duplicates"]) == (len(reports), sum(map(bool, found)))
    return found


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        ({"numbers": "NO-FIRM-17"}, {"numbers": "EU-9999;no firm 17"}, True),
        ({"numbers": "A-1234", "age": 40.5}, {"numbers": "A-1234", "age": 40, "sex": "M"}, True),
        ({"numbers": "A-1234", "sex": "F"}, {"numbers": "A-1234", "sex": "M"}, False),
        ({"numbers": "A-1234", "age": 30}, {"numbers": "A-1234", "age": 2}, False),
        ({"numbers": "Not provided"}, {"numbers": "Not provided"}, False),
        (WHOLE | {"event": "rash;itch"}, WHOLE | {"event": "Itch;rash"}, True),
        *((WHOLE | {key: ""}, WHOLE | {key: ""}, False) for key in ("age", "sex", "site")),
        ({"age": 40, "sex": "F", "site": "north"},) * 2 + (False,),
        *(
            (WHOLE, WHOLE | change, False)
            for change in ({"age": 41}, {"onset": -1}, {"site": "south"}, {"product": "vax;b"})
        ),
    ],
)
def test_which_reports_are_alike(sqlite_site, first, second, alike):
    assert repeats(sqlite_site, first, second) == [None, "c0" if alike else None]


def test_a_mother_and_her_child_under_one_number_each_have_their_own_duplicate(sqlite_site):
    mother, child = ({"numbers": "A-1234", "age": age} for age in (30, 0))
    assert repeats(sqlite_site, mother, child, child, mother) == [None, None, "c1", "c0"]


@pytest.mark.parametrize(("distinct", "stands"), [(0, False), (5, True)])
def test_a_signal_says_whether_it_stands_without_them(site, distinct, stands):
    found = repeats(site, *[WHOLE] * 4, *[{}] * distinct)
    assert found[:4] == [None, "c0", "c0", "c0"]
    (signal,) = site.alerts("signal.raised")
    assert (signal["likely_duplicates"], signal["stands_without_duplicates"]) == (3, stands)
    assert ("would still be raised" if stands else "would be no signal") in signal["caveats"][0]

    for id_ in "c1", "c2", "c3":
        site.cli("rule-out", "reports", id_, "--why", "a duplicate")
    run(site)
    assert site.looks()[-1]["likely_duplicates"] == 0
    assert bool(site.alerts("signal.revised")) != stands
    site.cli("verify")


def test_a_familys_signal_says_so_too(sqlite_site):
    site = sqlite_site
    site.settings["families"] = families.family(1, "false-discovery")
    watching(site, family="all", methods={"e": families.E_VALUE})
    rows = [case(f"c{n}", 1, **WHOLE) for n in range(12)]
    deliver(site, "1.csv", rows + table("w", 1, 0, 2, 1, 60))
    assert site.alerts("signal.raised")[0]["stands_without_duplicates"] is False


def test_vaers_has_250_surplus_reports_from_1990_to_2006(sqlite_site, shared_data):
    """A plain count by the csv module, with AGE_YRS or else CAGE_YR and in one letter case.

    One of the 203,446 reports names no event.
    """
    site, every = sqlite_site, {"patterns": ["*"]}
    for path in (shared_data / "vaers" / "1990-2006").glob("*.zip"):
        shutil.copy(path, site.folder / "inbox")
    watch = {"product": "all", "event": "all", "feed": "vaers", "design": "reports"}
    site.configure(
        definitions={"all": every},
        feeds={"vaers": {"type": "files", "format": "vaers", "path": "inbox/*"}},
        watches={"all": watch | {"methods": METHODS, "period": "quarter"}},
    )
    run(site)
    look = site.looks()[-1]
    assert (look["cases"], look["likely_duplicates"]) == (203_445, 250)
