"""A table of VAERS or FAERS by column, so that Python code runs for each distinct cell alone.

pyarrow reads a file in which each line is one whole row. Any other goes through the csv module,
which can mend a row or say what is wrong with it.
"""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from monitor.plugin import Coded, parse_digits, two_at_once
from monitor_plugins.formats.delimited import LONGEST_ROW, DelimitedFile
from monitor_plugins.formats.fields import MAX_ID

Array = NDArray[Any]

MAX_ITEMS = 10_000
NO_NUMBER = -1
_AT_ONCE = 2**22  # bytes
_ROWS_AT_ONCE = 50_000
_MOST_DIGITS = 15
_EXTEND_ASCII = ("utf-8", "utf-8-sig", "cp1252")


class FileColumns:
    """`usable` says which rows have been neither set aside nor left out."""

    def __init__(self, file: DelimitedFile) -> None:
        self.file, self.tally = file, file.tally
        self._codec = file.codec[0].removesuffix("-sig"), file.codec[1]
        if (table := _regular(file)) is not None:
            self.lines = file.header_line + 1 + np.arange(len(table))
            self.tally.read = len(table)
        else:
            table, self._codec = _row_by_row(file), ("utf-8", "surrogatepass")
            self.lines = table["line"].to_numpy()
        self._cells = {name: table[name] for name in file.places}
        self.usable = np.ones(len(self.lines), bool)

    def listed(self, *names: str) -> list[tuple[str, ...]]:
        """Each usable row's cells that are not blank, from columns with few repeats."""
        own = (self._cells[name].filter(self.usable) for name in names if name in self._cells)
        columns = [[cell.strip()[:MAX_ID] for cell in self._decoded(cells)] for cells in own]
        rows = zip(*columns, strict=True) if columns else [()] * int(self.usable.sum())
        return list(map(tuple, map(partial(filter, None), rows)))

    def coded(self, name: str) -> Coded:
        if name not in self._cells or not len(self.lines):
            return Coded([""], np.zeros(len(self.lines), np.int32))
        found = self._cells[name].combine_chunks().dictionary_encode()
        return Coded(self._decoded(found.dictionary), found.indices.to_numpy())

    def numbers(self, name: str) -> Array:
        """Ids and the like, or NO_NUMBER."""
        found = np.full(len(self.lines), NO_NUMBER)
        if name not in self._cells or not len(found):
            return found
        cells = self._cells[name].combine_chunks()
        text = cells.view(pa.large_string())
        is_plain = pc.and_(
            pc.ascii_is_decimal(text), pc.less_equal(pc.binary_length(cells), _MOST_DIGITS)
        )
        plain = is_plain.to_numpy(zero_copy_only=False)
        found[plain] = (text if plain.all() else text.filter(is_plain)).cast(pa.int64())
        found[~plain] = list(map(number_in, self._decoded(cells.filter(pc.invert(is_plain)))))
        return found

    def parsed(
        self, name: str, parse: Callable[[Any], Any], cells: Coded, rows: Array | None = None
    ) -> Coded:
        """The values of the usable rows, or of `rows`. One that `parse` refuses is unknown."""
        rows = self.usable if rows is None else rows
        values: list[Any] = [None] * len(cells.values)
        refused = np.zeros(len(values), bool)
        for code in np.flatnonzero(np.bincount(cells.codes[rows])).tolist():
            try:
                values[code] = parse(cells.values[code])
            except ValueError:
                refused[code] = True
        if refused.any():
            self.note(refused[cells.codes] & rows, "unreadable", name)
        return Coded(values, cells.codes)

    def note(self, rows: Array, topic: str, what: str) -> int:
        lines = self.lines[rows & self.usable]
        if len(lines):
            self.tally.line = int(lines[0])
            self.tally.note(topic, what, len(lines))
        return len(lines)

    def leave_out(self, rows: Array, reason: str) -> None:
        self.tally.left_out += self.note(rows, "left out", reason)
        self.usable &= ~rows

    def set_aside(self, rows: Array, column: str, reason: str) -> None:
        for line in self.lines[rows & self.usable].tolist():
            self.tally.line = line
            self.tally.set_aside(column, reason)
        self.usable &= ~rows

    def repeats(self, *columns: Array) -> Array:
        """Whether each usable row has the same whole numbers as an earlier one."""
        rows = np.flatnonzero(self.usable)
        rows = rows[np.argsort(columns[0][rows], kind="stable")]
        found = np.zeros(len(self.lines), bool)
        if len(rows):
            keys = np.cumsum(np.diff(columns[0][rows], prepend=0) != 0)
            for column in columns[1:]:
                keys = _combined(keys, column[rows])
            found[rows] = True
            found[rows[np.unique(keys, return_index=True)[1]]] = False
        return found

    def items(self, reports: Array, columns: dict[str, Coded]) -> dict[str, Any]:
        """The usable rows as products or events, each once for its report."""
        rows = np.flatnonzero(
            self.usable & ~self.repeats(reports, *map(by_value, columns.values()))
        )
        self.check_size(reports[rows], rows)
        return {"report": reports[rows]} | {name: one.take(rows) for name, one in columns.items()}

    def check_size(self, reports: Array, rows: Array) -> None:
        """`reports` and `rows` give the report and the row of each product or event."""
        if len(reports) and (sizes := np.bincount(reports)).max() > MAX_ITEMS:
            line = int(self.lines[rows[reports == sizes.argmax()][MAX_ITEMS]])
            raise self.file.error(f"One report has over {MAX_ITEMS:,} products or events.", line)

    def _decoded(self, cells: Any) -> list[str]:
        try:
            text = cells.cast(pa.large_string())
            if self._codec[0] == "utf-8" or pc.all(pc.string_is_ascii(text)).as_py():
                return list(text.to_numpy(zero_copy_only=False).tolist())
        except pa.ArrowInvalid:
            pass
        return [cell.decode(*self._codec) for cell in cells.to_pylist()]


def number_in(cell: str) -> int:
    try:
        return parse_digits(cell)
    except ValueError:
        return NO_NUMBER


def zipped(first: Coded, *others: Coded) -> Coded:
    """Several columns as one of tuples."""
    keys = first.codes.astype(np.int64)
    for column in others:
        keys = _combined(keys, column.codes)
    codes = pa.array(keys).dictionary_encode().indices.to_numpy()
    rows = np.zeros(codes.max(initial=-1) + 1, np.int64)
    rows[codes] = np.arange(len(codes))
    each = (map(one.values.__getitem__, one.codes[rows].tolist()) for one in (first, *others))
    return Coded(list(zip(*each, strict=True)), codes)


def by_value(column: Coded) -> Array:
    """Codes that are equal where the values are, as those of two spellings of one name."""
    known: dict[Any, int] = {}
    return np.array([known.setdefault(one, len(known)) for one in column.values], int)[column.codes]


def either(first: Coded, second: Coded) -> Coded:
    """The first column's values, and the second's where those are None."""
    unknown = first.where(lambda value: value is None)
    codes = np.where(unknown, len(first.values) + second.codes, first.codes)
    return Coded([*first.values, *second.values], codes)


def places_in(keys: Array, among: Array) -> Array:
    """The first place of each key among others, or NO_NUMBER."""
    order = np.append(np.argsort(among, kind="stable"), NO_NUMBER)
    starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))  # a report's rows lie together
    places = order[np.searchsorted(among[order[:-1]], keys[starts])]
    places = places.repeat(np.diff(starts, append=len(keys)))
    return np.where(np.append(among, 0)[places] == keys, places, NO_NUMBER)


def _combined(keys: Array, codes: Array) -> Array:
    width = int(codes.max(initial=0)) + 1
    if int(keys.max(initial=0)) * width > 2**62:
        keys = np.unique(keys, return_inverse=True)[1]
    return np.asarray(keys * width + codes)


def _regular(file: DelimitedFile) -> pa.Table | None:
    if codecs.lookup(file.codec[0]).name not in _EXTEND_ASCII:
        return None
    parts = []
    with closing(two_at_once(partial(_parsed, file), _pieces(file))) as tables:
        for table in tables:
            if table is None:
                return None
            parts.append(table)
    return pa.concat_tables(parts) if parts else None


def _pieces(file: DelimitedFile) -> Iterator[bytes | None]:
    """Whole lines, from below the header. None if they cannot be told apart."""
    with file.document.open() as stream:
        for _ in range(file.header_line):
            if b"\r" in stream.readline(LONGEST_ROW).rstrip(b"\r\n"):
                yield None
        while piece := stream.read(_AT_ONCE // 2):
            rest = stream.readline(_AT_ONCE // 2)
            yield None if len(rest) == _AT_ONCE // 2 else piece + rest


def _parsed(file: DelimitedFile, piece: bytes | None) -> pa.Table | None:
    if piece is None:
        return None
    names, quoted = list(map(str, range(file.width))), file.layout.quoted
    wanted = [str(place) for place in file.places.values()]
    if piece.startswith(codecs.BOM_UTF8) or (
        quoted and _opens_late(piece, file.delimiter.encode())
    ):
        return None
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(piece),
            pa.csv.ReadOptions(use_threads=False, block_size=len(piece) + 1, column_names=names),
            pa.csv.ParseOptions(
                delimiter=file.delimiter, quote_char=quoted and '"', ignore_empty_lines=False
            ),
            pa.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.large_binary()), include_columns=wanted
            ),
        )
    except pa.ArrowInvalid:
        return None
    is_cut_short = quoted and piece.count(b'"') % 2
    if is_cut_short or len(table) != piece.count(b"\n") + (not piece.endswith(b"\n")):
        return None
    return table.rename_columns(list(file.places)) if _has_ids(table[0]) else None


def _opens_late(piece: bytes, delimiter: bytes) -> bool:
    """Whether a quote after a space may open a field. The csv module takes it so, and pyarrow not.

    >>> _opens_late(b'1, "a"', b","), _opens_late(b'1,"said, ""no"", and, ",2', b",")
    (True, False)
    """
    for found in re.finditer(re.escape(delimiter) + rb' "(?=(.?))', piece):
        is_inside = piece.count(b'"', piece.rfind(b"\n", 0, found.start()) + 1, found.start()) % 2
        if not is_inside or found[1] not in b'"\r' + delimiter:
            return True
    return False


def _has_ids(cells: pa.ChunkedArray) -> bool:
    text = cells.combine_chunks().view(pa.large_string())
    return bool(pc.min(pc.binary_length(pc.ascii_trim_whitespace(text))).as_py())


def _row_by_row(file: DelimitedFile) -> pa.Table:
    schema = pa.schema({"line": pa.int64()} | dict.fromkeys(file.places, pa.large_binary()))
    rows, parts = ((file.tally.line, *cells) for cells in file), []
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        lines, *columns = zip(*some, strict=True)
        parts.append(pa.record_batch([lines, *map(_encoded, columns)], schema=schema))
    return pa.Table.from_batches(parts, schema)


def _encoded(cells: Sequence[str]) -> list[bytes]:
    return [cell.encode(errors="surrogatepass") for cell in cells]
