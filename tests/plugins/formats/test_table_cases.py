import json
from collections import defaultdict
from datetime import date
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CaseReport, Event, InputError, Nullification, Product, RowsRead, SetAside
from monitor.records.tables import arrow, delimited
from tests.support import tables
from tests.support.tables import only

GOOD = {"id": "1", "received": "2021-01-14", "product": "MMR", "event": "Fever"}
DAY = date(2021, 1, 14)


def table(*changes):
    rows = [GOOD | change for change in changes]
    header = list({name: None for row in rows for name in row})
    lines = [header, *([row.get(name, "") for name in header] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def read(content, **settings):
    return tables.read(content, records="cases", **settings)


def reports(content, **settings):
    return only(CaseReport, read(content, **settings))


def test_a_row_becomes_a_report_with_details_paired_to_its_products():
    row = {"version": "2", "product": "MMR; DTaP", "role": "PS;concomitant.", "given": "44198"}
    row |= {"dose": "1;unk", "event": "Fever|Rash|", "onset": "9 Jan 2021 14:30", "age": "1.5"}
    row |= {"sex": "F", "serious": "Yes", "Country": "Norway", "narrative": "private"}
    given, onset = date(2021, 1, 2), date(2021, 1, 9)
    products = (Product(("MMR",), "suspect", given, 1), Product(("DTaP",), "concomitant", given))
    events = (Event(("Fever",), onset), Event(("Rash",), onset))
    assert reports(table(row), strata="country") == [
        CaseReport("1", 2, DAY, products, events, 1.5, "female", True, (("country", "Norway"),))
    ]


def test_the_separator_can_be_chosen_and_json_lists_need_none():
    (report,) = reports(table({"product": "a;b + c"}), separator=" + ")
    assert report.products == (Product(("a;b",)), Product(("c",)))
    (report,) = reports(json.dumps([GOOD | {"event": ["a", 10016558]}]))
    assert report.events == (Event(("a",)), Event(("10016558",)))


def test_rows_of_one_id_and_version_add_up_wherever_they_are():
    content = table(
        {"event": "", "age": "4", "sex": "f", "serious": "yes"},
        {"version": "2"},
        {
            "id": " 1 ",
            "version": "1",
            "received": "2021-01-15",
            "product": "",
            "sex": "m",
            "serious": "no",
        },
    )
    items = (Product(("MMR",)),), (Event(("Fever",)),)
    assert reports(content) == [
        CaseReport("1", 1, DAY, *items, age=4, sex="unknown", serious=True),
        CaseReport("1", 2, DAY, *items),
    ]
    assert "conflicting sex" in tables.remarks(content, records="cases")


def test_a_nullification_needs_only_an_id():
    blank = {"received": "", "product": "", "event": "", "nullified": "yes"}
    readings = read(table(blank, blank | {"id": "2", "version": "3"}))
    assert readings[-3:] == [Nullification("1"), Nullification("2", 3), RowsRead("in.csv", 2, 2)]


@pytest.mark.parametrize("given", ["", "2021", "2021-01", "202101", "Jan 2021", "unknown"])
def test_a_partial_or_unknown_date_is_none(given):
    assert reports(table({"given": given}))[0].products[0].given is None


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("id", "", "is empty"),
        ("id", "1.23E+11", "rounded by a spreadsheet"),
        ("version", "two", "is not a whole number"),
        ("received", "2021-01", "is not a whole date"),
        ("product", "", "names no product"),
        ("nullified", "perhaps", "yes or no"),
    ],
)
def test_a_bad_row_is_set_aside_without_its_value_and_reading_goes_on(column, cell, reason):
    readings = read(table({}, {"id": "2", column: cell}, {"id": "3"}))
    (aside,) = only(SetAside, readings)
    assert (aside.line, aside.column) == (3, column)
    assert reason in aside.reason
    assert not cell or cell not in aside.reason
    assert [report.id for report in only(CaseReport, readings)] == ["1", "3"]
    assert readings[-1] == RowsRead("in.csv", read=3, used=2)


def test_codes_can_be_recoded_and_rows_filtered():
    content = table({"sex": "2", "site": "a"}, {"id": "2", "site": "b"})
    readings = read(content, recode={"sex": {"1": "male", "2": "female"}}, where={"site": "A"})
    assert readings[-2].sex == "female"
    assert readings[-1] == RowsRead("in.csv", read=2, used=1, left_out=1)


def test_any_date_column_decides_the_order_for_all():
    (report,) = reports(table({"received": "01/02/2021", "onset": "30/01/2021"}))
    assert report.received == date(2021, 2, 1)


def test_errors_quote_no_detail_of_a_patient():
    message = tables.refusal(table({"onset": "01/02/2021"}), records="cases")
    assert 'line 2, column "onset": The cell can be read as dmy or mdy' in message
    assert "Smith" not in tables.refusal("17,Smith,1950-01-01\n", records="cases")


NAMES = st.lists(st.sampled_from("abc"), min_size=1, max_size=3)
ROWS = st.tuples(
    st.integers(1, 4), st.integers(1, 2), st.integers(1, 9), NAMES, st.integers(0, 2), NAMES
)


@given(st.lists(ROWS, min_size=1, max_size=12), st.sampled_from([2, 1000]))
def test_reports_are_those_that_adding_row_by_row_gives(rows, block_rows):
    days, products, events = defaultdict(set), defaultdict(dict), defaultdict(dict)
    lines = ["id,version,received,product,dose,event"]
    for id_, version, day, names, dose, terms in rows:
        lines.append(
            f"{id_},{version},2021-01-0{day},{';'.join(names)},{dose or ''},{';'.join(terms)}"
        )
        key = str(id_), version
        days[key].add(date(2021, 1, day))
        products[key] |= {Product((name,), dose=dose or None): None for name in names}
        events[key] |= {Event((term,)): None for term in terms}
    with patch("monitor.records.cases.blocks.BLOCK_ROWS", block_rows):
        readings = read("\n".join(lines))
    assert sorted(only(CaseReport, readings)) == sorted(
        CaseReport(*key, min(days[key]), tuple(products[key]), tuple(events[key])) for key in days
    )
    assert readings[-1].used == len(rows)


ODD_CELLS = [
    "x",
    "",
    " ",
    '""',
    '"a,b"',
    '"a""b"',
    ' "a"',
    '"a"b',
    'a"b',
    '"a\nb"',
    '"',
    "a,b",
    "\n",
]


@given(st.lists(st.sampled_from(ODD_CELLS), max_size=8), st.sampled_from(["\n", "\r\n", "\r"]))
def test_bulk_reading_agrees_with_the_csv_module(cells, end):
    events = ["x"] * 110 + [event for cell in cells for event in (cell, "y", "y")]
    content = table(*({"id": str(n), "event": e} for n, e in enumerate(events))).replace("\n", end)

    def outcome():
        try:
            return read(content)
        except InputError as error:
            return str(error)

    row_by_row = outcome()
    with (
        patch.multiple(delimited, _FIRST_BLOCK=30, _BLOCK=50),
        patch.object(arrow, "encoded", wraps=arrow.encoded) as in_bulk,
    ):
        assert outcome() == row_by_row
    assert in_bulk.called


@pytest.mark.parametrize(
    ("cell", "age"),
    [
        *[("<1", 0), ("< 6 months", 0), ("3 Months", 0.25), ("45 years old", 45), ("12mo", 1)],
        *[("90+", 90), (">89", 90), (">=90", 90), ("2 Year(s)", 2), ("Not stated", None)],
        *[("45yo", 45), ("45 y/o", 45), ("45 yrs.", 45), ("12 hours", 0.001369)],
        *[("<5", None), ("65+", None), ("18-64 Years", None), ("3 m", None), ("adult", None)],
    ],
)
def test_an_age_is_read_with_its_unit_and_a_range_is_unknown(cell, age):
    assert [report.age for report in reports(table({"age": cell}))] == [age]


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("given", "31/31/2020", "is not a date"),
        ("role", "ps;ss", "not one for each product"),
        ("dose", "0", "is not a dose number"),
        ("age", "431", "is above 130"),
        ("sex", "2", "`recode`"),
        ("serious", "maybe", "yes or no"),
    ],
)
@pytest.mark.parametrize(("rows", "kept"), [(9, 30), (10, 20)])
def test_an_odd_optional_value_is_unknown_unless_its_column_is_full_of_them(
    column, cell, reason, rows, kept
):
    readings = read(table(*({"id": str(n), column: cell * (n < rows)} for n in range(30))))
    found, aside = only(CaseReport, readings), only(SetAside, readings)
    assert [one._replace(id="1") for one in found] == reports(table({})) * kept
    assert all(reason in one.reason and cell not in one.reason for one in aside)
    assert ("9, taken as unknown (first on line 2)" in repr(readings)) == (not aside)


@pytest.mark.parametrize(
    "cell", ['"Fever,<BR><BR>Rash"', "Fever<br/>Rash<br/>", '"• Fever\n• Rash"']
)
def test_the_markup_of_a_line_listing_parts_names_and_is_none_of_them(cell):
    [report] = reports(table({"event": cell}))
    assert report.events == (Event(("Fever",)), Event(("Rash",)))
