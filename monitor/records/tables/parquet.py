"""Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from monitor.errors import InputError
from monitor.records.tables.arrow import encoded
from monitor.records.tables.grid import ColumnChunk, Encoded, Grid

MAX_GROUP_BYTES = 2**30

_BATCH_ROWS = 2**14


def parquet_grid(stream: BinaryIO, file: str) -> Grid:
    with _damage_reported(file):
        source = pq.ParquetFile(stream)
        groups = map(source.metadata.row_group, range(source.num_row_groups))
        largest = max((group.total_byte_size for group in groups), default=0)
        header = source.schema_arrow.names
    if largest > MAX_GROUP_BYTES:
        raise InputError(
            "A row group is larger than 1 GiB unpacked.", "Save smaller row groups.", file=file
        )
    return Grid(file, header, None, _chunks(source, file), {"container": "Parquet"})


@contextmanager
def _damage_reported(file: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            "The Parquet file is damaged or cut short.", "Save it again.", file=file
        ) from error


def _chunks(source: Any, file: str) -> Iterator[ColumnChunk]:
    def column(batch: Any, place: int) -> Encoded:
        with _damage_reported(file):
            return encoded(batch.column(place))

    first = 1
    with _damage_reported(file):
        for batch in source.iter_batches(_BATCH_ROWS, use_threads=False):
            yield ColumnChunk(range(first, first + len(batch)), partial(column, batch))
            first += len(batch)
