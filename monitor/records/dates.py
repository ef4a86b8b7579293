"""Dates and periods, in every format. A day's time and time zone are dropped, never converted."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Literal

from monitor.records.cells import AmbiguousError, CellError, trimmed
from monitor.records.periods import Period

DateOrder = Literal["dmy", "mdy", "ymd"]

YEARS = range(1900, 2200)
MAX_PERIOD_NUMBER = 2**31 - 1

_LAST_SERIAL = 73_050  # the end of 2099
_SERIAL_ZERO = date(1899, 12, 30)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}


@dataclass(frozen=True)
class DateStyle:
    """The ways in which one kind of file writes a day, for `parse_date`."""

    spellings: Sequence[re.Pattern[str]]
    """Each has the groups `y`, `m` and `d`, or `serial` for a spreadsheet's number of the day.
    A month is a number, or an English name in lower case. The first that matches decides."""
    unknown: re.Pattern[str] = re.compile("")
    """What stands for no date, or for only part of one."""
    clean: Callable[[str], str] = str.strip
    """Applied to a cell before it is matched."""
    years: range = range(1900, 2100)
    last_short_year: int = 2068
    """A year of two digits is the latest such year up to this one. The default is POSIX's."""

    def find(self, text: str) -> date | None:
        """The day that a cleaned cell names, if it names one."""
        if not (match := _match(self.spellings, text)):
            return None
        if "serial" not in match.re.groupindex:
            return self.day(match["y"], match["m"], match["d"])
        if (serial := int(match["serial"])) > _LAST_SERIAL:
            return None
        found = _SERIAL_ZERO + timedelta(serial)
        return found if found.year in self.years else None

    def day(self, year: str, month: str, day: str) -> date | None:
        """The day with these parts, if there is one in its `years`."""
        number, last = int(year), self.last_short_year
        if len(year) == 2:
            number = last - (last - number) % 100
        try:
            found = date(number, int(_MONTHS.get(month, month)), int(day))
        except ValueError:
            return None
        return found if number in self.years and len(day) <= 2 else None


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.ASCII) for pattern in patterns]


_TIME, _WEEKDAY, _NUMERIC, _NUMBER, _SERIAL = _patterns(
    r"(?:t|,? (?:at )?|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t))?(?: ?[+-]\d\d(?::?\d\d)?)?$",
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ",
    r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?",
    r"(\d{1,10})(?:[.,]00?)?",
    r"(?P<serial>[1-9]\d{4})(?:[.,]\d+)?",  # from 1927: anything less may be a year or a count
)
_DAYS = _patterns(
    r"(?P<y>\d{4})([-/. ]) ?(?P<m>\d\d?|[a-z]+)\2 ?(?P<d>\d\d?)\.?",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0|t?\d{6}z?)?",
    r"(?P<y>\d{4})年(?P<m>\d\d?)月(?P<d>\d\d?)日",
    r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:of )?(?P<m>[a-z]+)[-/., ]*(?P<y>\d{4}|\d\d)",
    r"(?P<m>[a-z]+)[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)",
)
_WEEKS = _patterns(
    r"(?P<y>\d{4})[-/ ]?(?:w|wk|week) ?(?P<n>\d\d?)(?:-(?P<d>[1-7]))?",
    r"(?:w|wk|week) ?(?P<n>\d\d?)[-/, ]+(?P<y>\d{4})(?P<d>)",
)
_QUARTERS = _patterns(r"(?P<y>\d{4})[-/ ]?q(?P<n>[1-4])", r"q(?P<n>[1-4])[-/, ]+(?P<y>\d{4})")
_WHOLE_MONTHS = _patterns(
    r"(?P<y>\d{4})(?:[-/ ]|-?m)(?P<m>\d\d?|[a-z]+)", r"(?P<m>\d\d?|[a-z]+)[-/., ]+(?P<y>\d{4})"
)
_SET_ORDER = "Set the feed's `date_order` to dmy, mdy or ymd, or write dates as YYYY-MM-DD."
_HL7_TIME = re.compile(r"(\d{8})(\d{0,6})((?:\.\d+)?(?:[+-]\d{4}|Z)?)")

_IN_TABLES = DateStyle([*_DAYS, _SERIAL], years=YEARS, last_short_year=datetime.now(UTC).year + 10)
_STANDARD = DateStyle(
    [re.compile(r"(?P<y>\d{4})-?(?P<m>\d\d)-?(?P<d>\d\d)(?:[\dT ][\d:.+\-Z]*|[+-]\d{4})?")],
    unknown=re.compile(r"|\d{4}(?:-?\d\d)?"),
)


def parse_date(cell: str, style: DateStyle = _STANDARD, strict: bool = True) -> date | None:
    """The day in a cell, or None if it is unknown. Nonsense raises ValueError, if `strict`.

    The default style is that of ISO 8601 and HL7, in which a month or a year alone is unknown.

    >>> [str(parse_date(cell)) for cell in ("20091107", "2009-11-07T23:30-05:00", "2009-11")]
    ['2009-11-07', '2009-11-07', 'None']
    """
    text = style.clean(cell)
    day = style.find(text)
    if day is None and strict and not style.unknown.fullmatch(text):
        raise CellError("is not a date")
    return day


def parse_instant(cell: str) -> int | None:
    """Milliseconds since 1970 of an ISO 8601 or HL7 time, which is UTC unless it has an offset.

    It suits a report's `version`. None and ValueError are as for `parse_date`.
    """
    if parse_date(text := cell.strip()) is None:
        return None
    if match := _HL7_TIME.fullmatch(text):
        text = f"{match[1]}T{match[2]:0<6}{match[3]}"
    time = datetime.fromisoformat(text)
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)


def without_time(cell: str) -> str:
    """A date in lower case, without its weekday, time of day or stray spaces."""
    text = " ".join(trimmed(cell[:200]).lower().split()).replace("–", "-").replace("‑", "-")
    if ":" in text:
        text = _TIME.sub("", text)
    return _WEEKDAY.sub("", text)


def _match(patterns: Iterable[re.Pattern[str]], text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def _readings(text: str) -> dict[DateOrder, date]:
    """The days that a date such as 01/02/03 may be."""
    match = _NUMERIC.fullmatch(text)
    if not match:
        return {}
    a, _, b, c = match.groups()
    parts: dict[DateOrder, tuple[str, ...]] = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {order: day for order, ymd in parts.items() if (day := _IN_TABLES.day(*ymd))}


def find_date_order(cells: Iterable[str], delimiter: str | None = None) -> DateOrder | None:
    """The one order that fits all of a file's dates, or None if no date depends on it.

    >>> find_date_order(["01/02/2021", "01/13/2021"])
    'mdy'
    """
    spellings = {without_time(cell): cell for cell in cells if not cell[:4].isdigit()}
    dates = {cell: found for text, cell in spellings.items() if (found := _readings(text))}
    if not dates:
        return None
    orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
    for cell, readings in dates.items():
        fitting = [order for order in orders if order in readings]
        if not fitting:
            problem = f"does not fit the order of earlier dates, which is {' or '.join(orders)}"
            raise AmbiguousError(cell, problem, _SET_ORDER)
        orders = fitting
    if len(orders) > 1 and "ymd" in orders and not any("-" in cell[:4] for cell in dates):
        # Among two-digit years, the year varies least. But 21-01-01 may well be shortened ISO.
        days = [readings["ymd"] for readings in dates.values()]
        if len({day.day for day in days}) < len({day.year for day in days}):
            orders.remove("ymd")
    if orders == ["dmy", "mdy"] and delimiter == ";" and all("." in c[:4] for c in dates):
        return "dmy"  # no locale that saves with semicolons and dots puts the month first
    for cell, readings in dates.items():
        if len({readings[order] for order in orders}) > 1:
            problem = f"can be read as {' or '.join(orders)}, and no other date decides"
            raise AmbiguousError(cell, problem, _SET_ORDER)
    return orders[0]


def table_day(text: str, order: DateOrder | None = None, serials: bool = True) -> date | None:
    """The day that a table's cell names, if it does, once it has been through `without_time`.

    >>> [str(table_day(text, "dmy")) for text in ("7.11.2009", "nov 7, 2009", "40124")]
    ['2009-11-07', '2009-11-07', '2009-11-07']
    """
    if day := _IN_TABLES.find(text):
        return day if serials or not _SERIAL.fullmatch(text) else None
    readings = _readings(text)
    if readings and order not in readings:
        raise CellError(f"is not a date in the order {order}", "Correct it, or `date_order`.")
    return readings[order] if readings and order else None


def parse_period(cell: str, order: DateOrder | None = None, serials: bool = False) -> Period:
    """A day, an ISO week, a month, a quarter or a whole number, as tables write them.

    Anything else raises ValueError, as does 01/02/2021 with no `order`: "dmy", "mdy" or "ymd".

    >>> [str(parse_period(cell)) for cell in ("7-Nov-09", "2009w45", "Nov 2009", "Q4 2009", "12")]
    ['2009-11-07', '2009-W45', '2009-11', '2009-Q4', '12']
    """
    text = without_time(cell)
    if day := table_day(text, order, serials):
        return Period.containing(day, "day")
    if (match := _NUMBER.fullmatch(text)) and int(match[1]) <= MAX_PERIOD_NUMBER:
        return Period("number", int(match[1]))
    if (match := _match(_WEEKS, text)) and int(match["y"]) in YEARS:
        try:
            day = date.fromisocalendar(int(match["y"]), int(match["n"]), int(match["d"] or 1))
        except ValueError:
            raise CellError("is not an ISO week of that year") from None
        return Period.containing(day, "day" if match["d"] else "week")
    if (match := _match(_QUARTERS, text)) and int(match["y"]) in YEARS:
        return Period.containing(date(int(match["y"]), 3 * int(match["n"]), 1), "quarter")
    match = _match(_WHOLE_MONTHS, text)
    if match and (day := _IN_TABLES.day(match["y"], match["m"], "1")):
        return Period.containing(day, "month")
    raise CellError(
        "is not a date, an ISO week, a month, a quarter or a whole number" if text else "is empty",
        "Write it like 2021-02-14, 2021-W06, 2021-02, 2021-Q1 or 6; "
        "or use the feed's `recode` to give it a period, or `exclude` to leave the row out.",
    )


def names_a_period(cell: str) -> bool:
    """Whether the cell is a period of any kind, in any order of day and month."""
    try:
        parse_period(cell, next(iter(_readings(without_time(cell))), None), serials=True)
    except CellError:
        return False
    return True
