"""Reading tables and making files, for the tests of the table format."""

import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from monitor.plugin import CountRow, Document, ExposureRow, InputError, Remark, RowsRead
from monitor_plugins.formats.table import TableFormat


def read(content, name="in.csv", **settings):
    data = content.encode() if isinstance(content, str) else content
    return list(TableFormat(**settings).read([Document.from_bytes(name, data)]))


def only(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


def records(content, /, **settings):
    """What was read, without the notes on the reading or the places of rows."""
    return [
        found._replace(place=None) if isinstance(found, CountRow | ExposureRow) else found
        for found in read(content, **settings)
        if not isinstance(found, Remark | RowsRead)
    ]


def remarks(content, **settings):
    return {remark.topic: remark.value for remark in only(Remark, read(content, **settings))}


def refusal(content, **settings):
    with pytest.raises(InputError) as caught:
        read(content, **settings)
    return str(caught.value)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(edit=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()
