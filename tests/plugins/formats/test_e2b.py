import contextlib
from datetime import UTC, date, datetime, timedelta, timezone
from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Event, InputError, Nullification, Product
from monitor_plugins.formats import e2b
from monitor_plugins.formats.e2b import E2bFormat
from tests.support.readings import Readings, documents, on_disk, zipped

ICH = "2.16.840.1.113883.3.989.2.1"
R2_REPORT = """
<safetyreport>
 <safetyreportversion>2</safetyreportversion><safetyreportid>NO-AGENCY-9</safetyreportid>
 <occurcountry>NO</occurcountry><serious>1</serious><receivedate>20220614</receivedate>
 <companynumb>NO-FIRM-1</companynumb>
 <patient>
  <patientinitial>Jane</patientinitial><patientbirthdate>20040610</patientbirthdate>
  <patientsex>2</patientsex>
  <reaction>
   <reactionmeddrallt>10000002</reactionmeddrallt><reactionstartdate>20220610</reactionstartdate>
  </reaction>
  <drug>
   <drugcharacterization>1</drugcharacterization><medicinalproduct>Café</medicinalproduct>
   <drugstartdate>20220601</drugstartdate>
   <activesubstance><activesubstancename>Alpha</activesubstancename></activesubstance>
  </drug>
 </patient>
</safetyreport>"""
R2 = f"<ichicsr>{R2_REPORT}</ichicsr>"
DRUG = """<component><substanceAdministration><id root="d1"/>
 <consumable><instanceOfKind><kindOfProduct><name>{}</name>
  <ingredient><ingredientSubstance><name>Alpha</name></ingredientSubstance></ingredient>
 </kindOfProduct></instanceOfKind></consumable>
 <outboundRelationship2><substanceAdministration>
  <effectiveTime><comp><low value="20220601"/></comp></effectiveTime>
 </substanceAdministration></outboundRelationship2>
</substanceAdministration></component>"""
ROLE = """<component><causalityAssessment><code code="20"/><value code="{}"/>
 <subject2><productUseReference><id root="d1"/></productUseReference></subject2>
</causalityAssessment></component>"""
REPORT = CaseReport(
    "NO-FIRM-1",
    2,
    date(2022, 6, 14),
    (Product(("Alpha", "Café"), "suspect", date(2022, 6, 1)),),
    (Event(("10000002",), date(2022, 6, 10)),),
    18,
    "female",
    True,
    (("country", "NO"),),
    outcomes=(),
    numbers=("NO-FIRM-1",),
)


def r3(created="20220615101010+0200", amendment=""):
    return f"""<MCCI_IN200100UV01 xmlns="urn:hl7-org:v3"><PORR_IN049016UV><controlActProcess>
<effectiveTime value="{created}"/><subject><investigationEvent>
<id root="{ICH}.3.1" extension="NO-AGENCY-9"/><id root="{ICH}.3.2" extension="NO-FIRM-1"/>
<text>Jane</text><effectiveTime><low value="20220614233000-0500"/></effectiveTime>
<availabilityTime value="20220615"/><component><adverseEventAssessment><subject1><primaryRole>
<player1><administrativeGenderCode code="2"/></player1>
<subjectOf2><observation><code code="3"/><value value="216" unit="mo"/></observation></subjectOf2>
<subjectOf2><organizer><code code="2"/>{DRUG.format("Taken long ago")}</organizer></subjectOf2>
<subjectOf2><observation><code code="29"/>
 <effectiveTime><low value="20220610"/></effectiveTime><value code="10000002"/>
 <location><locatedEntity><locatedPlace><code code="NO"/></locatedPlace></locatedEntity></location>
 <outboundRelationship2><observation><code code="33"/><value value="true"/></observation>
 </outboundRelationship2>
</observation></subjectOf2>
<subjectOf2><organizer><code code="4"/>{DRUG.format("Café")}</organizer></subjectOf2>
</primaryRole></subject1>{ROLE.format(2)}{ROLE.format(1)}</adverseEventAssessment></component>
<subjectOf2><investigationCharacteristic><code code="1"/><value code="1"/>
</investigationCharacteristic></subjectOf2>
<subjectOf2><investigationCharacteristic><code code="3"/><value code="{amendment}"/>
</investigationCharacteristic></subjectOf2>
</investigationEvent></subject></controlActProcess></PORR_IN049016UV></MCCI_IN200100UV01>"""


def read(content, **settings):
    return Readings(E2bFormat(**settings), documents({"case.xml": content}))


@pytest.mark.parametrize(
    "content",
    [
        R2,
        R2.encode("utf-8-sig"),
        R2.encode("utf-16"),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>' + R2).encode("latin-1"),
        '<!DOCTYPE ichicsr SYSTEM "absent.dtd">' + R2.replace("é", "&eacute;"),
        R2.replace("Café", "Ca<!-- note --><![CDATA[fé]]>").replace("\n", "\r"),
        zipped({"xml/ADR22Q1.xml": R2, "xml/XML_NTS.pdf": "%PDF"}),
    ],
    ids=["plain", "bom", "utf-16", "latin-1", "named character", "comment", "zip"],
)
def test_an_r2_report_however_it_is_saved(content):
    found = read(content)
    assert found.reports == [REPORT]
    assert "Jane" not in repr(found.all)


@pytest.mark.parametrize("amendment", ["", "2"])
def test_an_r3_report_or_amendment_is_a_later_version_of_the_same_case(amendment):
    (report,) = read(r3(amendment=amendment)).reports
    assert report == REPORT._replace(version=report.version, outcomes=("hospital",))
    assert REPORT.version < report.version < 2**63


@pytest.mark.parametrize("content", [R2, r3()], ids=["R2", "R3"])
def test_the_senders_id_can_be_chosen(content):
    assert read(content, case_id="sender").reports[0].id == "NO-AGENCY-9"


def test_faers_xml_goes_by_its_case_number():
    assert read(R2.replace("NO-AGENCY-9", "7001")).reports[0].id == "7001"


def test_a_nullification_carries_its_version():
    nullified = R2.replace("<serious>", "<casenullification>1</casenullification><serious>")
    assert read(nullified).nullifications == [Nullification("NO-FIRM-1", 2)]
    assert read(nullified.replace(">2</safety", "></safety")).nullifications[0].version is None
    found = read(r3(amendment="1"))
    assert found.nullifications == [Nullification("NO-FIRM-1", read(r3()).reports[0].version)]
    assert not found.reports


def test_a_report_with_no_whole_date_is_set_aside():
    found = read(f"<ichicsr>{R2_REPORT}{R2_REPORT.replace('20220614', '202206')}</ichicsr>")
    assert found.reports == [REPORT]
    assert [(row.line, row.column) for row in found.set_aside] == [(19, "receivedate")]


def test_an_external_dtd_is_not_loaded(tmp_path):
    (tmp_path / "broken.dtd").write_text("not a DTD <")
    doctype = f'<!DOCTYPE ichicsr SYSTEM "{(tmp_path / "broken.dtd").as_uri()}">'
    assert read(doctype + R2).reports == [REPORT]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE ichicsr [<!ENTITY a "b">]>' + R2.replace("Café", "&a;"), "declares entities"),
        (R2.replace("Jane", "<a>" * 300 + "</a>" * 300), "limits on depth"),
        (R2[:-30], "not well-formed"),
        (R2.replace("Jane", "<![CDATA[Jane"), "not well-formed"),
        ("", "not well-formed"),
        ("<ichicsrack/>", "not an E2B safety message"),
    ],
    ids=["entity", "deep", "cut short", "open CDATA", "empty", "acknowledgement"],
)
def test_other_xml_is_refused_without_quoting_it(content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert "Jane" not in str(refusal.value)


def test_the_size_limit_is_for_each_report(monkeypatch):
    monkeypatch.setattr(e2b, "MAX_REPORT_BYTES", 2**18)
    assert len(read(f"<ichicsr>{R2_REPORT * 600}</ichicsr>").reports) == 600
    with pytest.raises(InputError, match="No report ends within"):
        read(R2.replace("Jane", "<a/>" * 2**17))


TIMES = st.datetimes(datetime(2000, 1, 1), datetime(2090, 1, 1), timezones=st.just(UTC))  # noqa: DTZ001


@given(TIMES, st.integers(1, 10**6), st.integers(-12, 12))
def test_r3_versions_follow_the_time_of_creation_in_any_zone(time, seconds, hours):
    later = (time + timedelta(seconds=seconds)).astimezone(timezone(timedelta(hours=hours)))
    first, second = (read(r3(f"{t:%Y%m%d%H%M%S%z}")).reports[0] for t in (time, later))
    assert first.version < second.version


@given(st.text("ab<&>é\"' ", min_size=1).filter(str.strip), st.sampled_from([R2, r3()]))
def test_any_product_name_is_read_back(name, content):
    (report,) = read(content.replace("Café", escape(name))).reports
    assert report.products[0].names == ("Alpha", name.strip())


@given(st.sampled_from([R2, r3()]), st.data(), st.text('0<>/"&x-', max_size=3))
def test_damage_is_refused_or_accounted_for(content, data, junk):
    at = data.draw(st.sampled_from([i for i, c in enumerate(content) if c.isdigit()]))
    with contextlib.suppress(InputError):
        found = read(content[:at] + junk + content[at + 1 :])
        assert found.rows[0].used == len(found.reports) + len(found.nullifications)


@pytest.mark.parametrize(
    ("name", "reports", "drugs", "reactions"),
    [
        ("r2/1_ADR22Q1_example.xml", 7, 18, 17),
        ("r2/ADR12Q4.xml", 5, 69, 43),
        ("r2/event.sgm", 1, 23, 86),
        ("r2/FAERS_EXAMPLE.xml", 1, 3, 1),
        ("r3/VAERS_EXAMPLE.xml", 1, 2, 1),
    ],
)
def test_real_messages(shared_data, name, reports, drugs, reactions):
    found = Readings(E2bFormat(), on_disk([shared_data / "e2b" / name]))
    assert len(found.reports) == reports
    assert sum(len(report.products) for report in found.reports) == drugs
    assert sum(len(report.events) for report in found.reports) == reactions


@pytest.mark.parametrize(("case_id", "cases"), [("worldwide", 3), ("sender", 5)])
def test_fdas_scenarios(shared_data, case_id, cases):
    found = Readings(E2bFormat(case_id=case_id), on_disk(shared_data.glob("e2b/r3/FAERS2022*")))
    assert len(found.reports) == 10
    assert len({report.id for report in found.reports}) == cases
    assert {len(report.products) for report in found.reports} == {1, 2, 3}
    assert {len(report.events) for report in found.reports} == {1, 2}
    # Scenario 7's second role, "similar device", has the code that elsewhere means suspect.
    assert [product.role for product in found.reports[8].products] == ["suspect", "not-given"]


@pytest.mark.parametrize(("system", "removed"), [(f"{ICH}.1.23", True), ("2.16.410.1", False)])
def test_a_nullification_is_known_by_its_code_system(system, removed):
    own = f'<code code="3" codeSystem="{system}"/><value code="1"/>'
    message = r3().replace('<code code="1"/><value code="1"/>', own)
    found = Readings(E2bFormat(), documents({"a.xml": message}))
    assert (len(found.nullifications), len(found.reports)) == (removed, not removed)


def test_a_deleted_case_list_is_read_with_the_xml_of_its_quarter():
    quarter = zipped({"XML/1_ADR24Q1.xml": R2, "Deleted/DELETE24Q1.txt": " \r\n123\r\n"})
    found = Readings(E2bFormat(), documents({"faers_xml_2024q1.zip": quarter}))
    assert (found.reports, found.nullifications) == ([REPORT], [Nullification("123")])


@pytest.mark.parametrize("chunk", [7, 300, 2**16])
@pytest.mark.parametrize(
    ("written", "meant", "remark"),
    [
        (b"J&J <5 mg", "J&J <5 mg", "bare & or <: 2"),
        (b"5 \xb5g, caf\xc3\xa9", "5 µg, café", "bytes that are not UTF-8: 1"),
        (b"A\x0b\0&#x1F;B", "AB", "control characters: 3"),
        (b"A&E; <LLOQ or <a@b.org> &eacute;", "A&E; <LLOQ or <a@b.org> é", "bare & or <: 3"),
        (b"<![CDATA[J&J <5]]> &amp; &#233;", "J&J <5 & é", None),
        ("薬".encode() * 150, "薬" * 150, None),
    ],
)
def test_a_slip_in_one_text_does_not_hold_back_the_file(monkeypatch, chunk, written, meant, remark):
    monkeypatch.setattr(e2b, "_CHUNK", chunk)
    found = Readings(
        E2bFormat(), documents({"a.xml": R2.encode().replace("Café".encode(), written)})
    )
    assert found.reports[0].products[0].names == ("Alpha", meant)
    assert f"mended: {remark}" in found.remarks if remark else "mended" not in found.remarks


def test_text_in_another_script_is_not_mended_into_nonsense():
    with pytest.raises(InputError, match="encoding"):
        Readings(E2bFormat(), documents({"a.xml": R2.replace("Café", "Аспирин").encode("cp1251")}))


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_letters_are_right_in_a_file_that_declares_latin_1_after_a_blank_line(encoding):
    text = '\n<?xml version="1.0" encoding="ISO-8859-1"?>' + R2
    assert Readings(E2bFormat(), documents({"a.xml": text.encode(encoding)})).reports == [REPORT]


def test_a_slip_is_mended_in_utf_16_too():
    text = '<?xml version="1.0" encoding="UTF-16"?>' + R2.replace("Café", "Café & <5")
    assert read(text.encode("utf-16")).reports[0].products[0].names == ("Alpha", "Café & <5")


def test_an_r2_report_gives_its_outcomes_lot_reporter_and_other_numbers():
    more = (
        "<seriousnessdeath>1</seriousnessdeath><seriousnessdisabling>2</seriousnessdisabling>"
        "<primarysource><qualification>5</qualification></primarysource>"
        "<reportduplicate><duplicatenumb>SE-1234</duplicatenumb></reportduplicate><patient>"
    )
    text = R2.replace("<patient>", more).replace(
        "<drug>", "<drug><drugbatchnumb>a7</drugbatchnumb>"
    )
    (report,) = read(text).reports
    assert (report.outcomes, report.numbers) == (("death",), ("NO-FIRM-1", "SE-1234"))
    assert (report.products[0].lot, dict(report.strata)["reporter"]) == ("A7", "consumer")


def test_fdas_fullest_scenario_gives_them_in_r3(shared_data):
    files = on_disk((shared_data / "e2b" / "r3").glob("FAERS2022Scenario6*"))
    (report,) = Readings(E2bFormat(), files).reports
    assert "4577BN2" in report.products[0].lot
    assert {"FR-RPTLTD-15998", "EU-EMA-999999"} < set(report.numbers)
    assert dict(report.strata)["reporter"] == "physician"
