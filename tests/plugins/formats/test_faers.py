import contextlib
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Event, IncompleteError, InputError, Nullification, Product
from monitor_plugins.formats.faers import FaersFormat
from tests.support.readings import Readings, documents, on_disk, zipped

QUARTER = {
    "ASCII/DEMO22Q4.txt": """\
primaryid$caseid$caseversion$event_dt$init_fda_dt$fda_dt$age$age_cod$sex$mfr_num$occr_country$occp_cod
700112$7001$12$20221001$20200102$20221105$18$MON$F$"X$CA$PH
70021$7002$1$202209$$20221106$$$$$$
""",
    "ASCII/DRUG22Q4.txt": """\
primaryid$caseid$drug_seq$role_cod$drugname$prod_ai$lot_num
700112$7001$1$PS$COMBO 5"$ALPHA\\BETA$a17
70021$7002$1$I$GAMMA$GAMMA$UNKNOWN
700112$7001$2$C$"CAFÉ$$
""",
    "ASCII/REAC22Q4.txt": "primaryid$caseid$pt$drug_rec_act\n700112$7001$Rash$\n70021$7002$Fall$",
    "ASCII/OUTC22Q4.txt": "primaryid$caseid$outc_cod\n700112$7001$HO\n",
    "ASCII/THER22Q4.txt": """\
primaryid$caseid$dsg_drug_seq$start_dt
700112$7001$1$20220915
700112$7001$1$20220901
700112$7001$2$2022
""",
    "Deleted/DELETE22Q4.txt": " \n6001\n6002\n",
}
REPORTS = [
    CaseReport(
        "7001",
        12,
        date(2020, 1, 2),
        (
            Product(
                ("ALPHA\\BETA", "ALPHA", "BETA", 'COMBO 5"'), "suspect", date(2022, 9, 1), lot="A17"
            ),
            Product(('"CAFÉ',), "concomitant"),
        ),
        (Event(("Rash",), date(2022, 10, 1)),),
        1.5,
        "female",
        True,
        (("country", "CA"), ("reporter", "pharmacist")),
        outcomes=("hospital",),
        numbers=('"X',),
    ),
    CaseReport(
        "7002",
        1,
        date(2022, 11, 6),
        (Product(("GAMMA",), "interacting"),),
        (Event(("Fall",)),),
        serious=False,
        outcomes=(),
    ),
]
LEGACY = {
    "DEMO11Q2.TXT": "ISR$CASE$FDA_DT$MFR_NUM$GNDR_COD\n"
    "7500002$7001$20110502$A$F$\n7500001$7001$20110401$A$F$\n7500003$7003$20110401$B$1$M$\n",
    "DRUG11Q2.TXT": "ISR$ROLE_COD$DRUGNAME$NDA_NUM\n7500001$PS$ALPHA$$7500002$SS$BETA$1$\n",
    "REAC11Q2.TXT": "ISR$PT\n7500001$RASH$\n7500002$RASH$\n7500003$FALL$\n",
}


def read(files, **settings):
    return Readings(FaersFormat(**settings), documents(files))


def test_a_quarter_becomes_reports_and_nullifications():
    found = read(QUARTER)
    assert found.reports == REPORTS
    assert found.nullifications == [Nullification("6001"), Nullification("6002")]
    assert [(rows.read, rows.used) for rows in found.rows] == [(n, n) for n in (2, 3, 2, 1, 3, 2)]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("latin-1"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("$fda_dt", "$ FDA_DT").replace("$sex", "$gndr_cod"),
    ],
)
def test_a_quarter_saved_another_way_and_zipped_gives_the_same_reports(save):
    members = {name.lower(): save(text) for name, text in QUARTER.items()}
    assert read({"q.zip": zipped(members | {"Readme.pdf": "%PDF"})}).reports == REPORTS


def test_files_are_grouped_by_quarter():
    others = ["ASCII/INDI22Q4.txt", "RPSR21Q1.txt", "Readme.pdf", "faers_xml_2022q4.zip"]
    names = [*QUARTER, "faers_ascii_2017q2.zip", "ADR19Q1DeletedCases.txt", *LEGACY, *others]
    assert FaersFormat().group(names) == [
        list(LEGACY),
        ["faers_ascii_2017q2.zip"],
        ["ADR19Q1DeletedCases.txt"],
        [*QUARTER, "ASCII/INDI22Q4.txt"],
    ]


def test_an_incomplete_quarter_names_the_file_it_waits_for():
    with pytest.raises(IncompleteError, match="REAC22Q4"):
        read({name: text for name, text in QUARTER.items() if "REAC" not in name})


def test_without_outcomes_seriousness_is_unknown():
    found = read({name: text for name, text in QUARTER.items() if "OUTC" not in name})
    assert [report.serious for report in found.reports] == [None, None]


def test_a_deleted_list_is_read_alone():
    found = read({"AllDeletedCases.txt": " \r\n0012\r\nJane\r\n"})
    assert found.nullifications == [Nullification("12")]
    assert [row.line for row in found.set_aside] == [3]


def test_legacy_versions_rise_with_the_isr_and_stay_below_those_of_faers():
    later, earlier = read(LEGACY).reports
    assert later.id == earlier.id == REPORTS[0].id
    assert earlier.version < later.version < 0


def test_legacy_rows_that_ran_together_are_parted():
    found = read(LEGACY)
    assert [report.products[0].names for report in found.reports] == [("BETA",), ("ALPHA",)]
    assert found.rows_of("DRUG")[1:] == (2, 2, 0)


def test_a_delimiter_inside_a_value_sets_the_row_aside_and_leaves_its_rows_out():
    found = read(LEGACY)
    assert [row[:2] for row in found.set_aside] == [("DEMO11Q2.TXT", 4)]
    assert found.rows_of("REAC")[1:] == (3, 2, 1)


@pytest.mark.parametrize("short", ["DEMO", "DRUG", "REAC"])
def test_a_table_cut_short_is_not_taken_unless_it_is_an_excerpt(short):
    tables = {
        "DEMO": ("primaryid$caseid$fda_dt", "{0}1${0}$20221001"),
        "DRUG": ("primaryid$drugname", "{0}1$A"),
        "REAC": ("primaryid$pt", "{0}1$B"),
    }
    files = {
        f"{name}22Q4.txt": "\n".join([header, *map(row.format, range(1, count + 1))])
        for name, (header, row) in tables.items()
        for count in [700 if name == short else 1000]
    }
    with pytest.raises(IncompleteError, match="cut short"):
        read(files)
    assert len(read(files, excerpt="true").reports) == (700 if short == "DEMO" else 1000)


WORDS = st.lists(st.text('abé",', min_size=1, max_size=5), min_size=1, max_size=4, unique=True)
CASES = st.dictionaries(st.integers(10**7, 10**8 - 1), st.tuples(st.integers(1, 120), WORDS, WORDS))


@given(CASES, st.randoms())
def test_what_is_written_is_read_back_in_any_row_order(cases, random):
    def table(header, rows):
        random.shuffle(rows)
        return "\n".join([header, *rows])

    found = read(
        {
            "DEMO20Q1.txt": table(
                "primaryid$caseid$caseversion$fda_dt",
                [f"{i}{c[0]}${i}${c[0]}$20200101" for i, c in cases.items()],
            ),
            "DRUG20Q1.txt": table(
                "primaryid$drugname", [f"{i}{c[0]}${x}" for i, c in cases.items() for x in c[1]]
            ),
            "REAC20Q1.txt": table(
                "primaryid$pt", [f"{i}{c[0]}${x}" for i, c in cases.items() for x in c[2]]
            ),
        }
    )
    assert {
        int(r.id): (r.version, {p.names[0] for p in r.products}, {e.names[0] for e in r.events})
        for r in found.reports
    } == {i: (c[0], set(c[1]), set(c[2])) for i, c in cases.items()}


@given(st.sampled_from(list(QUARTER)), st.integers(0, 180), st.text('0$"\n\r\0x', max_size=4))
def test_damage_is_refused_or_accounted_for(name, at, junk):
    with contextlib.suppress(InputError):
        found = read(QUARTER | {name: QUARTER[name][:at] + junk + QUARTER[name][at + 2 :]})
        assert found.rows_of("DEMO").used == len(found.reports)
        assert found.rows_of("DELETE").used == len(found.nullifications)


@pytest.mark.parametrize(
    ("pattern", "cases", "drugs", "reactions", "top_version", "deleted"),
    [
        ("aers_ascii_2004q1.zip", 100, 386, 416, None, 0),
        ("faers_ascii_2017q2.zip", 100, 328, 286, 4, 0),
        ("2012q4-head/*", 9, 10, 10, 4, 0),
        ("2020q3-head/*", 10, 10, 10, 8, 0),
        ("2022q4-head/*/*", 23, 20, 115, 73, 3624),
        ("faers_real_sample_2026q2.zip", 25, 25, 25, 4, 24),
    ],
)
def test_real_quarters(shared_data, pattern, cases, drugs, reactions, top_version, deleted):
    found = Readings(FaersFormat(), on_disk((shared_data / "faers").glob(pattern)))
    assert len({report.id for report in found.reports}) == cases
    assert [rows.used for rows in found.rows[:3]] == [cases, drugs, reactions]
    assert top_version in (None, max(report.version for report in found.reports))
    assert len(found.nullifications) == deleted
    assert not found.set_aside


def test_a_real_deleted_list(shared_data):
    found = Readings(FaersFormat(), on_disk([shared_data / "faers" / "DELETE21Q4.txt"]))
    assert len(found.nullifications) == found.rows[0].read == 7983


def test_the_first_of_a_month_is_no_date_in_a_legacy_quarter():
    demo = "ISR$CASE$FDA_DT$EVENT_DT\n7500001$1$20110401$20100101\n7500002$2$20110401$20100102\n"
    found = read(LEGACY | {"DEMO11Q2.TXT": demo})
    assert [report.events[0].onset for report in found.reports] == [None, date(2010, 1, 2)]
    assert "event_dt is the first of a month, taken as unknown: 1" in found.remarks
