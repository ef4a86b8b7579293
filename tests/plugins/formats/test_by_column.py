"""pyarrow's way through a file gives what the csv module's does."""

from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.plugin import Document, InputError
from monitor_plugins.formats import by_column
from monitor_plugins.formats.delimited import DelimitedFile, FileLayout

CELLS = st.sampled_from(
    ["7", "007", " 8", "", "é", '"a,b"', '"a""b"', '5" x', '"5" x"', '"a\nb"', '"']
)
ROWS = st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.lists(CELLS, max_size=4), max_size=5)


def read(content, quoted):
    layout = FileLayout(("id", "name"), ("more", "absent"), quoted=quoted)
    try:
        table = by_column.FileColumns(DelimitedFile(Document.from_bytes("a.csv", content), layout))
    except InputError as error:
        return str(error)
    columns = [table.coded(name) for name in ("name", "more", "absent")]
    cells = [[one.values[code].strip() for code in one.codes] for one in columns]
    return table.lines.tolist(), table.numbers("id").tolist(), cells, list(table.tally.close())


@settings(max_examples=500)
@given(ROWS, st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["utf-8", "cp1252"]), st.data())
def test_both_ways_agree(rows, end, encoding, data):
    text = end.join(["id,name,more", *map(",".join, rows)]) + data.draw(st.sampled_from(["", end]))
    arguments = text.encode(encoding), data.draw(st.booleans())
    with patch.object(by_column, "_regular", return_value=None):
        row_by_row = read(*arguments)
    assert read(*arguments) == row_by_row


def test_a_regular_file_does_not_go_row_by_row():
    with patch.object(by_column, "_row_by_row", side_effect=AssertionError):
        lines, ids, cells, _ = read('id,name,more\r\n007,"é, b",\r\n8,c,d'.encode("cp1252"), True)
    assert (lines, ids, cells) == ([2, 3], [7, 8], [["é, b", "c"], ["", "d"], ["", ""]])
