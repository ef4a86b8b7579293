import csv
import io
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from monitor.plugin import CountRow, ExposureRow, Period, Place, RowsRead
from monitor_plugins.formats.table import TableFormat
from tests.support.tables import only, read, records, refusal, remarks

HEADER = "period,product,event,cases,expected\n"
CLEAN = HEADER + "2009-11-07,H1N1,Barré,1,0.5\n2009-11-14,H1N1,Barré,1200,1234.5\n"
ROWS = [
    CountRow("H1N1", "Barré", Period.containing(date(2009, 11, day), "day"), "", cases, None, mean)
    for day, cases, mean in [(7, 1, 0.5), (14, 1200, 1234.5)]
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200")
SAVED = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "cp1252": CLEAN.encode("cp1252"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Ctrl-Z": CLEAN + "\x1a",
    "semicolons": EUROPEAN,
    "thousands": CLEAN.replace("1200,1234.5", '"1,200","1,234.5"'),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "headers": CLEAN.replace(HEADER, ' Period ,PRODUCT,Event,"Cases\n",Ex-pected\n'),
    "title": '[Draft] "Weekly, counts\n\n"as of,2009-12-01\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n , \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "spare delimiters": CLEAN.replace("5\n", "5,\n"),
    "padding": CLEAN.replace(",", " , "),
    "US dates": CLEAN.replace("2009-11-07", "11/7/2009").replace("2009-11-14", "11/14/2009"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "joined files": CLEAN.replace("0.5\n", "0.5\n\ufeff" + HEADER),
    "totals and notes": CLEAN
    + "Total,,,1201,1235\n\nData are provisional\nSource: ward logs,,,,\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_clean_rows(content):
    assert records(content) == ROWS


def test_the_reading_is_described_and_every_row_is_accounted_for():
    content = ("Title\n" + EUROPEAN + "Total;;;1.201;\n").replace("cases", "N").encode("cp1252")
    settings = {"columns": {"cases": "n"}, "constants": {"expected": "2"}}
    assert remarks(content, **settings) == {
        "container": "delimited text",
        "encoding": "cp1252",
        "delimiter": "semicolon",
        "header": "line 2",
        "columns": "period, product, event, cases = N",
        "constants": "expected = 2",
        "ignored columns": "expected",
        "totals row": "left out, from line 5",
        "decimal mark": "comma",
        "date order": "not needed",
        "periods": "day",
    }
    readings = read(content, **settings)
    assert readings[-2].place == Place("in.csv", 4)
    assert readings[-1] == RowsRead("in.csv", read=3, used=2, left_out=1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2009-11-21,A,B,-1,1", ', column "cases": "-1" is negative.'),
        ('2009-11-21,A,B,"1,5",1', ', column "cases": "1,5" is not a whole number.'),
        ("2009-11-21,A,B,,1", ', column "cases": The cell is empty.'),
        ("2009-11-21,A,B,<5,1", ', column "cases": "<5" is a suppressed'),
        ("2009-11-21,A,B,1,n/a", ', column "expected": "n/a" is not a number.'),
        ('2009-11-21,A,B,1,"1,5"', ', column "expected": "1,5" is not a number in a file with'),
        ("2009-11-21,,B,1,1", ', column "product": The cell is empty.'),
        ("2009-11-31,A,B,1,1", ', column "period": "2009-11-31" is not a date'),
        ("2009-W47,A,B,1,1", ', column "period": "2009-W47" is a week, but the first period'),
        ("01/02/2010,A,B,1,1", ', column "period": "01/02/2010" can be read as dmy or mdy'),
        (",,,1201,1235", ', column "period": The cell is empty.'),
        ("2009-11-14,H1N1,TOTAL,1,1", ', column "event": "TOTAL" looks like a total'),
        ("2009-11-21,A,B,1", ": The row has 4 cells but the header has 5."),
        ("2009-11-21,A,B,1,200,1", ": The row has 6 cells but the header has 5."),
        ("2009-11-21,A,B,1,200,", ": The row has 6 cells but the header has 5."),
        ("2009-1", ": The row has 1 cell but"),
        ('2009-11-21,"A,B,1,1\n2009-11-28,A,B,1,1', ": A quote opens here and is not closed."),
        ('2009-11-21,"A"x,B,1,1', ": Text follows a closing quote."),
        ("2009-11-21,A\0,B,1,1", ": This is not a table"),
        ("x" * 2**21, ": The line is longer than 1 MiB."),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_rejects_the_file_with_its_line_and_cause(row, message):
    assert refusal(CLEAN + row).startswith("in.csv, line 4" + message)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("cases", "case"),
            'line 1: There is no column "cases". The nearest header is "case".',
        ),
        (CLEAN.replace("expected", "Cases"), "The header occurs twice, as columns 4 and 5."),
        (
            "2009-10-31,A,B,1,1\n" + CLEAN,
            "line 1: This looks like data, but the header comes later",
        ),
        ("\n", "The file is empty."),
        ("<!DOCTYPE html><p>Sign in", "This is HTML or XML"),
        (CLEAN.encode() + b"2009-11-21,A,\xe9,1,1", "line 4: This line is not UTF-8"),
    ],
)
def test_a_file_that_cannot_be_understood_is_refused(content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(
    ("content", "setting", "value", "field", "result"),
    [
        (HEADER + "01/02/2010,A,B,1,1", "date_order", "mdy", "period", "2010-01-02"),
        (HEADER + '1,A,B,1,"1,234"', "decimal", ",", "expected", "1.234"),
        (HEADER + '1,A,B,1,"1,234"', "decimal", "point", "expected", "1234.0"),
        (HEADER + "40124,A,B,1,1\n40131,A,B,1,1", "serial_dates", "true", "period", "2009-11-07"),
        (HEADER + "40124,A,B,1,1\n40131,A,B,1,1", "serial_dates", "false", "period", "40124"),
        ((HEADER + "1,A,сыпь,1,1").encode("cp1251"), "encoding", "cp1251", "event", "сыпь"),
        (CLEAN.replace(",", "~"), "delimiter", "~", "product", "H1N1"),
    ],
)
def test_a_doubt_names_the_setting_that_settles_it(content, setting, value, field, result):
    assert f"`{setting}`" in refusal(content)
    assert str(getattr(records(content, **{setting: value})[0], field)) == result


def test_an_empty_optional_cell_is_none():
    assert records(HEADER + "1,A,B,0,")[0][4:7] == (0, None, None)


def test_a_header_alone_is_no_rows():
    assert read(HEADER)[-1] == RowsRead("in.csv", 0, 0)


def test_a_total_of_strata_is_refused_only_beside_those_strata():
    content = "period,product,event,stratum,cases\n1,A,B,north,2\n1,A,B,All,2\n"
    assert 'line 3, column "stratum": "All" looks like a total' in refusal(content)
    assert [row.stratum for row in records(content, exclude={"stratum": "all"})] == ["north"]
    assert [row.stratum for row in records(content, where={"stratum": ["all"]})] == ["All"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"case": "n"}}, 'Did you mean "cases"'),
        ({"columns": ["cases"]}, "must be a mapping"),
        ({"columns": {"cases": "n"}, "constants": {"cases": "1"}}, "in both"),
        ({"strata": "site"}, "Only case reports"),
        ({"records": "cases", "strata": "Age"}, "has already"),
        ({"delimiter": "ab"}, "is not a delimiter"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        TableFormat(**settings)


def test_settings_are_hashable_and_survive_being_saved():
    table = TableFormat(where={"a": ["1", None]}, recode={"b": {"": "x"}}, delimiter="\t")
    assert {TableFormat.model_validate_json(table.model_dump_json())} == {table}
    assert table.delimiter == "\t"


def test_an_exposure_row_needs_doses_or_person_time():
    content = "period,product,Person Time,doses\n2021-W01,A,2.5,\n"
    week = Period.containing(date(2021, 1, 4), "week")
    assert records(content, records="exposure") == [ExposureRow("A", week, "", None, 2.5)]
    assert "line 3" in refusal(content + "2021-W02,A,,", records="exposure")
    assert 'no column "doses" or "person_time"' in refusal("period,product\n", records="exposure")


def test_the_cdc_dose_file_is_read_with_settings_alone(shared_data):
    content = (shared_data / "series/covid19_us_doses_2021-02-14.csv").read_bytes()
    settings = {
        "records": "exposure",
        "columns": {"period": "Date", "doses": "Total Doses Administered Daily"},
        "constants": {"product": "COVID19"},
        "where": {"Date Type": "Admin", "Program": "US"},
    }
    assert 'line 52, column "Date": "N/A" is not a date' in refusal(content, **settings)
    readings = read(content, **settings, recode={"Date": {"N/A": "2020-12-13"}})
    assert sum(row.doses for row in only(ExposureRow, readings)) == 52_884_356
    assert readings[-1] == RowsRead("in.csv", read=192, used=64, left_out=128)
    assert len(records(content, **settings, exclude={"Date": "N/A"})) == 63


NAMES = st.text('ab ,;"\n\r\té', min_size=1, max_size=6).map(lambda name: f"x{name}x")


@given(
    st.lists(st.tuples(st.integers(0, 999), NAMES, NAMES, st.integers(0, 10**12)), max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_is_read_back(rows, delimiter, encoding, quoting):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([("period", "product", "event", "cases"), *rows])
    found = records(text.getvalue().encode(encoding))
    assert [(r.period.ordinal, r.product, r.event, r.cases) for r in found] == rows
