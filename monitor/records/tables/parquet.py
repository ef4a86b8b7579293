"""Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from monitor.errors import InputError
from monitor.records.cells import as_cell
from monitor.records.tables.grid import Chunk, Grid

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


def _chunks(source: Any, file: str) -> Iterator[Chunk]:
    first = 1
    with _damage_reported(file):
        for batch in source.iter_batches(_BATCH_ROWS, use_threads=False):
            rows = list(zip(*map(_cells, batch.columns), strict=True))
            yield Chunk(range(first, first + len(rows)), rows)
            first += len(rows)


def _cells(column: Any) -> list[str]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.string())  # Python's types cannot hold nanoseconds
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1, not 0.10000000149
    if not (pa.types.is_primitive(column.type) or column.type in (pa.string(), pa.large_string())):
        return list(map(as_cell, column.to_pylist()))
    encoded = column.dictionary_encode(null_encoding="encode")
    distinct = list(map(as_cell, encoded.dictionary.to_pylist()))
    return list(map(distinct.__getitem__, np.asarray(encoded.indices).tolist()))
