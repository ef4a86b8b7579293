"""How large a table may be, whichever kind of file it comes in."""

import math

from monitor.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 2**14  # as in a spreadsheet

# Any file may hold this much, and more in proportion to its size in bytes.
FREE_ROWS = 2_000_000
FREE_CHARACTERS = 2**28
_ROWS_PER_BYTE = 4
_CHARACTERS_PER_BYTE = 50


def check_width(columns: int, file: str, line: int | None = None) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The table has more than {MAX_COLUMNS:,} columns.",
            "Save only the columns that are needed, with a line for each row.",
            file=file,
            line=line,
        )


def check_height(rows: int, file: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The table has more than {MAX_ROWS:,} rows.", "Split it.", file=file)


class Allowance:
    """The rows, and the text of distinct cells, that all the tables in one file may have."""

    def __init__(self, file: str, size: int | None) -> None:
        self._file = file
        self._rows = FREE_ROWS + _ROWS_PER_BYTE * (size or math.inf)
        self._characters = FREE_CHARACTERS + _CHARACTERS_PER_BYTE * (size or math.inf)

    def spend(self, rows: int, characters: int) -> None:
        self._rows -= rows
        self._characters -= characters
        if self._rows < 0 or self._characters < 0:
            raise InputError(
                f"The file holds far more {'rows' if self._rows < 0 else 'text'} than its size "
                "suggests.",
                "If that is right, split it, or save it as CSV with no compression.",
                file=self._file,
            )
