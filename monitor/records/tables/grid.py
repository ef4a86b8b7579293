"""Rows of cells under a header: what every kind of file is turned into."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from numpy.typing import NDArray

from monitor.records.types import SetAside

Cells = Sequence[str]
Encoded = tuple[list[str], NDArray[Any]]  # cells, and for each row an index into them

CHUNK_ROWS = 500  # few enough to stay in the processor's cache and out of the collector's way


class Chunk(NamedTuple):
    lines: Sequence[int]
    rows: Sequence[Cells]


class ColumnChunk(NamedTuple):
    """Rows that all have the header's width, to be fetched a column at a time."""

    lines: range
    column: Callable[[int], Encoded]

    def by_row(self, width: int) -> Chunk:
        columns = map(self.column, range(width))
        cells = (map(cells.__getitem__, codes.tolist()) for cells, codes in columns)
        return Chunk(self.lines, list(zip(*cells, strict=True)))


@dataclass(frozen=True)
class CellGrid:
    """A file's header and rows. `chunks` reads once, and adds rows it cannot split to `faults`."""

    file: str
    header: Cells
    header_line: int | None  # None where rows carry their own names, as in JSON; 0 for no header
    chunks: Iterator[Chunk | ColumnChunk]
    remarks: dict[str, str]
    unit: str = "row"
    delimiter: str | None = None
    faults: list[SetAside] = field(default_factory=list)


def in_chunks(numbered_rows: Iterable[tuple[int, Cells]]) -> Iterator[Chunk]:
    remaining = iter(numbered_rows)
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield Chunk(*zip(*chunk, strict=True))
