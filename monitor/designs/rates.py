"""Background rates by stratum. A file of them is read with the config, into the protocol."""

import csv
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, NonNegativeFloat, ValidationInfo

from monitor.designs.windows import as_pairs
from monitor.errors import InputError, SettingError, quoted
from monitor.records.cells import AmbiguousError, CellError
from monitor.records.documents import Document
from monitor.records.names import name_key
from monitor.records.numbers import find_decimal_mark, parse_amount
from monitor.records.text import open_text

_COLUMNS = "stratum", "rate"


def _inline(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return as_pairs(value)
    path = Path((info.context or {}).get("folder", "."), Path(value).expanduser())
    try:
        with open_text(Document.from_path(path)) as stream:
            return _read(value, stream.read().splitlines())
    except (OSError, csv.Error):
        raise SettingError(
            f"The file {quoted(value)} cannot be read.",
            "Name a CSV file with the columns stratum and rate, or give the rates here.",
        ) from None
    except InputError as error:
        raise SettingError(str(error)) from None


def _read(file: str, lines: list[str]) -> list[tuple[str, float]]:
    delimiter, rows = _below_header(file, lines)
    try:
        mark = find_decimal_mark([], [rate for _, rate in rows.values()], delimiter)
    except AmbiguousError as error:
        raise InputError(
            f"{quoted(error.cell)} {error.problem}.", "Add a zero to its decimals.", file=file
        ) from None
    rates = []
    for line, (stratum, rate) in rows.items():
        try:
            rates.append((stratum, parse_amount(rate, mark)))
        except CellError as error:
            cause = f"{quoted(rate)} {error.problem}."
            raise InputError(cause, "Correct it.", file=file, line=line, column="rate") from None
    return rates


def _below_header(file: str, lines: list[str]) -> tuple[str, dict[int, tuple[str, str]]]:
    """The delimiter, and each line's stratum and rate."""
    for delimiter in ",;\t":
        rows = enumerate(csv.reader(lines, delimiter=delimiter), 1)
        names = ([name_key(cell) for cell in row] for _, row in rows)
        if not (header := next((row for row in names if set(_COLUMNS) <= set(row)), None)):
            continue
        stratum, rate = map(header.index, _COLUMNS)
        filled = {line: row for line, row in rows if "".join(row).strip()}
        for line, row in filled.items():
            if len(row) != len(header):
                cause = f"The row has {len(row)} cells but the header has {len(header)}."
                raise InputError(cause, "Correct it.", file=file, line=line)
        if filled:
            return delimiter, {line: (row[stratum], row[rate]) for line, row in filled.items()}
    raise InputError("It has no rows under the columns stratum and rate.", "Add them.", file=file)


def _by_key(rates: tuple[tuple[str, float], ...]) -> tuple[tuple[str, float], ...]:
    found: dict[str, float] = {}
    for stratum, rate in rates:
        if found.setdefault(name_key(stratum), rate) != rate:
            raise SettingError(f"The stratum {quoted(stratum)} has two rates.", "Keep one.")
    return tuple(sorted(found.items()))


Rates = Annotated[
    tuple[tuple[str, NonNegativeFloat], ...], BeforeValidator(_inline), AfterValidator(_by_key)
]
