"""Rows of cells under a header: what every kind of file is turned into."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from monitor.records.types import SetAside

Row = Sequence[str]

CHUNK_ROWS = 500  # few enough to stay in the processor's cache and out of the collector's way


class Chunk(NamedTuple):
    lines: Sequence[int]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Grid:
    """`chunks` can be read once, and adds to `faults` the rows that it cannot split."""

    file: str
    header: Row
    header_line: int | None  # None where rows carry their own names, as in JSON
    chunks: Iterator[Chunk]
    remarks: dict[str, str]
    unit: str = "row"
    delimiter: str | None = None
    faults: list[SetAside] = field(default_factory=list)


def in_chunks(numbered_rows: Iterable[tuple[int, Row]]) -> Iterator[Chunk]:
    remaining = iter(numbered_rows)
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield Chunk(*zip(*chunk, strict=True))
