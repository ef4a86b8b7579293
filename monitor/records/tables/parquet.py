"""Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from monitor.errors import InputError
from monitor.records.documents import Document
from monitor.records.tables.bounds import check_height, check_width
from monitor.records.tables.confinement import Ask, OverLimitError, UnreadableError, confined
from monitor.records.tables.grid import CellGrid, ColumnChunk

MAX_GROUP_BYTES = 2**30


@contextmanager
def parquet_grid(document: Document) -> Iterator[CellGrid]:
    file = document.name
    with (
        _failure_reported(file),
        document.open() as stream,
        confined("monitor.records.tables.parquet_reader", stream) as ask,
    ):
        header, rows, largest_group = ask("outline")
        check_width(len(header), file)
        check_height(rows, file)
        if largest_group > MAX_GROUP_BYTES:
            raise InputError(
                "A row group is larger than 1 GiB unpacked.", "Save smaller row groups.", file=file
            )
        yield CellGrid(file, header, None, _chunks(ask), {"container": "Parquet"})


@contextmanager
def _failure_reported(file: str) -> Iterator[None]:
    try:
        yield
    except OverLimitError:
        raise InputError(
            "The Parquet file holds far more than its size suggests.",
            "Save it without its long texts and lists, or in smaller row groups.",
            file=file,
        ) from None
    except UnreadableError:
        raise InputError(
            "The Parquet file is damaged or cut short.", "Save it again.", file=file
        ) from None


def _chunks(ask: Ask) -> Iterator[ColumnChunk]:
    """A chunk's columns can be fetched only until the next chunk is."""
    first = 1
    while (rows := ask("advance")) is not None:
        yield ColumnChunk(range(first, first + rows), partial(ask, "column"))
        first += rows
