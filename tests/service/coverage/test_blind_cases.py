"""Case reports in which a watch could not see its cases, and quiet ones in which it could."""

from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from monitor.records.documents import Document
from monitor.records.types import CaseReport
from monitor_plugins.formats.vaers import VaersFormat
from tests.support.cases import case, day, deliver, feed, run, watching
from tests.support.coverage import blind, causes, said


def reports(first, last, product="vax", event="rash", each=2):
    """So many a day of the pair, beside as many of another."""
    return [
        case(f"{pair}-{n}-{copy}", n, *pair)
        for n in range(first, last + 1)
        for copy in range(each)
        for pair in [(product, event), ("other", "pain")]
    ]


@pytest.mark.parametrize(("what", "names"), [("product", ("zed", "rash")), ("event", ("vax", "R"))])
def test_a_product_or_event_that_stops_is_told_and_recovers(site, what, names):
    watching(site)
    deliver(site, "1.csv", reports(0, 27))
    deliver(site, "2.csv", reports(28, 30, *names))
    assert blind(site) == []
    deliver(site, "3.csv", reports(31, 45, *names))
    assert blind(site) == [("stopped", ["rash"])]
    assert f"had the {what}" in said(site)
    assert f"since {day(27)}" in said(site)
    deliver(site, "4.csv", reports(46, 46))
    assert causes(site) == {}


@pytest.mark.parametrize(("new", "told"), [("eruption", True), ("hives", False)])
def test_one_term_of_a_definition_that_stops_is_told_unless_another_takes_over(
    sqlite_site, new, told
):
    sqlite_site.configure(definitions={"skin": ["rash", "itch", "hives"]})
    watching(sqlite_site, event="skin")
    rows = [*reports(0, 27), *reports(28, 60, event=new)]
    deliver(sqlite_site, "1.csv", [*rows, *(case(f"i{n}", n, event="itch") for n in range(61))])
    assert blind(sqlite_site) == [("stopped", ["rash"])] * told


def test_a_surge_of_other_reports_does_not_make_a_rare_event_look_stopped(sqlite_site):
    watching(sqlite_site)
    rare = [case(f"r{n}", 30 * n) for n in range(12)]
    surge = reports(331, 360, event="pain", each=40)
    deliver(sqlite_site, "1.csv", [*reports(0, 330, event="ache", each=1), *rare, *surge])
    assert blind(sqlite_site) == []


@pytest.mark.parametrize(
    ("watched", "given", "days", "told"),
    [
        (("Vaxol", "rash"), ("Vaxoll", "rash"), 1, True),
        (("Vaxol", "rash"), ("Vaxol (Acme)", "rash"), 1, True),
        (("Vaxol", "rash"), ("Brand", "rash"), 10, False),  # it may be new
        (("Vaxol", "rash"), ("Brand", "rash"), 30, True),
        (("vax", "Guillain-Barré"), ("vax", "Guillain Barre"), 1, False),  # it is counted
        (("vax", "Guillain-Barré"), ("vax", "Guillian Barre"), 1, True),
        (("vax", "anaphylaxis"), ("vax", "Anaphylactic reaction"), 30, True),
        (("vax", "myocarditis"), ("vax", "Viral myocarditis"), 2, False),
        (("vax", "hypotension"), ("vax", "hypertension"), 30, False),
        (("vax", "intussusception"), ("vax", "rash"), 300, False),  # merely rare
    ],
)
def test_names_that_match_nothing_are_told_apart_from_rare_ones(
    sqlite_site, watched, given, days, told
):
    watching(sqlite_site, product=watched[0], event=watched[1])
    deliver(sqlite_site, "1.csv", reports(0, days, *given))
    assert blind(sqlite_site) == [("names", ["rash"])] * told


def test_a_product_with_no_report_is_given_longer_where_others_are_rare_too(sqlite_site):
    watching(sqlite_site, product="seldom")
    deliver(sqlite_site, "1.csv", [*reports(0, 150), case("only", 3, "another rare one")])
    assert blind(sqlite_site) == []
    deliver(sqlite_site, "2.csv", reports(151, 190))
    assert blind(sqlite_site) == [("names", ["rash"])]


def test_a_filter_that_passes_nothing_is_told(sqlite_site):
    watching(sqlite_site, filter={"age": {"at_least": 120}})
    deliver(sqlite_site, "1.csv", [one | {"age": 40} for one in reports(0, 30)])
    assert blind(sqlite_site) == [("names", ["rash"])]


def test_a_batch_whose_events_are_only_codes_is_told_until_it_is_voided(site):
    watching(site)
    site.drop("1.csv", reports(0, 3))
    site.drop("2.csv", [case(f"coded{n}", 4, event="10037844") for n in range(3)])
    deliver(site, "3.csv", reports(5, 8))
    assert blind(site) == [("unusable", ["rash"])]
    assert "No report of batch 2 has a usable event" in said(site)
    site.cli("void", "2", "--why", "codes only")
    run(site)
    assert causes(site) == {}


def test_codes_are_usable_to_a_watch_that_names_a_code(sqlite_site):
    sqlite_site.configure(definitions={"skin": ["rash", "10037844"]})
    watching(sqlite_site, event="skin")
    deliver(sqlite_site, "1.csv", [case(f"coded{n}", n, event="10037844") for n in range(12)])
    assert blind(sqlite_site) == []


def test_a_batch_in_which_no_report_has_a_product_is_told(sqlite_site):
    def icsr(number, drug):
        return (
            f"<safetyreport><safetyreportid>XX-{number}</safetyreportid>"
            "<receivedateformat>102</receivedateformat><receivedate>20210104</receivedate><patient>"
            f"<reaction><reactionmeddrapt>rash</reactionmeddrapt></reaction>{drug}"
            "</patient></safetyreport>"
        )

    watching(sqlite_site, feeds={"f": {"type": "files", "path": "inbox/*", "format": "e2b"}})
    drugs = ["<drug><medicinalproduct>vax</medicinalproduct></drug>", ""]
    for n, drug in enumerate(drugs):
        sqlite_site.drop(f"{n}.xml", f"<ichicsr>{icsr(n, drug)}{icsr(n + 5, drug)}</ichicsr>")
        run(sqlite_site)
        assert blind(sqlite_site) == [("unusable", ["rash"])] * n


def test_a_column_that_the_filter_needs_and_that_has_gone_is_told(sqlite_site):
    watching(sqlite_site, filter={"sex": "female"})
    deliver(sqlite_site, "1.csv", [one | {"sex": "F"} for one in reports(0, 3)])
    deliver(sqlite_site, "2.csv", reports(4, 7))
    assert blind(sqlite_site) == [("unusable", ["rash"])]


def test_doses_that_stop_while_reports_go_on_are_told(site):
    design = {"type": "expected", "rate": 1, "per": 10**6, "rate_unit": "dose"}
    feeds = {"reports": feed("inbox"), "doses": feed("doses", records="exposure")}
    watching(site, design | {"risk_window": [0, 1]}, feeds)
    doses = [{"period": day(n), "product": "vax", "doses": 1000} for n in range(30)]
    site.drop("1.csv", doses, "doses")
    for number, (first, last) in enumerate([(0, 40), (41, 50)]):
        rows = reports(first, last, event="ache", each=1)
        deliver(
            site, f"{number}.csv", [r | dict.fromkeys(("given", "onset"), day(0)) for r in rows]
        )
        assert blind(site) == [("denominator", ["rash"])] * number


def test_a_year_of_vaers_week_by_week_raises_nothing(sqlite_site, shared_data):
    example = yaml.safe_load((Path(__file__).parents[3] / "configs/vaers.yaml").read_text())
    sqlite_site.configure(**example | {"feeds": {"vaers": feed("inbox")}})
    path = shared_data / "vaers/1990-2006/1999VAERSData.zip"
    by_week = defaultdict(list)
    for one in VaersFormat().read([Document.from_path(path)]):
        if isinstance(one, CaseReport):
            about = {"id": one.id, "received": one.received, "age": one.age}
            by_week[(one.received.toordinal() - 1) // 7] += (
                about | {"product": product.names[0], "event": event.names[0]}
                for product in one.products
                for event in one.events
            )
    for week in sorted(by_week):
        sqlite_site.clock.set(f"{max(one['received'] for one in by_week[week])}T23:00")
        deliver(sqlite_site, "latest.csv", by_week[week])
    assert len(by_week) >= 52
    assert "rotashield" in [one["watch"] for one in sqlite_site.alerts("signal.raised")]
    assert blind(sqlite_site) == []


def test_reports_that_stop_passing_the_filter_are_not_said_to_have_stopped(sqlite_site):
    watching(sqlite_site, filter={"sex": "female"})
    rows = [
        one | {"sex": "" if one["product"] == "vax" and one["received"] > day(27) else "F"}
        for one in reports(0, 45)
    ]
    deliver(sqlite_site, "1.csv", rows)
    assert 'product "vax" go on, but none has passed the watch\'s `filter`' in said(sqlite_site)
    assert "renamed" not in said(sqlite_site)


@pytest.mark.parametrize(("new", "told"), [("vax XBB", True), ("unrelated", False)])
def test_a_product_that_has_mostly_moved_to_a_like_name_is_told(sqlite_site, new, told):
    watching(sqlite_site)
    rest = [case(f"left{n}", n) for n in range(28, 46, 3)]
    deliver(sqlite_site, "1.csv", [*reports(0, 27), *reports(28, 45, new), *rest])
    assert blind(sqlite_site) == [("stopped", ["rash"])] * told
