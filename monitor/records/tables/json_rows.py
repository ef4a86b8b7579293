"""JSON and JSON Lines, with an object for each row."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from monitor.errors import quoted
from monitor.records.cells import as_cell
from monitor.records.documents import Document
from monitor.records.json_values import scan_json
from monitor.records.tables.grid import CHUNK_ROWS, CellGrid, Cells, Chunk
from monitor.records.tables.header import is_header
from monitor.records.tables.layout import TableLayout, header_key
from monitor.records.text import open_as
from monitor.records.types import SetAside

MAX_KEYS = 2000

_CHUNK_CHARACTERS = 2**22


def json_grid(document: Document, encoding: str, layout: TableLayout, listed: bool) -> CellGrid:
    """The rows of a JSON file. It is read twice, since any row may bring a new key."""
    path = None if listed else layout.json_list or _find_list(document, encoding, layout)
    unit = "row" if listed or path else "line"

    def numbered() -> Iterator[tuple[int, Any]]:
        found = _values(document, encoding, path)
        return enumerate((value for _, value in found), 1) if unit == "row" else found

    keys: dict[str, None] = {}
    empty = True
    for number, value in numbered():
        empty = False
        if not isinstance(value, dict):
            raise document.error(
                "This is not an object.",
                'Give each row as an object, such as {"product": "MMR", ...}.',
                line=number,
                unit=unit,
            )
        if not value.keys() <= keys.keys():
            keys |= dict.fromkeys(value)
        if len(keys) > MAX_KEYS:
            raise document.error(
                f"The rows have more than {MAX_KEYS:,} different keys.",
                "Give every row the same keys.",
            )
    header = list({header_key(key): key for key in reversed(keys)}.values())[::-1]
    faults: list[SetAside] = []
    chunks = _chunks(_rows(numbered(), header, list(keys), document.name, faults))
    remarks = {"container": "JSON" if unit == "row" else "JSON Lines"}
    if path:
        remarks["list"] = path
    # As in a CSV file with commas, text such as "1.234" has a decimal point.
    return CellGrid(
        document.name, () if empty else header or [""], None, chunks, remarks, unit, ",", faults
    )


def _chunks(rows: Iterator[tuple[int, Cells]]) -> Iterator[Chunk]:
    """A single row may be megabytes long, so a chunk is bounded by its text too."""
    chunk, size = [], 0
    for row in rows:
        chunk.append(row)
        size += sum(map(len, row[1]))
        if len(chunk) == CHUNK_ROWS or size > _CHUNK_CHARACTERS:
            yield Chunk(*zip(*chunk, strict=True))
            chunk, size = [], 0
    if chunk:
        yield Chunk(*zip(*chunk, strict=True))


def _rows(
    objects: Iterator[tuple[int, Any]],
    header: list[str],
    keys: list[str],
    file: str,
    faults: list[SetAside],
) -> Iterator[tuple[int, Cells]]:
    if len(keys) == len(header):
        for number, value in objects:
            yield number, list(map(as_cell, map(value.get, header)))
        return
    columns = list(map(header_key, header))
    column_of = {key: header_key(key) for key in keys}
    for number, value in objects:
        cells = {column_of[key]: as_cell(cell) for key, cell in value.items()}
        if len(cells) == len(value):
            yield number, [cells.get(column, "") for column in columns]
        else:
            reason = "Two keys differ only in letter case or spacing. Remove one of them."
            faults.append(SetAside(file, number, None, reason))


def _values(document: Document, encoding: str, path: str | None) -> Iterator[tuple[int, Any]]:
    with open_as(document, encoding) as stream:
        for line, value, within in scan_json(stream, document.name, [path] if path else []):
            if path is None or within is not None:
                yield line, value
            elif (rows := dict(_lists(value)).get(path)) is not None:
                yield from ((line, row) for row in rows)
            else:
                raise document.error(
                    f"There is no list of objects at {quoted(path)}.",
                    "Correct the feed's `json_list`.",
                    line=line,
                )


def _lists(value: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Every list in an object that could be one of rows, by its dotted path."""
    for key, child in value.items() if isinstance(value, dict) else ():
        if isinstance(child, list) and (not child or isinstance(child[0], dict)):
            yield prefix + key, child
        yield from _lists(child, f"{prefix}{key}.")


def _find_list(document: Document, encoding: str, layout: TableLayout) -> str | None:
    """Where the first object keeps the rows, or None if it is a row itself."""
    _, first = next(_values(document, encoding, None))
    if not isinstance(first, dict) or is_header(list(first), layout):
        return None
    lists = dict(_lists(first))
    fitting = [path for path, rows in lists.items() if is_header(_keys(rows), layout)]
    candidates = fitting or list(lists)
    if len(candidates) > 1:
        raise document.error(
            f"The rows may be in {quoted(candidates[0])} or in {quoted(candidates[1])}.",
            "Name the list as the feed's `json_list`.",
        )
    return candidates[0] if candidates else None


def _keys(rows: list[Any]) -> list[str]:
    objects = (row for row in islice(rows, 100) if isinstance(row, dict))
    return list(set(chain.from_iterable(objects)))
