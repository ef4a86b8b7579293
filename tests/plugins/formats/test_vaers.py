import contextlib
import csv
import io
from collections import Counter
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Document, Event, IncompleteError, InputError, Product
from monitor_plugins.formats.vaers import VaersFormat
from tests.support.readings import Readings, documents, on_disk, zipped

DATA = """\
VAERS_ID,RECVDATE,STATE,AGE_YRS,CAGE_YR,SEX,SYMPTOM_TEXT,DIED,HOSPITAL,VAX_DATE,ONSET_DATE,LAB_DATA
0000101,03/04/2021,OH,0.3,0,F,"Jane, 38.5°,
cried",,Y,02/25/2021,03/01/2021,none
0000102,03/15/2021,,,41,U,,,,,,
"""
VAX = """\
VAERS_ID,VAX_TYPE,VAX_DOSE_SERIES,VAX_NAME
101,RV,1,ROTAVIRUS (ROTASHIELD)
101,RV,1,ROTAVIRUS (ROTASHIELD)
101,HEP,7+,HEP B
102,FLU3,UNK,FLU
"""
SYMPTOMS = """\
VAERS_ID,SYMPTOM1,SYMPTOMVERSION1,SYMPTOM2,SYMPTOMVERSION2
101,Intussusception,8.1,Pyrexia,8.1
101,Guillain-Barré syndrome,8.1,,
102,Rash,8.1,,
"""
TERMS = ("Intussusception", "Pyrexia", "Guillain-Barré syndrome")
REPORTS = [
    CaseReport(
        "101",
        1,
        date(2021, 3, 4),
        (
            Product(("RV", "ROTAVIRUS (ROTASHIELD)"), "suspect", date(2021, 2, 25), 1),
            Product(("HEP", "HEP B"), "suspect", date(2021, 2, 25), 7),
        ),
        tuple(Event((term,), date(2021, 3, 1)) for term in TERMS),
        0.3,
        "female",
        True,
        (("country", "US"), ("state", "OH")),
        outcomes=("hospital",),
    ),
    CaseReport(
        "102",
        1,
        date(2021, 3, 15),
        (Product(("FLU3", "FLU"), "suspect"),),
        (Event(("Rash",)),),
        41,
        "unknown",
        False,
        (("country", "US"), ("state", "")),
        outcomes=(),
    ),
]


def files(data=DATA, vax=VAX, symptoms=SYMPTOMS, name="2021"):
    tables = {"DATA": data, "VAX": vax, "SYMPTOMS": symptoms}
    return {f"{name}VAERS{table}.csv": text for table, text in tables.items()}


def read(content, **settings):
    return Readings(VaersFormat(**settings), documents(content))


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def test_three_files_become_reports_after_a_replacement():
    found = read(files())
    assert found.all[0].name == "2021"
    assert found.reports == REPORTS
    assert [(rows.read, rows.used) for rows in found.rows] == [(2, 2), (4, 4), (3, 3)]
    assert "Jane" not in repr(found.all)


def test_the_old_dose_column_counts_from_zero():
    vax = VAX.replace("VAX_DOSE_SERIES", "VAX_DOSE").replace(",1,", ",0,").replace("7+", "6")
    assert read(files(vax=vax)).reports == REPORTS


def test_later_reports_are_parts_joined_on_order():
    found = read(
        files(
            "VAERS_ID,RECVDATE,ORDER\n7,05/20/2025,1\n7,06/20/2025,2\n",
            "VAERS_ID,VAX_TYPE,ORDER\n7,B,2\n7,A,1\n",
            "VAERS_ID,SYMPTOM1,ORDER\n7,x,1\n7,y,2\n",
        )
    )
    assert [(r.id, r.part, r.products[0].names, r.events[0].names) for r in found.reports] == [
        ("7", 1, ("A",), ("x",)),
        ("7", 2, ("B",), ("y",)),
    ]


def test_a_zip_of_all_years_gives_each_set_in_order():
    members = files(name="NonDomestic") | files(name="2021") | files(name="1990")
    found = read({"AllVAERSDataCSVS.zip": zipped(members | {"__MACOSX/._1990VAERSVAX.csv": "?"})})
    assert found.replacements == ["1990", "2021", "NonDomestic"]
    foreign = [report._replace(strata=report.strata[1:]) for report in REPORTS]
    assert found.reports == REPORTS * 2 + foreign


def test_files_are_grouped_by_year_and_folder_and_strangers_ignored():
    new, old = [f"new/{name}" for name in files()], [f"old/{name.lower()}" for name in files()]
    strangers = ["notes.txt", "VAERSDataUseGuide.pdf", "new/~$2021VAERSDATA.csv"]
    names = ["NonDomesticVAERSData.zip", *old, *new, "1999VAERSData.zip", *strangers]
    assert VaersFormat().group(names) == [
        ["1999VAERSData.zip"],
        old,
        new,
        ["NonDomesticVAERSData.zip"],
    ]


@pytest.mark.parametrize("missing", files())
def test_an_incomplete_set_names_the_file_it_waits_for(missing):
    with pytest.raises(IncompleteError, match=missing):
        read({name: text for name, text in files().items() if name != missing})


@pytest.mark.parametrize(
    "change",
    [
        {"data": DATA + "103,03/16/2021,,,,,,,,,,\n"},
        {"vax": VAX + "103,RV,1,X\n"},
        {"symptoms": SYMPTOMS.replace("102,Rash,8.1,,\n", "")},
    ],
)
def test_files_from_different_downloads_are_not_taken(change):
    with pytest.raises(IncompleteError, match="different downloads"):
        read(files(**change))
    found = read(files(**change), unmatched="1")
    assert (len(found.reports), len(found.set_aside)) == (2, "symptoms" not in change)


def test_two_copies_of_a_table_are_refused():
    with pytest.raises(InputError, match="both hold DATA"):
        read(files() | {"2021VAERSDATA (1).csv": DATA})


@pytest.mark.parametrize(
    ("old", "new", "column"),
    [
        ("03/15/2021", "Jane", "RECVDATE"),
        ("0000102", "Jane", "VAERS_ID"),
        (",41,U,", ",41,U,Jane,Doe", None),
    ],
)
def test_a_bad_row_is_set_aside_with_the_rows_that_join_it(old, new, column):
    found = read(files(DATA.replace(old, new)))
    assert found.reports == REPORTS[:1]
    assert [row[:3] for row in found.set_aside] == [
        ("2021VAERSDATA.csv", 4, column),
        ("2021VAERSVAX.csv", 5, "VAERS_ID"),
        ("2021VAERSSYMPTOMS.csv", 4, "VAERS_ID"),
    ]
    assert "Jane" not in repr(found.all)


def test_a_repeated_report_counts_once():
    found = read(files(DATA + "102,03/15/2021,,,41,U,,,,,,\n"))
    assert found.reports == REPORTS
    assert [row.line for row in found.set_aside] == [5]


def test_an_impossible_optional_value_is_unknown_and_remarked():
    found = read(files(DATA.replace("03/01/2021", "02/30/2021").replace(",41,", ",410,")))
    assert found.reports[0].events[0].onset is None
    assert found.reports[1].age is None
    assert "ONSET_DATE, taken as unknown: 1 (first on line 2)" in found.remarks
    assert not found.set_aside


def test_a_column_that_is_mostly_unreadable_rejects_the_set():
    ids = range(1, 21)
    rows = as_csv((i, "x") for i in ids)
    data = as_csv([("VAERS_ID", "RECVDATE", "AGE_YRS"), *((i, "01/20/2021", "3y") for i in ids)])
    with pytest.raises(InputError, match='"AGE_YRS": 20 values'):
        read(files(data, "VAERS_ID,VAX_TYPE\n" + rows, "VAERS_ID,SYMPTOM1\n" + rows))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "VAERS export\n\n" + text + "\n,,,\n",
        lambda text: text.replace("VAERS_ID", " Vaers Id ").replace("RECVDATE", "recvdate"),
        lambda text: text.replace(",,\n", "\n") if "SYMPTOM1" in text else text,
        lambda text: as_csv(csv.reader(io.StringIO(text)), ";").replace("0.3", "0,3"),
        lambda text: text.replace("0000101", "101.0"),
    ],
)
def test_files_saved_another_way_give_the_same_reports(save):
    assert read({name: save(text) for name, text in files().items()}).reports == REPORTS


@pytest.mark.parametrize(
    "spelling",
    ["3/4/2021", "3/4/21", "3/4/2021 0:00", "2021-03-04", "44259", "4-Mar-21", "March 4, 2021"],
)
def test_dates_as_spreadsheets_spell_them(spelling):
    assert read(files(DATA.replace("03/04/2021", f'"{spelling}"'))).reports == REPORTS


def test_dates_with_the_day_first_need_the_setting():
    data = DATA
    for month, day in [("03", "04"), ("03", "15"), ("02", "25"), ("03", "01")]:
        data = data.replace(f"{month}/{day}/", f"{day}/{month}/")
    with pytest.raises(InputError, match="date_order"):
        read(files(data))
    assert read(files(data), date_order="dmy").reports == REPORTS


WORDS = st.text('abcé,"; ', min_size=1, max_size=6).map(lambda text: f"x{text}x")
CASES = st.dictionaries(
    st.integers(1, 10**7),
    st.tuples(
        st.dates(date(1990, 1, 1), date(2030, 1, 1)),
        st.lists(WORDS, min_size=1, max_size=3, unique=True),
        st.lists(WORDS, min_size=1, max_size=7),
        st.text('a,"\r\n', max_size=8),
    ),
    max_size=8,
)


@given(CASES, st.randoms())
def test_what_is_written_is_read_back_in_any_row_order(cases, random):
    data = [(f"{i:07}", f"{c[0]:%m/%d/%Y}", c[3]) for i, c in cases.items()]
    vax = [(i, name) for i, c in cases.items() for name in c[1]]
    symptoms = [(i, term) for i, c in cases.items() for term in c[2]]
    for rows in (data, vax, symptoms):
        random.shuffle(rows)
    found = read(
        files(
            as_csv([("VAERS_ID", "RECVDATE", "SYMPTOM_TEXT"), *data]),
            as_csv([("VAERS_ID", "VAX_TYPE"), *vax]),
            as_csv([("VAERS_ID", "SYMPTOM1"), *symptoms]),
        )
    )
    assert {
        int(r.id): (r.received, {p.names[0] for p in r.products}, {e.names[0] for e in r.events})
        for r in found.reports
    } == {i: (c[0], set(c[1]), set(c[2])) for i, c in cases.items()}
    assert [rows.used for rows in found.rows] == [len(data), len(vax), len(symptoms)]


@given(st.sampled_from(list(files())), st.integers(0, 250), st.text('0,"/\n\r\0x', max_size=4))
def test_damage_is_refused_or_accounted_for(name, at, junk):
    content = files()
    content[name] = content[name][:at] + junk + content[name][at + 2 :]
    with contextlib.suppress(InputError):
        found = read(content)
        assert found.rows_of("DATA").used == len(found.reports)


@pytest.mark.parametrize(
    ("pattern", "reports", "vax", "symptoms"),
    [
        ("release-2014/1998*", 9978, 16017, 11398),
        ("release-2014/1999*", 12249, 20373, 14354),
        ("release-2021/1998*", 9949, 15997, 11345),
        ("release-2021/1999*", 12123, 20072, 14179),
        ("2021-early/*", 2946, 3014, 4712),
    ],
)
def test_real_sets_use_every_row(shared_data, pattern, reports, vax, symptoms):
    found = Readings(VaersFormat(), on_disk((shared_data / "vaers").glob(pattern)))
    assert len({report.id for report in found.reports}) == reports
    assert [(r.read, r.used) for r in found.rows] == [(n, n) for n in (reports, vax, symptoms)]


@pytest.mark.parametrize(
    ("folder", "ids", "vax", "symptoms"),
    [("2021-later", 9286, 9442, 14343), ("2025-order", 40285, 54118, 49044)],
)
def test_real_sets_without_data_wait_for_it(shared_data, folder, ids, vax, symptoms):
    present = on_disk((shared_data / "vaers" / folder).iterdir())
    with pytest.raises(IncompleteError, match=f"{folder[:4]}VAERSDATA.csv"):
        Readings(VaersFormat(), present)
    rows = csv.DictReader(io.TextIOWrapper(present[1].open(), "cp1252"))
    pairs = {(row["VAERS_ID"], row.get("ORDER", "1")) for row in rows}
    data = as_csv([("VAERS_ID", "ORDER", "RECVDATE"), *((*pair, "01/20/2025") for pair in pairs)])
    made_up = Document.from_bytes(f"{folder[:4]}VAERSDATA.csv", data.encode())
    found = Readings(VaersFormat(), [made_up, *present])
    assert len({report.id for report in found.reports}) == ids
    assert len(found.reports) == (40806 if folder == "2025-order" else ids)
    assert [(rows.read, rows.used) for rows in found.rows[1:]] == [(vax, vax), (symptoms, symptoms)]


def test_real_data_beside_a_later_download_is_not_taken(shared_data):
    mixed = [*shared_data.glob("vaers/2021-early/*DATA.csv"), *shared_data.glob("*/2021-later/*")]
    with pytest.raises(IncompleteError, match="lacks 32 reports"):
        Readings(VaersFormat(), on_disk(mixed))


@pytest.mark.parametrize(
    ("folder", "tables"),
    [
        (
            "release-2014",
            {
                ("RV", "Intussusception"): (112, 429, 3, 21683),
                ("HEP", "Pharyngitis"): (129, 4632, 478, 16988),
                ("RV", "Otitis media"): (3, 538, 191, 21495),
                ("DTAP", "Intussusception"): (84, 4019, 31, 18093),
            },
        ),
        (
            "release-2021",
            {
                ("RV", "Intussusception"): (34, 468, 1, 21569),
                ("HEP", "Pharyngitis"): (129, 4618, 478, 16847),
                ("RV", "Otitis media"): (2, 500, 202, 21368),
                ("DTAP", "Intussusception"): (23, 4030, 12, 18007),
            },
        ),
        ("2021-early", {("COVID19", "Anaphylactic reaction"): (81, 2739, 5, 121)}),
    ],
)
def test_real_product_event_tables(shared_data, folder, tables):
    reports = Readings(VaersFormat(), on_disk((shared_data / "vaers" / folder).iterdir())).reports
    for (product, event), expected in tables.items():
        cells = Counter(
            (any(product in p.names for p in r.products), any(event in e.names for e in r.events))
            for r in reports
        )
        assert tuple(cells[p, e] for p in (True, False) for e in (True, False)) == expected


# The criteria of 21 CFR 600.80 that VAERS records, and the columns that only look like them.
SERIOUS = ["DIED", "L_THREAT", "HOSPITAL", "X_STAY", "DISABLE", "BIRTH_DEFECT"]
NOT_SERIOUS = ["ER_VISIT", "ER_ED_VISIT", "OFC_VISIT", "RECOVD"]


@pytest.mark.parametrize("outcome", SERIOUS + NOT_SERIOUS)
def test_each_serious_outcome_alone_makes_a_report_serious(outcome):
    columns = SERIOUS + NOT_SERIOUS
    rows = [
        ["VAERS_ID", "RECVDATE", *columns],
        [101, "03/15/2021", *("Y" if column == outcome else "" for column in columns)],
        [102, "03/15/2021", *("N" if column == outcome else "" for column in columns)],
    ]
    found = read(files(as_csv(rows))).reports
    assert [report.serious for report in found] == [outcome in SERIOUS, False]
