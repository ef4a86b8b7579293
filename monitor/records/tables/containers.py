"""Telling the kind of file from its content."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from monitor.records.archives import ZIP
from monitor.records.documents import Document
from monitor.records.tables.delimited import delimited_grid
from monitor.records.tables.grid import CellGrid
from monitor.records.tables.json_rows import json_grid
from monitor.records.tables.layout import TableLayout
from monitor.records.tables.parquet import parquet_grid
from monitor.records.tables.workbooks import workbook_grid
from monitor.records.text import check_cp1252, find_encoding, open_as

_XLS = b"\xd0\xcf\x11\xe0"  # also an xlsx with a password
_PARQUET = b"PAR1"
_UNREAD = {
    "an Arrow file": rb"ARROW1\0",
    "a bzip2 archive": rb"BZh\d1AY&SY",
    "an xz archive": rb"\xfd7zXZ",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
}
_JSON = re.compile(r'\[\s*(?:[\[{\]]|$)|\{\s*(?:["}]|$)')  # but not a title such as [Draft]
_MARKUP = re.compile(r"<(?:\?xml|!doctype|html|table)", re.IGNORECASE)


def open_grid(document: Document, layout: TableLayout) -> AbstractContextManager[CellGrid]:
    """The rows of a document that `unpack` has left whole."""
    head = document.head(10)
    if head.startswith((*ZIP, _XLS)):
        if not layout.header:
            raise document.error("A workbook needs a header.", "Add one, or save it as CSV.")
        return workbook_grid(document, layout)
    if head.startswith(_PARQUET):
        return parquet_grid(document)
    for kind, start in _UNREAD.items():
        if re.match(start, head):
            raise document.error(
                f"This is {kind}, which cannot be read.",
                "Save it as CSV, xlsx, JSON or Parquet. Only zip and gzip are unpacked.",
            )
    return _text_grid(document, layout)


@contextmanager
def _text_grid(document: Document, layout: TableLayout) -> Iterator[CellGrid]:
    encoding = find_encoding(document, layout.encoding)
    with open_as(document, encoding) as stream:
        start = stream.read(4096).lstrip()
    if encoding == "cp1252" and not layout.encoding and "\0" not in start:
        check_cp1252(document)
    if _MARKUP.match(start):
        raise document.error(
            "This is HTML or XML, not a table.",
            "Save it as CSV or xlsx, or set the feed's `format`.",
        )
    called_json = "json" in (document.media_type or document.name.rpartition(".")[2]).lower()
    with open_as(document, encoding) as stream:
        if _JSON.match(start) or (called_json and start.startswith(("[", "{"))):
            grid = json_grid(document, encoding, layout, listed=start.startswith("["))
        else:
            grid = delimited_grid(stream, document.name, layout)
        grid.remarks["encoding"] = encoding.removesuffix("-sig")
        yield grid
