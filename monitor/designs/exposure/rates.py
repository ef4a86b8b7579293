"""Background rates by stratum and month. A file of them is read with the config, and frozen."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.windows import as_pairs
from monitor.errors import InputError, SettingError, quoted
from monitor.records.arrays import Array
from monitor.records.cells import AmbiguousError, CellError
from monitor.records.documents import Document
from monitor.records.names import name_key
from monitor.records.numbers import MAX_AMOUNT, find_decimal_mark, parse_amount
from monitor.records.text import open_text

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


def _rate(value: Any) -> float | tuple[float, ...]:
    """One rate, or twelve: as a list from January, or by each month's name or number."""
    if isinstance(value, Mapping):
        by_month = {_month(name): rate for name, rate in value.items()}
        if missing := [name for n, name in enumerate(MONTHS) if n not in by_month]:
            raise SettingError(f"There is no rate for {missing[0].title()}.", "Give all twelve.")
        value = [by_month[month] for month in range(12)] if len(value) == 12 else list(value)
    if not isinstance(value, list | tuple):
        return _number(value)
    if len(value) != 12:
        raise SettingError(f"There are {len(value)} rates by month.", "Give twelve, from January.")
    return tuple(map(_number, value))


def _number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and 0 <= (rate := float(value)) <= MAX_AMOUNT:
            return rate
    except (TypeError, ValueError):
        pass
    raise SettingError(f"{quoted(value)} is not a rate.", "Give a number that is zero or more.")


def _month(name: Any) -> int:
    key = name_key(str(name)).rstrip(".")
    for number, month in enumerate(MONTHS):
        if key.lstrip("0") == str(number + 1) or (len(key) >= 3 and month.startswith(key)):
            return number
    raise SettingError(f"{quoted(name)} is not a month.", "Write 1 to 12, or jan to dec.")


Rate = Annotated[float | tuple[float, ...], BeforeValidator(_rate)]
"""The same all year, or one for each month."""


def daily_rates(rate: Rate, first: int, days: int) -> Array:
    """The rate on each of so many days, from the ordinal `first` on."""
    if isinstance(rate, tuple):
        return np.take(rate, periods_of(first + np.arange(days), "month") % 12)
    return np.full(days, rate)


def _inline(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return as_pairs(value)
    path = Path((info.context or {}).get("folder", "."), Path(value).expanduser())
    try:
        with open_text(Document.from_path(path)) as series:
            return _read(value, series.read().splitlines())
    except (OSError, csv.Error):
        raise SettingError(
            f"The file {quoted(value)} cannot be read.",
            "Name a CSV file with the columns rate and stratum or month, or give the rates here.",
        ) from None
    except InputError as error:
        raise SettingError(str(error)) from None


def _read(file: str, lines: list[str]) -> list[tuple[str, Any]]:
    delimiter, rows = _below_header(file, lines)
    try:
        mark = find_decimal_mark([], [rate for *_, rate in rows.values()], delimiter)
    except AmbiguousError as error:
        raise InputError(
            f"{quoted(error.cell)} {error.problem}.", "Add a zero to its decimals.", file=file
        ) from None
    rates: list[tuple[str, Any]] = []
    by_month: dict[str, dict[int, float]] = defaultdict(dict)
    for line, (stratum, month, cell) in rows.items():
        try:
            rate = parse_amount(cell, mark)
            if not month.strip():
                rates.append((stratum, rate))
            elif by_month[name_key(stratum)].setdefault(_month(month) + 1, rate) != rate:
                raise SettingError("This month has two rates.", "Keep one.")
        except CellError as error:
            cause = f"{quoted(cell)} {error.problem}."
            raise InputError(cause, "Correct it.", file=file, line=line, column="rate") from None
        except SettingError as error:
            where: dict[str, Any] = {"file": file, "line": line, "column": "month"}
            raise InputError(error.cause, error.remedy, **where) from None
    for stratum, months in by_month.items():
        try:
            rates.append((stratum, _rate(months)))
        except SettingError as error:
            whose = f" in the stratum {quoted(stratum)}" if stratum else ""
            raise InputError(f"{error.cause[:-1]}{whose}.", error.remedy, file=file) from None
    return rates


def _below_header(file: str, lines: list[str]) -> tuple[str, dict[int, list[str]]]:
    """The delimiter, and each line's stratum, month and rate. One of the first two may lack."""
    for delimiter in ",;\t":
        rows = enumerate(csv.reader(lines, delimiter=delimiter), 1)
        names = ([name_key(cell) for cell in row] for _, row in rows)
        headers = (row for row in names if "rate" in row and {"stratum", "month"} & set(row))
        if not (header := next(headers, None)):
            continue
        filled = {line: row for line, row in rows if "".join(row).strip()}
        for line, row in filled.items():
            if len(row) != len(header):
                cause = f"The row has {len(row)} cells but the header has {len(header)}."
                raise InputError(cause, "Correct it.", file=file, line=line)
        if filled:
            columns = "stratum", "month", "rate"
            return delimiter, {
                line: [row[header.index(name)] if name in header else "" for name in columns]
                for line, row in filled.items()
            }
    raise InputError(
        "It has no rows under the columns stratum and rate, or month and rate.",
        "Add them.",
        file=file,
    )


def _by_key(rates: tuple[tuple[str, Rate], ...]) -> tuple[tuple[str, Rate], ...]:
    found: dict[str, Rate] = {}
    for stratum, rate in rates:
        if found.setdefault(name_key(stratum), rate) != rate:
            raise SettingError(f"The stratum {quoted(stratum)} has two rates.", "Keep one.")
    return tuple(sorted(found.items()))


Rates = Annotated[tuple[tuple[str, Rate], ...], BeforeValidator(_inline), AfterValidator(_by_key)]
