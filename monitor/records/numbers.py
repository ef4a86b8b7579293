"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

from monitor.records.cells import AmbiguousError, CellError, Exact, trimmed
from monitor.records.types import MAX_COUNT

DecimalMark = Literal["point", "comma"]

MAX_AMOUNT = 10**18

# Not NFKC, which would read a count with a footnote, 12¹, as 121.
_SAME = str.maketrans("\u00a0\u202f\u2009’−０１２３４５６７８９．，", "   '-0123456789.,")
_OTHER: dict[DecimalMark, DecimalMark] = {"point": "comma", "comma": "point"}
_SUPPRESSED = re.compile(r"[<>≤≥*]")
_PLAIN = re.compile(r"\d{1,15}\.(\d{1,2}|\d{4,20})", re.ASCII)  # it can only have a decimal point
_DIGITS = re.compile(r"([0-9]{1,15})(?:[.,]0{1,2})?")
_TRUE_VALUE = "Give the true number: a missing or suppressed one is never read as zero."


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<sign>[+-]?)(?=[{decimal}]?\d)
        (?P<whole> \d*
          | [1-9]\d{{0,2}} (?P<group>[{thousands}\ ']) \d{{3}} (?:(?P=group)\d{{3}})*
          | [1-9]\d? (?:[{thousands}]\d\d)+ [{thousands}]\d{{3}} )  # lakhs and crores
        (?:[{decimal}](?P<fraction>\d*))?
        (?P<exponent>[eE][+-]?\d{{1,3}})?""",
        re.VERBOSE | re.ASCII,
    )


_SPELLINGS = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}


def _read(cell: str, mark: DecimalMark) -> Decimal | None:
    spelling = _SPELLINGS["point" if isinstance(cell, Exact) else mark]
    match = spelling.fullmatch(trimmed(cell).translate(_SAME)) if len(cell) < 400 else None
    if not match:
        return None
    whole = re.sub(r"\D", "", match["whole"])
    return Decimal(f"{match['sign']}0{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")


def find_decimal_mark(
    counts: Iterable[str], amounts: Iterable[str], delimiter: str | None = None
) -> DecimalMark:
    """The decimal mark of a file, from its cells that should be whole and those that need not.

    A cell such as 1,234 can be read both ways. Any cell that cannot decides for the file.

    >>> find_decimal_mark([], ["1.234", "0,5"])
    'comma'
    """
    votes = {"point": 0, "comma": 0}
    open_counts: list[str] = []
    open_amounts: list[str] = []
    for cells, undecided in ((counts, open_counts), (amounts, open_amounts)):
        for cell in cells:
            if undecided is open_amounts and _PLAIN.fullmatch(cell) and not isinstance(cell, Exact):
                votes["point"] += 1
                continue
            if cell.isdigit() or (point := _read(cell, "point")) == (comma := _read(cell, "comma")):
                continue
            if point is not None and comma is not None:
                undecided.append(cell)
            elif undecided is open_amounts or _is_whole(point) or _is_whole(comma):
                votes["comma" if point is None else "point"] += 1
    if any(votes.values()):
        return "comma" if votes["comma"] > votes["point"] else "point"
    return _customary_mark(open_counts, open_amounts, delimiter)


def _customary_mark(counts: list[str], amounts: list[str], delimiter: str | None) -> DecimalMark:
    """With no proof, follow the delimiter's custom, but only where it makes for a usual file."""
    thousands = "." if delimiter == ";" else ","
    doubtful = [cell for cell in counts if thousands not in cell]
    if not counts:
        doubtful = [cell for cell in amounts if delimiter != "," or "." not in cell]
    if doubtful:
        cell = doubtful[0]
        raise AmbiguousError(
            cell,
            "has a mark that may separate thousands or decimals"
            + (", and a count must be a whole number" if counts else ""),
            "Correct it, or set the feed's `decimal` to point or comma.",
        )
    return "comma" if counts and thousands == "." else "point"


def _is_whole(number: Decimal | None) -> bool:
    return number is not None and number == number.to_integral_value()


def _parse(cell: str, mark: DecimalMark, kind: str, signed: bool = False) -> Decimal:
    number = _read(cell, mark)
    if number is None:
        if not trimmed(cell):
            raise CellError("is empty", _TRUE_VALUE)
        if _SUPPRESSED.search(cell):
            raise CellError(f"is a suppressed or censored value, not {kind}", _TRUE_VALUE)
        if _read(cell, _OTHER[mark]) is None:
            raise CellError(f"is not {kind}", _TRUE_VALUE)
        raise CellError(
            f"is not {kind} in a file with a decimal {mark}",
            "Correct it, or set the feed's `decimal` to point or comma.",
        )
    if number < 0 and not signed:
        raise CellError("is negative", "Give a number that is zero or more.")
    return number if number else number.copy_abs()  # not -0


def parse_digits(cell: str) -> int:
    """An id or a code, such as 0117862, or 117862.0 as a data frame writes it. Else ValueError."""
    if cell.isdecimal() and len(cell) <= 15:
        return int(cell)
    if match := _DIGITS.fullmatch(cell.strip()):
        return int(match[1])
    raise CellError("is not a whole number")


def parse_count(cell: str, mark: DecimalMark = "point") -> int:
    """A whole number from 0 to 10^12, or ValueError. The decimal `mark` is "point" or "comma".

    >>> parse_count("52 884 356"), parse_count("1.234", "comma")
    (52884356, 1234)
    """
    if len(cell) < 12 and cell.isascii() and cell.isdigit():
        return int(cell)
    readings = (_read(cell, m) for m in (mark, _OTHER[mark]))
    reading = next((number for number in readings if number is not None), None)
    if reading is not None and not _is_whole(reading):
        raise CellError("is not a whole number")
    number = _parse(cell, mark, "a whole number")
    if number > MAX_COUNT:
        raise CellError("is above 10^12, the largest count")
    return int(number)


def parse_amount(cell: str, mark: DecimalMark = "point", signed: bool = False) -> float:
    """A number that is zero or more unless it is `signed`, or ValueError. See `parse_count`.

    >>> parse_amount("1.234,5", "comma")
    1234.5
    """
    if mark == "point" and _PLAIN.fullmatch(cell):
        return float(cell)
    number = _parse(cell, mark, "a number", signed)
    if abs(number) > MAX_AMOUNT:
        raise CellError("is above 10^18, the largest amount")
    return float(number)
