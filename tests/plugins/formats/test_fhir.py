import contextlib
import json
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Event, InputError, Nullification, Product
from monitor_plugins.formats.fhir import FhirFormat
from tests.support.readings import Readings, documents, mutations, on_disk

RASH = {"coding": [{"system": "sct", "code": "27", "display": "Rash"}], "text": "Jane itches"}
COMMON = {
    "resourceType": "AdverseEvent",
    "id": "a1",
    "meta": {"versionId": "2"},
    "actuality": "actual",
    "subject": {"reference": "Patient/p1", "display": "Jane"},
    "recordedDate": "2024-03-05T23:00:00-05:00",
    "seriousness": {"coding": [{"code": "serious"}]},
}
R4 = COMMON | {
    "identifier": {"system": "site", "value": "9"},
    "event": RASH,
    "date": "2024-03-01",
    "suspectEntity": [{"instance": {"reference": "Immunization/i1"}}],
}
R5 = COMMON | {
    "identifier": [{"system": "site", "value": "9"}],
    "status": "completed",
    "code": RASH,
    "occurrencePeriod": {"start": "2024-03-01"},
    "suspectEntity": [
        {"instanceReference": {"reference": "https://example.org/Immunization/i1/_history/3"}}
    ],
}
PATIENT = {"resourceType": "Patient", "id": "p1", "gender": "female", "birthDate": "2023-03-01"}
SHOT = {
    "resourceType": "Immunization",
    "id": "i1",
    "vaccineCode": {"coding": [{"code": "03", "display": "MMR"}]},
    "occurrenceDateTime": "2024-02-20T10:00:00Z",
    "protocolApplied": [{"doseNumberPositiveInt": 2}],
}
REPORT = CaseReport(
    "a1",
    2,
    date(2024, 3, 5),
    (Product(("MMR", "03"), "suspect", date(2024, 2, 20), 2),),
    (Event(("Rash", "27", "sct|27"), date(2024, 3, 1)),),
    pytest.approx(1.001, abs=0.002),
    "female",
    True,
    numbers=("site|9",),
)


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in resources]}


def read(*values, **settings):
    lines = "\n".join(map(json.dumps, values))
    return Readings(FhirFormat(**settings), documents({"events.json": lines}))


@pytest.mark.parametrize("event", [R4, R5], ids=["R4", "R5"])
@pytest.mark.parametrize(
    "pack", [lambda r: r, lambda r: [bundle(*r)], lambda r: [bundle(bundle(*r))], lambda r: [r]]
)
def test_references_resolve_in_lines_bundles_and_lists(event, pack):
    found = read(*pack([event, PATIENT, SHOT]))
    assert found.reports == [REPORT]
    assert found.rows[0][1:] == (3, 1, 2)
    assert "Jane" not in repr(found.all)


def test_a_bulk_export_is_one_batch():
    files = {f"x/{r['resourceType']}.ndjson": json.dumps(r) for r in (R4, PATIENT, SHOT)}
    alone = ["x/b.json", "y/AdverseEvent-1.ndjson", "y/AdverseEvent-2.ndjson"]
    assert FhirFormat().group([*files, "x/README.md", *alone]) == [[*files], *([n] for n in alone)]
    assert Readings(FhirFormat(), documents(files)).reports == [REPORT]


def test_a_bundles_own_resources_come_first():
    found = read(bundle(R4, PATIENT), bundle(R4, PATIENT | {"gender": "male"}))
    assert [report.sex for report in found.reports] == ["female", "male"]


@pytest.mark.parametrize(
    "link",
    [
        {"medicationReference": {"reference": "urn:uuid:1"}},
        {"medication": {"reference": {"reference": "urn:uuid:1"}}},
    ],
    ids=["R4", "R5"],
)
def test_a_contained_administration_leads_to_its_medication_and_substance(link):
    taken = {"resourceType": "MedicationAdministration", "id": "t", "status": "not-done", **link}
    event = R4 | {"contained": [taken], "suspectEntity": [{"instance": {"reference": "#t"}}]}
    medication = {
        "resourceType": "Medication",
        "code": {"text": "Alfa"},
        "ingredient": [{"itemReference": {"reference": "Substance/s"}}],
    }
    batch = bundle(event, {"resourceType": "Substance", "id": "s", "code": {"text": "Alpha"}})
    batch["entry"].append({"fullUrl": "urn:uuid:1", "resource": medication})
    assert read(batch).reports[0].products == (Product(("Alpha", "Alfa"), "not-given"),)


def test_an_unresolved_product_is_remarked_and_the_report_kept():
    found = read(R4)
    assert found.reports[0].products == ()
    assert "references to a product that is not in the batch: 1" in found.remarks


def test_entered_in_error_withdraws_the_versions_so_far():
    withdrawn = R5 | {"status": "entered-in-error"}
    assert read(withdrawn).nullifications == [Nullification("a1", 2)]
    assert read(withdrawn | {"meta": {}}).nullifications == [Nullification("a1")]


def test_a_potential_event_is_left_out_and_withdraws_an_earlier_version():
    found = read(R4 | {"actuality": "potential"}, R4 | {"actuality": "potential", "meta": {}})
    assert (found.reports, found.nullifications) == ([], [Nullification("a1", 2)])
    assert found.rows[0].left_out == 2


def test_a_deletion_in_a_history_falls_between_the_versions_around_it():
    before, after = (R4 | {"meta": {"lastUpdated": f"2024-04-0{d}T00:00:00Z"}} for d in (1, 3))
    history = bundle(after, before)
    history["entry"].append(
        {
            "request": {"method": "DELETE", "url": "AdverseEvent/a1/_history/2"},
            "response": {"lastModified": "2024-04-02T00:00:00Z"},
        }
    )
    found = read(history)
    assert found.nullifications[0].id == "a1"
    assert found.reports[0].version > found.nullifications[0].version > found.reports[1].version


@pytest.mark.parametrize("event", [R4, R5], ids=["R4", "R5"])
def test_the_identifier_can_be_the_id(event):
    assert read(event, case_id="identifier").reports[0].id == "site|9"


def test_an_event_with_no_whole_date_is_set_aside():
    found = read(R4, R4 | {"recordedDate": "2024", "date": "2024-03"})
    assert [(row.line, row.column) for row in found.set_aside] == [(2, "recordedDate")]


@pytest.mark.parametrize("value", [{"resourceType": "OperationOutcome"}, {"results": []}])
def test_json_that_holds_no_fhir_data_is_refused(value):
    with pytest.raises(InputError, match="FHIR"):
        read(value)


@given(st.permutations([R4, R5, PATIENT, SHOT]))
def test_the_order_of_resources_does_not_matter(resources):
    assert read(*resources).reports == [REPORT, REPORT]


@given(mutations(R4), mutations(R5), mutations(PATIENT), mutations(SHOT))
def test_any_value_anywhere_is_refused_or_accounted_for(r4, r5, patient, shot):
    with contextlib.suppress(InputError):
        found = read(bundle(r4, r5, patient, shot))
        assert found.rows[0][1:3] == (4, len(found.reports))


def test_the_example_of_the_specification(shared_data):
    (report,) = Readings(FhirFormat(), on_disk(shared_data.glob("fhir/r4/*"))).reports
    assert report.products == (Product(("Medication/example",), "suspect"),)
    assert report.events[0].names[:2] == ("O/E - itchy rash", "304386008")
    assert (report.received, report.serious) == (date(2017, 1, 29), False)


def names_in(*resources):
    content = json.dumps(bundle(*resources))
    [report] = Readings(FhirFormat(), documents({"a.json": content})).reports
    return [one.names[0] for one in (*report.products, *report.events)]


@pytest.mark.parametrize(
    ("effect", "names"),
    [
        ({"resourceType": "Observation", "code": {"text": "Fever"}}, ["Rash", "Fever"]),
        ({"resourceType": "Condition", "id": "another"}, ["Rash", "As displayed"]),
        (
            {
                "resourceType": "Observation",
                "code": {"text": "Finding"},
                "valueCodeableConcept": {"text": "Fever"},
            },
            ["Rash", "Fever"],
        ),
        ({"resourceType": "Observation", "status": "entered-in-error"}, ["Rash"]),
        (
            {
                "resourceType": "Condition",
                "code": {"text": "rash"},
                "verificationStatus": {"coding": [{"code": "refuted"}]},
            },
            [],
        ),
    ],
)
def test_an_effect_counts_by_its_resource_or_its_display_unless_it_is_refuted(effect, names):
    reference = {"reference": f"{effect['resourceType']}/x", "display": "As displayed"}
    found = names_in(R5 | {"resultingEffect": [reference]}, SHOT, {"id": "x"} | effect)
    assert found == ["MMR", *names]


def test_a_vaccination_that_was_entered_in_error_is_no_product():
    assert names_in(R4, SHOT | {"status": "entered-in-error"}) == ["Rash"]
