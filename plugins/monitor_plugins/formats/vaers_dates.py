"""VAERS's dates, MM/DD/YYYY, and what spreadsheets make of them."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Literal

from monitor.plugin import InputError
from monitor_plugins.formats.fields import plausible_day

DateOrder = Literal["mdy", "dmy"]

_TIME = re.compile(r"[ T]\d{1,2}:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_DAY_THEN_NAME = re.compile(r"(?P<day>\d{1,2})[- ]?(?P<month>[a-z]{3})[a-z]*[- ]?(?P<year>\d{2,4})")
_NAME_THEN_DAY = re.compile(r"(?P<month>[a-z]{3})[a-z]* (?P<day>\d{1,2}),? (?P<year>\d{4})")
_SERIAL = re.compile(r"\d{5}")
_SERIAL_ZERO = date(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Dates:
    """Reads one file's dates, and notices when its days and months have changed places."""

    def __init__(self, order: DateOrder | None) -> None:
        self._order = order
        self._shown: set[str] = set()  # the orders that some date could only be in
        self._dotted = False

    def read(self, cell: str) -> date | None:
        text = _TIME.sub("", cell.strip()).lower()
        if text in ("", "na", "n/a", "null"):
            return None
        if match := _YEAR_LAST.fullmatch(text):
            self._dotted |= match[2] == "."
            return self._in_order(int(match[1]), int(match[3]), _year(match[4]))
        if match := _YEAR_FIRST.fullmatch(text):
            return plausible_day(*map(int, match.groups()))
        if match := _DAY_THEN_NAME.fullmatch(text) or _NAME_THEN_DAY.fullmatch(text):
            month = _MONTHS.index(match["month"]) + 1
            return plausible_day(_year(match["year"]), month, int(match["day"]))
        if _SERIAL.fullmatch(text):
            return plausible_day(*(_SERIAL_ZERO + timedelta(int(text))).timetuple()[:3])
        raise ValueError("not a date")

    def read_or_none(self, cell: str) -> date | None:
        try:
            return self.read(cell)
        except ValueError:
            return None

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

    def _in_order(self, first: int, second: int, year: int) -> date:
        if min(first, second) <= 12 < max(first, second) <= 31:
            self._shown.add("dmy" if first > 12 else "mdy")
        month, day = (second, first) if self._order == "dmy" else (first, second)
        return plausible_day(year, month, day)


def _year(digits: str) -> int:
    """A year of two digits is the latest such year that has begun."""
    if len(digits) != 2:
        return int(digits)
    this_year = datetime.now(UTC).year
    return this_year - (this_year - int(digits)) % 100
