"""Reading many rows at once with pyarrow. Importing this is slow, so small files do without."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from monitor.records.cells import as_cell
from monitor.records.tables.grid import ColumnChunk, Encoded


def encoded(column: Any) -> Encoded:
    """An Arrow array's distinct cells, and each row's index into them."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.string())  # Python's types cannot hold nanoseconds
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1, not 0.10000000149
    if column.type in (pa.string(), pa.large_string()):
        found = (column.fill_null("") if column.null_count else column).dictionary_encode()
        return found.dictionary.to_numpy(zero_copy_only=False).tolist(), np.asarray(found.indices)
    if column.type in (pa.int32(), pa.int64(), pa.float64()):
        found = column.dictionary_encode(null_encoding="encode")
        return list(map(as_cell, found.dictionary.to_pylist())), np.asarray(found.indices)
    return list(map(as_cell, column.to_pylist())), np.arange(len(column))


def plain_rows(text: str, first_line: int, delimiter: str, width: int) -> ColumnChunk | None:
    """Delimited lines, if each is one well-quoted row of `width` cells.

    Anything else is left to the csv module, which can say what is wrong and where.
    """
    if not delimiter.isascii() or delimiter == " " or text.startswith("\ufeff"):
        return None
    if '"' in text and not _well_quoted(re.escape(delimiter)).fullmatch(text):
        return None
    data = text.encode()
    names = list(map(str, range(width)))
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(data),
            pa.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pa.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            memory_pool=pa.system_memory_pool(),  # the default keeps what it has freed
        )
    except pa.ArrowInvalid:
        return None
    lines = range(first_line, first_line + table.num_rows)
    return ColumnChunk(lines, lambda place: encoded(table[place].combine_chunks()))


def _well_quoted(delimiter: str) -> re.Pattern[str]:
    """Quotes occur only around whole cells, and no quoted cell has a line break."""
    inside = rf"[^{delimiter}\r\n]"
    return re.compile(rf'(?:[^"]*+(?<!{inside})(?:"[^"\r\n]*+")++(?!{inside}))*+[^"]*+')
