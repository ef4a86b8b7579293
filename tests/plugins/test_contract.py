"""What the built-in plugins get, any plugin can get from `monitor.plugin`."""

import re
from datetime import date

import pytest

from monitor.plugin import (
    Batch,
    Block,
    DateStyle,
    Document,
    Format,
    TableLayout,
    parse_date,
    parse_digits,
    parse_instant,
    read_table_blocks,
)
from monitor.service.feeding.intake import contents_of
from monitor_plugins.formats.table import TableFormat

TABLE = b"id,received,product,event\n1,2021-01-04,MMR,Fever\n2,2021-01-05,MMR,Rash\n"
DOCUMENTS = [Document.from_bytes("cases.csv", TABLE)]


def ids_taken(format_):
    blocks = contents_of(format_, Batch("cases.csv", DOCUMENTS)).cases.blocks
    return [report.id for block in blocks for report in block.reports()]


def test_any_format_can_hand_the_service_blocks():
    class InBlocks(Format):
        def read(self, documents):
            raise AssertionError("The service asks for blocks.")

        def read_blocks(self, documents):
            return read_table_blocks(documents, TableLayout(records="cases"))

    assert ids_taken(InBlocks()) == ["1", "2"]


def test_the_table_format_gives_blocks_only_to_those_who_ask():
    table = TableFormat(records="cases")
    assert Block in map(type, table.read_blocks(DOCUMENTS))
    assert Block not in map(type, table.read(DOCUMENTS))


def test_a_subclass_of_the_table_format_is_read_by_its_own_read():
    class WithoutFirst(TableFormat):
        def read(self, documents):
            return (one for one in super().read(documents) if getattr(one, "id", "") != "1")

    assert ids_taken(WithoutFirst(records="cases")) == ["2"]


def test_a_format_can_spell_dates_in_its_own_way():
    style = DateStyle([re.compile(r"(?P<d>\d\d)(?P<m>\d\d)(?P<y>\d\d)")], last_short_year=2040)
    days = [parse_date(cell, style) for cell in ("140221", " 010141 ", "")]
    assert days == [date(2021, 2, 14), date(1941, 1, 1), None]
    assert parse_date("300221", style, strict=False) is None
    with pytest.raises(ValueError, match="not a date"):
        parse_date("300221", style)


def test_times_and_ids_are_read_as_their_sources_write_them():
    assert parse_instant("19700101010000+0100") == parse_instant("1970-01-01T00:00:00Z") == 0
    assert parse_instant("1970-01") is None
    assert parse_digits("0117862") == parse_digits("117862.0") == 117862
    with pytest.raises(ValueError, match="not a whole number"):
        parse_digits("117,862")
