"""A table's cell is text, whichever kind of file it came from."""

import math
import unicodedata
from datetime import date
from decimal import Decimal

from monitor.records.names import name_key

ITEM_BREAK = "\x1f"  # between the items of a JSON or Parquet list
NESTED = "\0"  # stands for a JSON object, which no column can use
MAX_NAME = 1000


class Exact(str):
    """A number that the file stored as a number, so that its point is a decimal point."""


class CellError(ValueError):
    """Why a cell cannot be read. It never quotes the cell, which may describe a patient."""

    def __init__(self, problem: str, remedy: str = "Correct it.") -> None:
        super().__init__(problem)
        self.problem = problem  # completes "The value ...", as in "is negative"
        self.remedy = remedy


class AmbiguousError(CellError):
    """A cell has two readings and nothing in the file chooses between them."""

    def __init__(self, cell: str, problem: str, remedy: str) -> None:
        super().__init__(problem, remedy)
        self.cell = cell


def as_cell(value: object) -> str:
    """A value from JSON, Parquet or a workbook as a cell.

    >>> [as_cell(value) for value in (None, 3.0, 1.234, True, date(2021, 2, 14))]
    ['', '3', '1.234', 'true', '2021-02-14']
    """
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | Decimal):
        whole = math.isfinite(value) and abs(float(value)) < 2**53 and value == int(value)
        return str(int(value)) if whole else Exact(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list):
        return ITEM_BREAK.join(map(as_cell, value))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return NESTED
    return NESTED if isinstance(value, dict | tuple) else str(value)


def trimmed(cell: str) -> str:
    """A cell without its padding, or the ="..." by which an export keeps leading zeros."""
    text = cell.strip().strip("\ufeff\u200b\u200e\u200f").strip()
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def parse_text(cell: str) -> str:
    """A name or label, which may be empty."""
    text = trimmed(cell)
    if NESTED in cell or ITEM_BREAK in cell:
        raise CellError("is not plain text", "Give one name, not a list or an object.")
    if len(text) > MAX_NAME:
        raise CellError(f"is longer than {MAX_NAME:,} characters")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ") if name_key(text) else ""
