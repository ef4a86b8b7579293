"""VAERS's dates, MM/DD/YYYY, and what spreadsheets make of them."""

import re
from datetime import UTC, date, datetime
from typing import Literal

from monitor.plugin import DateStyle, InputError, parse_date

DateOrder = Literal["mdy", "dmy"]

_TIME = re.compile(r"[ T]\d{1,2}:\d\d.*")
_YEAR_LAST = {
    "mdy": re.compile(r"(?P<m>\d\d?)([-/.])(?P<d>\d\d?)\2(?P<y>\d{4}|\d\d)"),
    "dmy": re.compile(r"(?P<d>\d\d?)([-/.])(?P<m>\d\d?)\2(?P<y>\d{4}|\d\d)"),
}
_IN_ANY_ORDER = (
    re.compile(r"(?P<y>\d{4})[-/.]?(?P<m>\d\d)[-/.]?(?P<d>\d\d)"),
    re.compile(r"(?P<d>\d\d?)[- ]?(?P<m>[a-z]{3})[a-z]*[- ]?(?P<y>\d{2,4})"),
    re.compile(r"(?P<m>[a-z]{3})[a-z]* (?P<d>\d\d?),? (?P<y>\d{4})"),
    re.compile(r"(?P<serial>\d{5})"),
)


class Dates:
    """Reads one file's dates, and notices when its days and months have changed places."""

    def __init__(self, order: DateOrder | None) -> None:
        self._order = order
        self._shown: set[str] = set()  # the orders that some date could only be in
        self._dotted = False
        self._style = DateStyle(
            (_YEAR_LAST[order or "mdy"], *_IN_ANY_ORDER),
            unknown=re.compile("|n/?a|null"),
            clean=lambda cell: _TIME.sub("", cell.strip()).lower(),
            last_short_year=datetime.now(UTC).year + 10,  # as in tables
        )

    def read(self, cell: str, strict: bool = True) -> date | None:
        if match := _YEAR_LAST["mdy"].fullmatch(self._style.clean(cell)):
            self._dotted |= match[2] == "."
            first, second = int(match["m"]), int(match["d"])
            if min(first, second) <= 12 < max(first, second) <= 31:
                self._shown.add("dmy" if first > 12 else "mdy")
        return parse_date(cell, self._style, strict)

    def check_order(self, file: str) -> None:
        """Refuse the file if its dates were probably read the wrong way round."""
        order = self._order or "mdy"
        doubtful = self._shown or (self._dotted and self._order is None)
        if doubtful and order not in self._shown:
            raise InputError(
                f"The dates do not seem to put the {'month' if order == 'mdy' else 'day'} first.",
                "Use the file as VAERS wrote it, or set the feed's `date_order` to dmy or mdy.",
                file=file,
            )
