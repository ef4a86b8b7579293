import contextlib
import json
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Event, InputError, Product
from monitor_plugins.formats.openfda import OpenFdaFormat
from tests.support.readings import Readings, documents, mutations, on_disk, zipped

RESULT = {
    "safetyreportid": "7001",
    "safetyreportversion": "12",
    "receivedate": "20200102",
    "receiptdate": "20221105",
    "serious": "2",
    "occurcountry": "CA",
    "receiver": None,
    "patient": {
        "patientonsetage": "7",
        "patientonsetageunit": "800",
        "patientsex": "1",
        "summary": {"narrativeincludeclinical": "Jane"},
        "reaction": [{"reactionmeddrapt": "Rash"}],
        "drug": [
            {
                "drugcharacterization": "1",
                "medicinalproduct": "ALFA 5",
                "drugstartdate": "20191201",
                "activesubstance": {"activesubstancename": "ALPHA"},
                "openfda": {"brand_name": ["ALFA"], "substance_name": ["ALPHA"], "unii": ["U1"]},
            },
            {"drugcharacterization": "2", "medicinalproduct": "BETA", "drugstartdate": "201912"},
        ],
    },
}
REPORT = CaseReport(
    "7001",
    12,
    date(2020, 1, 2),
    (
        Product(("ALPHA", "ALFA 5", "ALFA", "U1"), "suspect", date(2019, 12, 1)),
        Product(("BETA",), "concomitant"),
    ),
    (Event(("Rash",)),),
    70,
    "male",
    False,
    (("country", "CA"),),
    outcomes=(),
)


def page(*results):
    return json.dumps({"meta": {"results": {"total": len(results)}}, "results": results}, indent=1)


def read(content, **settings):
    return Readings(OpenFdaFormat(**settings), documents({"page.json": content}))


@pytest.mark.parametrize(
    "content",
    [
        page(RESULT),
        page(RESULT).encode("utf-16"),
        json.dumps([RESULT]),
        json.dumps(RESULT) + "\n",
        zipped({"drug-event-0001-of-0001.json": page(RESULT), "README.txt": "Hello"}),
    ],
    ids=["reply", "utf-16", "list", "lines", "partition"],
)
def test_a_result_becomes_a_report(content):
    assert read(content).reports == [REPORT]


def test_harmonised_names_can_be_turned_off():
    (report,) = read(page(RESULT), harmonised="false").reports
    assert report.products[0].names == ("ALPHA", "ALFA 5")


@pytest.mark.parametrize("body", ['{"error": {"code": "NOT_FOUND"}}', page(), "[]"])
def test_no_match_is_an_empty_batch(body):
    assert read(body).rows[0].read == 0


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (page({"term": "RASH", "count": 3}), "without the parameter count"),
        (page({"time": "20200101", "count": 3}), "without the parameter count"),
        ('{"error": {"code": "OVER_RATE_LIMIT"}}', "OVER_RATE_LIMIT"),
        (page({"mdr_report_key": "1"}), "drug/event endpoint"),
        ("", "drug/event endpoint"),
        (page(RESULT)[:-20], "not valid JSON"),
    ],
)
def test_other_bodies_are_refused(body, message):
    with pytest.raises(InputError, match=message):
        read(body)


@pytest.mark.parametrize("key", ["safetyreportid", "safetyreportversion", "receivedate"])
def test_a_bad_report_is_set_aside(key):
    found = read(page(RESULT | {key: "Jane\n Doe"}, RESULT))
    assert found.reports == [REPORT]
    assert [(row.line, row.column) for row in found.set_aside] == [(8, key)]
    assert "JANE" not in repr(found.all).upper()


@given(mutations(RESULT))
def test_any_value_anywhere_is_refused_or_accounted_for(result):
    with contextlib.suppress(InputError):
        found = read(page(RESULT, result))
        assert found.rows[0][1:3] == (2, len(found.reports))


@given(st.lists(st.dates(date(1990, 1, 1), date(2030, 1, 1)), min_size=2, unique=True))
def test_unnumbered_versions_follow_the_newest_information_and_precede_numbered_ones(days):
    unnumbered = RESULT | {"safetyreportversion": None}
    found = read(page(*(unnumbered | {"receiptdate": f"{day:%Y%m%d}"} for day in sorted(days))))
    versions = [report.version for report in found.reports]
    assert versions == sorted(set(versions))
    assert versions[-1] < 0


@pytest.mark.parametrize(
    ("name", "reports", "drugs", "reactions"),
    [("page_100", 100, 265, 247), ("page_1", 1, 2, 4), ("not_found", 0, 0, 0)],
)
def test_real_replies(shared_data, name, reports, drugs, reactions):
    found = Readings(OpenFdaFormat(), on_disk([shared_data / "openfda" / f"{name}.json"]))
    assert len({report.id for report in found.reports}) == reports
    assert sum(len(report.products) for report in found.reports) == drugs
    assert sum(len(report.events) for report in found.reports) == reactions


def test_a_real_count_reply_is_refused(shared_data):
    with pytest.raises(InputError, match="holds counts"):
        Readings(OpenFdaFormat(), on_disk([shared_data / "openfda" / "count.json"]))


def only_report(**patient):
    page = {"results": [RESULT | {"patient": RESULT["patient"] | patient}]}
    return Readings(OpenFdaFormat(), documents({"page.json": json.dumps(page)})).reports[0]


@pytest.mark.parametrize(
    ("substances", "generics", "brands", "added"),
    [
        (["A", "B", "C"], ["A", "A AND B", "C"], ["OURS"], []),  # labels that share a brand
        (["A", "B"], ["A AND B"], ["AB"], ["A", "B", "A AND B", "AB"]),  # a combination
        (["A"], ["A", "A 500"], ["ONE", "TWO"], ["A"]),  # a generic, which is none of its brands
    ],
)
def test_the_names_that_openfda_adds_count_only_where_its_labels_agree(
    substances, generics, brands, added
):
    labels = {"substance_name": substances, "generic_name": generics, "brand_name": brands}
    [product] = only_report(drug=[{"medicinalproduct": "OURS", "openfda": labels}]).products
    assert product.names == ("OURS", *added)


@pytest.mark.parametrize(("text", "onset"), [("20191220", date(2019, 12, 20)), ("201912", None)])
def test_the_onset_is_taken_from_the_summary(text, onset):
    summary = {"narrativeincludeclinical": f"CASE EVENT DATE: {text}"}
    assert only_report(summary=summary).events == (Event(("Rash",), onset),)
