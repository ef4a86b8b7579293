"""The calls to pyarrow that read Parquet. They run in a confined process."""

from typing import IO

import pyarrow.parquet as pq

from monitor.records.tables.arrow import encoded
from monitor.records.tables.grid import Encoded

_ROWS_AT_ONCE = 2**14
_CELLS_AT_ONCE = 2**21


class ParquetReader:
    def open(self, stream: IO[bytes]) -> None:
        self._file = pq.ParquetFile(stream, pre_buffer=False)
        rows = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // (self._file.metadata.num_columns + 1) + 1)
        self._batches = self._file.iter_batches(rows, use_threads=False)

    def outline(self) -> tuple[list[str], int, int]:
        """The header, the number of rows, and the bytes of the largest row group unpacked."""
        metadata = self._file.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        largest = max((group.total_byte_size for group in groups), default=0)
        return self._file.schema_arrow.names, metadata.num_rows, largest

    def advance(self) -> int | None:
        """Moves on to the next rows, and says how many they are. None at the end."""
        self._batch = next(self._batches, None)
        return None if self._batch is None else len(self._batch)

    def column(self, place: int) -> Encoded:
        assert self._batch is not None
        return encoded(self._batch.column(place))
