"""Telling the kind of file from its content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from monitor.errors import InputError
from monitor.records.archives import ZIP, open_seekable
from monitor.records.documents import Document
from monitor.records.tables.delimited import delimited_grid
from monitor.records.tables.grid import Grid
from monitor.records.tables.json_rows import json_grid
from monitor.records.tables.layout import TableLayout
from monitor.records.text import check_cp1252, find_encoding, open_as

_XLS = b"\xd0\xcf\x11\xe0"  # also an xlsx with a password
_PARQUET = b"PAR1"
_JSON = re.compile(r'\[\s*(?:[\[{\]]|$)|\{\s*(?:["}]|$)')  # but not a title such as [Draft]
_MARKUP = re.compile(r"<(?:\?xml|!doctype|html|table)", re.IGNORECASE)


@contextmanager
def open_grid(document: Document, layout: TableLayout) -> Iterator[Grid]:
    """The rows of a document that `unpack` has left whole."""
    magic = document.head(4)
    # These two libraries are slow to import, and most feeds never need them.
    if magic in (*ZIP, _XLS):
        from monitor.records.tables.workbooks import workbook_grid

        yield workbook_grid(document, layout)
    elif magic == _PARQUET:
        from monitor.records.tables.parquet import parquet_grid

        with open_seekable(document) as stream:
            yield parquet_grid(stream, document.name)
    else:
        with _text_grid(document, layout) as grid:
            yield grid


@contextmanager
def _text_grid(document: Document, layout: TableLayout) -> Iterator[Grid]:
    encoding = find_encoding(document, layout.encoding)
    with open_as(document, encoding) as stream:
        start = stream.read(4096).lstrip()
    if encoding == "cp1252" and not layout.encoding and "\0" not in start:
        check_cp1252(document)
    if _MARKUP.match(start):
        raise InputError(
            "This is HTML or XML, not a table.",
            "Save it as CSV or xlsx, or set the feed's `format`.",
            file=document.name,
        )
    called_json = "json" in (document.media_type or document.name.rpartition(".")[2]).lower()
    with open_as(document, encoding) as stream:
        if _JSON.match(start) or (called_json and start.startswith(("[", "{"))):
            grid = json_grid(document, encoding, layout, listed=start.startswith("["))
        else:
            grid = delimited_grid(stream, document.name, layout)
        grid.remarks["encoding"] = encoding.removesuffix("-sig")
        yield grid
