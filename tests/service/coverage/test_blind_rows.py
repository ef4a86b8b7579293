"""Count and exposure rows that stop, or never match, and quiet ones that only seem to."""

from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.cases import METHODS, day
from tests.support.coverage import blind, causes, said

FEED = {"type": "files", "path": "inbox/*"}
DOSES = {"type": "files", "path": "doses/*", "records": "exposure"}
PER_DOSE = {"type": "expected", "rate": 1, "per": 1000, "rate_unit": "dose"}


def watching(site, *products, design=None, feeds=None, **more):
    common = {"event": "rash", "design": design or {"type": "controls", "ratio": 1}}
    feeds = feeds or {"f": FEED}
    (site.folder / "doses").mkdir(exist_ok=True)
    common |= {"feed": list(feeds), "methods": METHODS, **more}
    site.configure(feeds=feeds, watches={name: {"product": name, **common} for name in products})


def row(period, product, cases=2, stratum="", event="rash", **more):
    fields = {"period": period, "product": product, "event": event, "stratum": stratum}
    return fields | {"cases": cases} | (more or {"controls": cases})


def send(site, rows, folder="inbox"):
    site.drop(f"{len(list((site.folder / folder).iterdir()))}.csv", rows, folder)
    result = site.once()
    assert (result.failures, result.bad_input) == ([], [])


def weeks(first, last, *products, **more):
    return [row(n, one, **more) for n in range(first, last + 1) for one in products]


def test_a_renamed_product_is_told_once_with_its_new_name_and_recovers(site):
    watching(site, "Other", "Vaxol")
    send(site, weeks(1, 5, "Other", "Vaxol"))
    for week in range(6, 11):
        send(site, weeks(week, week, "Other", "Vaxol 2026 formula"))
    assert blind(site) == [("stopped", ["Vaxol"])]
    assert '"Vaxol 2026 formula"' in said(site)
    assert site.json("status")["feeds"][0]["unmatched"][0]["nearest"]["watch"] == "Vaxol"
    assert causes(site) == {"Vaxol": ["stopped"]}
    assert [one["type"] for one in site.json("status")["troubles"]] == ["watch.blind"]

    send(site, weeks(6, 10, "Vaxol"))
    assert (causes(site), site.json("status")["troubles"]) == ({}, [])
    assert [one["watches"] for one in site.alerts("watch.recovered")] == [["Vaxol"]]


PERIODS = {
    "numbers": lambda n: n,
    "weeks": lambda n: "{}-W{:02}".format(*day(7 * n).isocalendar()),
    "weeks by a date": lambda n: day(7 * n),
    "months": lambda n: f"{2015 + n // 12}-{n % 12 + 1:02}",
    "months by a date": lambda n: date(2015 + n // 12, n % 12 + 1, 1),
    "year and week as a number": lambda n: 202000 + 100 * ((n + 43) // 52) + (n + 43) % 52 + 1,
}


@pytest.mark.parametrize("period", PERIODS.values(), ids=PERIODS)
def test_rows_have_stopped_after_three_missed_periods_and_stay_so(sqlite_site, period):
    def some(first, last, *products):
        return [one | {"period": period(one["period"])} for one in weeks(first, last, *products)]

    watching(sqlite_site, "A", "B")
    send(sqlite_site, [*some(1, 8, "A", "B"), *some(9, 10, "A"), row(period(9), "C", 0)])
    assert blind(sqlite_site) == []
    send(sqlite_site, some(11, 11, "A"))
    assert blind(sqlite_site) == [("stopped", ["B"])]
    send(sqlite_site, some(12, 50, "A"))
    assert (len(blind(sqlite_site)), causes(sqlite_site)) == (1, {"B": ["stopped"]})


def test_an_old_name_that_goes_on_with_zeros_beside_its_new_one_is_told(sqlite_site):
    watching(sqlite_site, "Vaxol")
    send(sqlite_site, weeks(1, 8, "Vaxol"))
    send(sqlite_site, [*weeks(9, 12, "Vaxol", cases=0), *weeks(9, 12, "Vaxol (new)")])
    assert blind(sqlite_site) == [("stopped", ["Vaxol"])]


def test_a_like_named_product_that_comes_beside_the_watched_one_is_not(sqlite_site):
    watching(sqlite_site, "Vaxol")
    send(sqlite_site, [*weeks(1, 12, "Vaxol"), *weeks(9, 12, "Vaxol Junior")])
    assert blind(sqlite_site) == []


def test_one_site_that_stops_makes_one_notice_for_all_watches_and_lapses(site):
    watching(site, "A", "B", "C")
    north, south = (weeks(1, n, "A", "B", "C", stratum=s) for s, n in [("north", 12), ("s", 6)])
    send(site, [*north, *south])
    assert blind(site) == [("stopped", ["A", "B", "C"])]
    assert said(site).count('the stratum "s" after period 6') == 1
    send(site, weeks(13, 20, "A", "B", "C", stratum="north"))
    assert causes(site) == {}


def test_a_stratum_that_was_renamed_or_has_closed_is_not_told(sqlite_site):
    watching(sqlite_site, "A", "B", design="expected")
    rows = [
        *weeks(1, 20, "A", "B", stratum="north", expected=2),
        *weeks(1, 12, "A", "B", stratum="south", cases=4, expected=4),
        *weeks(13, 20, "A", stratum="south-east", cases=4, expected=4),
        row(13, "B", 0, "south", expected=0),
    ]
    send(sqlite_site, rows)
    assert blind(sqlite_site) == []


def test_a_site_that_is_always_late_is_learnt(sqlite_site):
    watching(sqlite_site, "A")
    for week in range(1, 14):
        late = weeks(week - 4, week - 4, "A", stratum="far", cases=week % 2) if week > 4 else []
        send(sqlite_site, [*weeks(week, week, "A", stratum="near"), *late])
        assert week < 6 or causes(sqlite_site) == {}


@pytest.mark.parametrize("zeros", [True, False])
def test_rare_events_raise_nothing_whether_or_not_their_zeros_are_sent(sqlite_site, zeros):
    random, events = np.random.default_rng(1), [f"event {n}" for n in range(30)]
    watching(sqlite_site, "A", event=None, events=events)
    del sqlite_site.settings["watches"]["A"]["event"]
    sqlite_site.configure()
    means = np.geomspace(0.001, 3, len(events))
    for first in range(1, 60, 5):
        rows = [
            row(week, "A", int(cases), event=event, controls=int(controls))
            for week in range(first, first + 5)
            for event, (cases, controls) in zip(events, random.poisson([means] * 2).T, strict=True)
            if zeros or cases + controls
        ]
        send(sqlite_site, rows)
    assert blind(sqlite_site) == []


@pytest.mark.parametrize(
    ("product", "event", "periods", "hint"),
    [
        ("Vaxoll", "rash", 1, '"Vaxoll" with "rash", which no watch counts'),
        ("VAXOL (Acme)", "rash", 1, '"VAXOL (Acme)"'),
        ("Vaxol", "rash.", 1, '"rash."'),
        ("Something else", "rash", 3, 'no row with the product "Vaxol"'),
        ("Vaxol", "R21", 3, 'no row with the event "rash"'),
    ],
)
def test_names_that_match_nothing_are_told(sqlite_site, product, event, periods, hint):
    watching(sqlite_site, "Vaxol")
    send(sqlite_site, weeks(1, periods, product, event=event))
    assert blind(sqlite_site) == [("names", ["Vaxol"])]
    assert hint in said(sqlite_site)


def test_a_product_whose_first_file_comes_after_that_of_another_is_not(sqlite_site):
    watching(sqlite_site, "Vaccine A", "Vaccine B")
    for product in "Vaccine A", "Vaccine B":
        send(sqlite_site, weeks(1, 1, product))
    assert blind(sqlite_site) == []


def test_a_mistyped_year_or_a_voided_batch_makes_nothing_look_late(sqlite_site):
    watching(sqlite_site, "A", "B")
    send(sqlite_site, [row(day(7 * n), one, n % 2) for n in range(8) for one in "AB"])
    send(sqlite_site, [row(day(7 * n + 36500), "A") for n in range(8, 12)])
    assert blind(sqlite_site) == []
    send(sqlite_site, [row(day(7 * n), "A") for n in range(8, 12)])
    assert causes(sqlite_site) == {"B": ["stopped"]}
    sqlite_site.cli("void", "3", "--why", "sent by mistake")
    sqlite_site.once()
    assert causes(sqlite_site) == {}


def doses(first, last, product="A", amount=2000):
    days = (day(0) + timedelta(n) for n in range(7 * first, 7 * last + 7))
    return [{"period": one, "product": product, "doses": amount / 7} for one in days]


def counted(first, last, cases=2):
    return [row(PERIODS["weeks"](n), "A", cases, note="") for n in range(first, last + 1)]


def test_doses_that_stop_while_the_rows_go_on_are_told_even_with_no_case(site):
    watching(site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    site.drop("first.csv", doses(0, 5), "doses")
    send(site, counted(0, 5))
    send(site, counted(6, 7, 0))
    assert blind(site) == []
    send(site, counted(8, 8, 0))
    assert blind(site) == [("denominator", ["A"])]
    send(site, doses(6, 6, amount=0), "doses")
    send(site, counted(9, 20, 0))
    assert causes(site) == {}


def test_doses_that_always_come_weeks_late_are_learnt(sqlite_site):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    for week in range(5, 11):
        sqlite_site.drop(f"{week}.csv", doses(week - 5, week - 5), "doses")
        send(sqlite_site, counted(0, week, 0))
        assert week < 6 or causes(sqlite_site) == {}


def test_doses_under_another_name_are_told(sqlite_site):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    sqlite_site.drop("first.csv", doses(0, 1, product="Brand"), "doses")
    send(sqlite_site, counted(0, 1))
    assert blind(sqlite_site) == [("denominator", ["A"])]


@pytest.mark.parametrize(
    ("cases", "expected", "told"),
    [
        ([0] * 20, 0.5, False),  # merely rare
        ([0] * 20, 1.0, True),
        ([6] * 20, 10, False),
        ([2] * 20, 10, True),
        ([10] * 17 + [0] * 3, 10, True),
        ([10] * 19 + [0], 10, False),  # the last period may be incomplete
    ],
)
def test_cases_far_below_those_expected_are_told(sqlite_site, cases, expected, told):
    watching(sqlite_site, "A", design="expected")
    send(sqlite_site, [row(n, "A", one, expected=expected) for n, one in enumerate(cases, 1)])
    assert blind(sqlite_site) == [("shortfall", ["A"])] * told
    replayed = sqlite_site.cli("replay", sqlite_site.folder / "inbox/0.csv").output
    assert ("lost in that gap" in replayed) == told


def test_running_totals_that_are_read_as_daily_doses_are_told(sqlite_site):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    totals = [one | {"doses": 300 * n} for n, one in enumerate(doses(0, 3), 1)]
    sqlite_site.drop("first.csv", totals, "doses")
    send(sqlite_site, counted(0, 3))
    assert blind(sqlite_site) == [("shortfall", ["A"])]
    assert "`cumulative: true`" in said(sqlite_site)


@pytest.mark.parametrize(
    ("design", "column"), [({"type": "controls", "ratio": 1}, "controls"), ("expected", "expected")]
)
@pytest.mark.parametrize(("last", "told"), [(5, True), (0.2, False)], ids=["sudden", "tapering"])
def test_rows_that_turn_to_zeros_are_told_if_it_is_sudden(site, design, column, last, told):
    watching(site, "A", design=design)
    sizes = [20] * 6 + [int(last * 4) or 1] + [0] * 4
    send(site, [row(n, "A", size, **{column: size}) for n, size in enumerate(sizes, 1)])
    assert blind(site) == [("stopped", ["A"])] * told


def test_a_rare_event_whose_product_is_renamed_is_told_by_the_new_names_rows(sqlite_site):
    watching(sqlite_site, "Vaxol")
    send(sqlite_site, [*weeks(1, 20, "Other", cases=1), row(3, "Vaxol", 1, controls=0)])
    send(sqlite_site, weeks(21, 23, "Other", "Vaxol XBB"))
    assert blind(sqlite_site) == [("stopped", ["Vaxol"])]


def test_a_term_that_stops_at_every_site_is_named_and_no_site_is_blamed(sqlite_site):
    sqlite_site.configure(definitions={"skin": ["rash", "itch"]})
    watching(sqlite_site, "A", event="skin")
    rows = [
        one
        for site in ("north", "south")
        for event, last in (("rash", 12), ("itch", 7))
        for one in weeks(1, last, "A", stratum=site, event=event)
    ]
    send(sqlite_site, rows)
    assert (said(sqlite_site).count('"A" with "itch"'), "north" in said(sqlite_site)) == (1, False)


def test_doses_of_zero_while_cases_go_on_are_told(sqlite_site):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    sqlite_site.drop("first.csv", doses(0, 5) + doses(6, 9, amount=0), "doses")
    send(sqlite_site, counted(0, 9))
    assert blind(sqlite_site) == [("denominator", ["A"])]


@pytest.mark.parametrize("doses_late", [False, True])
def test_doses_and_cases_that_rise_together_raise_no_signal_whichever_comes_first(
    sqlite_site, doses_late
):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    sqlite_site.drop("first.csv", doses(0, 3, amount=5000), "doses")
    send(sqlite_site, counted(0, 3, 5))
    if doses_late:
        send(sqlite_site, counted(4, 4, 40))
    sqlite_site.drop("second.csv", doses(4, 6, amount=40000), "doses")
    send(sqlite_site, counted(4, 6, 40))
    assert sqlite_site.looks()[-1]["rr"] == pytest.approx(1)
    assert sqlite_site.alerts() == []


@pytest.mark.parametrize(
    "method", [{"delay": 150, "horizon": 200}, {"horizon": 200, "alert": False}]
)
@pytest.mark.parametrize(("cases", "told"), [(1, False), (12, True)])
def test_an_excess_that_no_method_could_tell_of_is_a_blind_spot(sqlite_site, method, cases, told):
    watching(sqlite_site, "A", design="expected", methods={"m": {"type": "maxsprt", **method}})
    sizes = [1] * 60 + [cases]
    send(sqlite_site, [row(n, "A", size, expected=1) for n, size in enumerate(sizes, 1)])
    assert blind(sqlite_site) == [("untested", ["A"])] * told


@pytest.mark.parametrize(
    ("design", "column"), [({"type": "controls", "ratio": 1}, "controls"), ("expected", "expected")]
)
def test_the_row_that_a_notice_advises_closes_a_product(sqlite_site, design, column):
    watching(sqlite_site, "A", "B", design=design)
    usual = {"cases": 5, column: 5}
    send(sqlite_site, [*weeks(1, 12, "A", **usual), *weeks(1, 8, "B", **usual)])
    assert "in a column `patients`" in said(sqlite_site)
    closing = {"controls": 0, "patients": 0} if column == "controls" else {"expected": 0}
    send(sqlite_site, [row(9, "B", 0, **closing)])
    send(sqlite_site, weeks(13, 30, "A", **usual))
    assert (len(blind(sqlite_site)), causes(sqlite_site)) == (1, {})
    assert sqlite_site.alerts("data.suspect") == []


def test_a_product_may_pause_when_it_did_a_year_before_and_for_as_long(sqlite_site):
    def dated(first, last, product):
        return [row(day(7 * n), product) for n in range(first, last + 1)]

    sqlite_site.clock.set(str(day(7 * 120)))
    watching(sqlite_site, "All year", "Winter")
    winters = [*dated(0, 25, "Winter"), *dated(52, 75, "Winter")]
    send(sqlite_site, [*dated(0, 109, "All year"), *winters])
    assert blind(sqlite_site) == []
    send(sqlite_site, dated(110, 111, "All year"))
    assert blind(sqlite_site) == [("stopped", ["Winter"])]


@pytest.mark.parametrize(
    ("south", "told"),
    [
        ([(5, 5)] * 8 + [(0, 5)] * 5, True),
        ([(0, 5)] * 13, True),  # its extract never worked
        ([(5, 5)] * 8 + [(0, 0)] * 5, False),  # it has closed
        ([(5, 5)] * 8 + [(0, 0.2)] * 5, False),
        ([(0, 0.3)] * 13, False),
    ],
)
def test_a_site_that_sends_no_cases_beside_working_ones_is_told(site, south, told):
    watching(site, "A", design="expected")
    rows = [row(n, "A", cases, "south", expected=mean) for n, (cases, mean) in enumerate(south, 1)]
    send(site, [*weeks(1, 13, "A", stratum="north", cases=20, expected=20), *rows])
    assert blind(site) == [("stopped", ["A"])] * told
    assert ('the stratum "south"' in said(site)) == told


@pytest.mark.parametrize(("later_doses", "told"), [(5000, True), (0, False)])
def test_a_sites_zeros_are_held_against_its_own_doses(sqlite_site, later_doses, told):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    north, south = doses(0, 12, amount=20000), doses(0, 7, amount=5000)
    south += doses(8, 12, amount=later_doses)
    given = [one | {"stratum": s} for s, own in (("n", north), ("s", south)) for one in own]
    sqlite_site.drop("first.csv", given, "doses")
    rows = {"n": counted(0, 12, 20), "s": counted(0, 7, 5) + counted(8, 12, 0)}
    send(sqlite_site, [one | {"stratum": s} for s, own in rows.items() for one in own])
    assert blind(sqlite_site) == [("stopped", ["A"])] * told


@pytest.mark.parametrize(
    ("before", "after", "told"),
    [
        ((20, None), (9, 11), True),
        ((20, 3), (9, 14), True),
        ((20, None), (20, 11), False),  # another event, which is newly reported
        ((20, 20), (9, 9), False),  # both fall with the season
    ],
)
def test_events_that_partly_move_to_a_wider_term_are_told(sqlite_site, before, after, told):
    watching(sqlite_site, "A", design="expected")
    rows = [
        row(n, "A", cases, event=event, expected=20)
        for n, both in enumerate([before] * 12 + [after] * 6, 1)
        for event, cases in zip(("rash", "Generalised rash"), both, strict=True)
        if cases is not None
    ]
    send(sqlite_site, rows)
    assert blind(sqlite_site) == [("stopped", ["A"])] * told
    assert ("From period 13 " in said(sqlite_site)) == told


def test_sites_and_like_terms_that_only_vary_by_chance_raise_nothing(sqlite_site):
    random, products = np.random.default_rng(2), [f"product {n}" for n in range(12)]
    watching(
        sqlite_site,
        *products,
        design="expected",
        methods={"m": {"type": "maxsprt", "horizon": 5000}},
    )
    for first in range(1, 50, 7):
        rows = [
            row(week, product, int(random.poisson(mean)), site, event, expected=mean)
            for week in range(first, first + 7)
            for product, size in zip(products, np.geomspace(0.05, 10, 12), strict=True)
            for site, share in (("big", 1), ("middling", 0.3), ("small", 0.03))
            for event in ("rash", "generalised rash")
            if (mean := round(size * share * (1.5 + np.sin(week / 8.3)), 5))
        ]
        send(sqlite_site, rows)
    assert blind(sqlite_site) == []


@pytest.mark.parametrize(("later", "told"), [(5, True), (100, False)])
@pytest.mark.parametrize("where", ["feed", "column", "expected"])
def test_a_denominator_that_changes_to_thousands_is_suspect(sqlite_site, where, later, told):
    sizes = [5000] * 6 + [later] * 2
    if where == "feed":
        watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
        sqlite_site.drop("1.csv", doses(0, 5, amount=5000) + doses(6, 7, amount=later), "doses")
        send(sqlite_site, counted(0, 7, 5))
    else:
        watching(sqlite_site, "A", design=PER_DOSE if where == "column" else "expected")
        column, unit = ("doses", 1) if where == "column" else ("expected", 1000)
        send(sqlite_site, [row(n, "A", 5, **{column: x / unit}) for n, x in enumerate(sizes, 1)])
    reasons = [text for one in sqlite_site.alerts("data.suspect") for text in one["reasons"]]
    assert sum("as to thousands" in text for text in reasons) == told


@pytest.mark.parametrize("where", ["feed", "column"])
@pytest.mark.parametrize(("rate", "told"), [(1, True), (0.01, False)])
def test_a_site_that_never_had_a_case_is_held_to_its_rate_for_as_long_as_it_has_doses(
    sqlite_site, where, rate, told
):
    design = PER_DOSE | {"rates": {"s": rate}}
    feeds = {"f": FEED} | ({"doses": DOSES} if where == "feed" else {})
    watching(sqlite_site, "A", design=design, feeds=feeds)
    for first, last in (0, 12), (13, 40):
        rows = [
            one | {"stratum": s} | ({"doses": 5000} if where == "column" else {})
            for s, cases in (("n", 5), ("s", 0))
            for one in counted(first, last, cases)
        ]
        given = [one | {"stratum": s} for s in "ns" for one in doses(first, last, amount=5000)]
        sqlite_site.drop(f"{first}.csv", given, "doses")
        send(sqlite_site, rows)
        assert causes(sqlite_site) == ({"A": ["stopped"]} if told else {})


@pytest.mark.parametrize(("expected", "told"), [(20, True), (6, False)])
def test_events_that_move_to_a_kindred_term_are_held_against_their_denominator(
    sqlite_site, expected, told
):
    watching(sqlite_site, "A", design="expected", event="myocarditis")
    rows = [
        *weeks(1, 12, "A", cases=20, event="myocarditis", expected=20),
        *weeks(13, 18, "A", cases=6, event="myocarditis", expected=expected),
        *weeks(13, 18, "A", cases=14, event="myopericarditis", expected=1),
    ]
    send(sqlite_site, rows)
    assert blind(sqlite_site) == [("stopped", ["A"])] * told


def test_a_campaign_whose_doses_taper_to_zero_is_not_told_whatever_its_last_cases(sqlite_site):
    watching(sqlite_site, "A", design="expected")
    sizes = [(20, 20)] * 7 + [(9, 8.3), (6, 5.6), (6, 2.8)] + [(0, 0)] * 4
    send(sqlite_site, [row(n, "A", one, expected=mean) for n, (one, mean) in enumerate(sizes, 1)])
    assert blind(sqlite_site) == []


@pytest.mark.parametrize("where", ["feed", "column"])
def test_a_site_with_one_case_a_week_that_goes_dead_is_told_and_stays_so(sqlite_site, where):
    feeds = {"f": FEED} | ({"doses": DOSES} if where == "feed" else {})
    watching(sqlite_site, "A", design=PER_DOSE, feeds=feeds)
    for first, last, south, told in (0, 9, 1, 0), (10, 19, 0, 0), (20, 27, 0, 1), (28, 45, 0, 1):
        sites = ("n", 8, 8000), ("s", south, 1000)
        rows = [
            one | {"stratum": s} | ({"doses": amount} if where == "column" else {})
            for s, cases, amount in sites
            for one in counted(first, last, cases)
        ]
        given = [one | {"stratum": s} for s, _, n in sites for one in doses(first, last, amount=n)]
        sqlite_site.drop(f"{first}.csv", given, "doses")
        send(sqlite_site, rows)
        assert len(causes(sqlite_site)) == told
    assert f"no events since period {PERIODS['weeks'](10)} " in said(sqlite_site)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("Febrile seizure", "Seizure", True),
        ("Anaphylactic reaction", "Anaphylaxis", True),
        ("Deep vein thrombosis", "Thrombosis, deep vein", True),
        ("Myocarditis", "Pericarditis", True),
        ("Guillain-Barré syndrome", "Irritable bowel syndrome", False),
    ],
)
def test_a_move_to_a_term_with_the_same_word_or_stem_is_told_and_lasts(sqlite_site, old, new, told):
    watching(sqlite_site, "A", design="expected", event=old)
    send(sqlite_site, weeks(1, 12, "A", cases=20, event=old, expected=20))
    for span in (13, 18), (19, 50):
        left = weeks(*span, "A", cases=8, event=old, expected=20)
        send(sqlite_site, left + weeks(*span, "A", cases=12, event=new, expected=1))
        assert causes(sqlite_site) == ({"A": ["stopped"]} if told else {})


@pytest.mark.parametrize(("last", "told"), [(10000, True), (2000, False)])
def test_zeros_in_both_the_cases_and_the_doses_feed_are_told_if_sudden(sqlite_site, last, told):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    given = doses(0, 7, amount=10000) + doses(8, 8, amount=last) + doses(9, 12, amount=0)
    sqlite_site.drop("first.csv", given, "doses")
    send(sqlite_site, counted(0, 7, 10) + counted(8, 8, 6) + counted(9, 12, 0))
    assert blind(sqlite_site) == [("stopped", ["A"])] * told


@pytest.mark.parametrize("zero_days", [7, 1], ids=["closed", "shut on its last day"])
def test_a_product_is_closed_by_zeros_in_its_own_doses_feed(sqlite_site, zero_days):
    watching(sqlite_site, "A", design=PER_DOSE, feeds={"f": FEED, "doses": DOSES})
    given = doses(0, 8)[:-zero_days] + doses(8, 8, amount=0)[-zero_days:]
    sqlite_site.drop("first.csv", given, "doses")
    others = [one | {"product": "B"} for one in counted(0, 30)]
    send(sqlite_site, counted(0, 7) + counted(8, 8, 0) + others)
    assert blind(sqlite_site) == [("stopped", ["A"])] * (zero_days == 1)


def test_a_feed_whose_only_batch_was_voided_is_silent(sqlite_site):
    watching(sqlite_site, "A")
    send(sqlite_site, weeks(1, 8, "A"))
    sqlite_site.cli("void", "1", "--why", "another site's file")
    sqlite_site.clock.jump(days=8)
    sqlite_site.once()
    assert (blind(sqlite_site), "voided" in said(sqlite_site)) == ([("silent", ["A"])], True)
