"""Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from monitor.records.documents import Document
from monitor.records.tables.bounds import check_height, check_width
from monitor.records.tables.confinement import Ask, confined
from monitor.records.tables.grid import CellGrid, ColumnChunk

MAX_GROUP_BYTES = 2**30
_READER = "monitor.records.tables.parquet_reader:ParquetReader"


@contextmanager
def parquet_grid(document: Document) -> Iterator[CellGrid]:
    file = document.name
    too_large = document.error(
        "The Parquet file holds far more than its size suggests.",
        "Save it without its long texts and lists, or in smaller row groups.",
    )
    damaged = document.error("The Parquet file is damaged or cut short.", "Save it again.")
    with document.open() as stream, confined(_READER, stream, too_large, damaged) as ask:
        header, rows, largest_group = ask("outline")
        check_width(len(header), file)
        check_height(rows, file)
        if largest_group > MAX_GROUP_BYTES:
            raise document.error(
                "A row group is larger than 1 GiB unpacked.", "Save smaller row groups."
            )
        yield CellGrid(file, header, None, _chunks(ask), {"container": "Parquet"})


def _chunks(ask: Ask) -> Iterator[ColumnChunk]:
    """A chunk's columns can be fetched only until the next chunk is."""
    first = 1
    while (rows := ask("advance")) is not None:
        yield ColumnChunk(range(first, first + rows), partial(ask, "column"))
        first += rows
