import gzip
import json
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.plugin import CountRow, InputError, Period, Place, RowsRead
from tests.support.tables import only, parquet, read, records, refusal, remarks, workbook, zipped

HEADER = ["period", "product", "event", "cases", "expected"]
VALUES = [
    [date(2009, 11, 7), "H1N1", "rash", 1, 1.234],
    [date(2009, 11, 14), "H1N1", "rash", 0, None],
]
OBJECTS = [dict(zip(HEADER, [str(row[0]), *row[1:]], strict=True)) for row in VALUES]
COLUMNS = dict(zip(HEADER, map(list, zip(*VALUES, strict=True)), strict=True))
ROWS = [CountRow(p, e, Period.containing(day, "day"), "", c, None, x) for day, p, e, c, x in VALUES]
FILES = {
    "csv": ",".join(HEADER).encode() + b"\n2009-11-07,H1N1,rash,1,1.234\n2009-11-14,H1N1,rash,0,",
    "json": json.dumps(OBJECTS).encode(),
    "wrapped json": json.dumps({"errors": [], "data": {"rows": OBJECTS}}).encode(),
    "json lines": "\n".join(map(json.dumps, OBJECTS)).encode(),
    "xlsx": workbook(about=[["Weekly counts"]], empty=[], data=[HEADER, *VALUES]),
    "parquet": parquet(COLUMNS),
}
PACKINGS = {"plain": bytes, "gzip": gzip.compress, "zip": lambda data: zipped({"a": data})}


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_every_container_is_recognised_by_its_content(content, pack):
    assert records(pack(content), name="data") == ROWS


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
@given(data=st.data())
def test_a_damaged_file_is_read_to_its_end_or_refused(content, data):
    start = data.draw(st.integers(0, len(content)))
    damaged = content[:start] + data.draw(st.binary(max_size=2)) + content[start + 1 :]
    with suppress(InputError):
        readings = read(damaged)
        assert readings[-1].used == len(only(CountRow, readings))


def test_a_zip_gives_each_table_and_skips_its_documentation():
    content = zipped({"README.txt": "Hello", "a.csv": FILES["csv"], "b.json": FILES["json"]})
    assert [r.file for r in only(RowsRead, read(content, name="z"))] == ["z/a.csv", "z/b.json"]
    assert records(content, members="*.JSON") == ROWS
    assert "holds no table" in refusal(content, members="*.xlsx")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cases": -1}, 'row 2, column "cases": "-1" is negative'),
        ({"cases": 1.5}, 'row 2, column "cases": "1.5" is not a whole number'),
        ({"cases": True}, 'row 2, column "cases": "true" is not a whole number'),
        ({"cases": None}, 'row 2, column "cases": The cell is empty'),
        ({"cases": [3, 4]}, 'row 2, column "cases"'),
        ({"expected": float("nan")}, 'row 2, column "expected": "nan" is not a number'),
        ({"product": {"name": "A"}}, 'row 2, column "product"'),
        ({"event": ["a", "b"]}, 'row 2, column "event"'),
        ({"Cases": 2}, "row 2: Two keys differ only in letter case"),
    ],
)
def test_errors_in_a_json_list_name_the_row(change, message):
    assert message in refusal(json.dumps([OBJECTS[0], OBJECTS[1] | change], indent=1))


def test_json_may_be_one_row_or_none_but_its_rows_are_objects():
    assert records(json.dumps(OBJECTS[0])) == ROWS[:1]
    assert records("[]") == records('{"rows": []}') == []
    assert "row 1: This is not an object" in refusal("[[1, 2]]")
    assert 'no column "period"' in refusal("{}")


def test_a_key_that_only_a_later_row_has_is_read():
    rows = records(json.dumps([OBJECTS[0], OBJECTS[1] | {"Controls": 4}]))
    assert [row.controls for row in rows] == [None, 4]


def test_two_lists_or_two_sheets_need_a_setting():
    wrapped = json.dumps({"old": OBJECTS[:1], "new": OBJECTS})
    assert "`json_list`" in refusal(wrapped)
    assert records(wrapped, json_list="new") == ROWS
    assert 'no list of objects at "newer"' in refusal(wrapped, json_list="newer")
    book = workbook(old=[HEADER, VALUES[0]], new=[HEADER, *VALUES])
    assert "`sheet`" in refusal(book)
    assert records(book, sheet="NEW") == ROWS
    assert 'The nearest is "new"' in refusal(book, sheet="neww")


def test_a_sheet_keeps_its_row_numbers_and_merged_labels():
    rows = [[], [], *([None, None, *row] for row in (["Title"], HEADER, *VALUES))]
    book = workbook(lambda book: book["data"].merge_cells("D5:D6"), data=rows)
    assert records(book) == ROWS
    assert read(book)[-2].place == Place("in.csv", 6, "row")
    assert remarks(book)["header"] == "row 4"


def test_a_merged_count_is_not_repeated():
    book = workbook(lambda book: book["data"].merge_cells("D2:D3"), data=[HEADER, *VALUES])
    assert 'row 3, column "cases": The cell is empty' in refusal(book)


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused():
    book = workbook(lambda book: book["data"].cell(10**6, 16000, "x"), data=[HEADER, *VALUES])
    assert "spans more than 20,000,000 cells" in refusal(book)


def test_parquet_types_are_read_exactly():
    times = [datetime.fromisoformat(f"2009-11-{day}T23:30-05:00") for day in ("07", "14")]
    columns = {
        "period": pa.array(times, pa.timestamp("ns", "-05:00")),
        "product": pa.array(COLUMNS["product"]).dictionary_encode(),
        "cases": [Decimal("1.00"), Decimal("0.00")],
        "expected": pa.array(COLUMNS["expected"], pa.float32()),
    }
    assert records(parquet(COLUMNS | columns)) == ROWS
