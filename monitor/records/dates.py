"""Dates and periods as people write them. A time of day is dropped, never converted."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal

from monitor.records.cells import AmbiguousError, CellError, trimmed
from monitor.records.periods import Period

DateOrder = Literal["dmy", "mdy", "ymd"]

YEARS = range(1900, 2200)
MAX_PERIOD_NUMBER = 2**31 - 1

_SERIALS = range(10_000, 73_051)  # 1927 to 2099; anything smaller may be a year or a count
_SERIAL_ZERO = date(1899, 12, 30)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.ASCII) for pattern in patterns]


_TIME, _WEEKDAY, _NUMERIC, _NUMBER, _SERIAL = _patterns(
    r"(?:t|,? (?:at )?|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t))?(?: ?[+-]\d\d(?::?\d\d)?)?$",
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ",
    r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?",
    r"(\d{1,10})(?:[.,]00?)?",
    r"(\d{5})(?:[.,]\d+)?",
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


def without_time(cell: str) -> str:
    """A date in lower case, without its weekday, time of day or stray spaces."""
    text = " ".join(trimmed(cell[:200]).lower().split()).replace("–", "-").replace("‑", "-")
    if ":" in text:
        text = _TIME.sub("", text)
    return _WEEKDAY.sub("", text)


def _match(patterns: list[re.Pattern[str]], text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def _day(year: str, month: str, day: str) -> date | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 69 else 1900  # as POSIX reads them
    try:
        found = date(number, int(_MONTHS.get(month, month)), int(day))
    except ValueError:
        return None
    return found if number in YEARS and len(day) <= 2 else None


def _readings(text: str) -> dict[DateOrder, date]:
    """The days that a date such as 01/02/03 may be."""
    match = _NUMERIC.fullmatch(text)
    if not match:
        return {}
    a, _, b, c = match.groups()
    days: dict[DateOrder, date | None] = {
        "dmy": _day(c, b, a),
        "mdy": _day(c, a, b),
        "ymd": _day(a, b, c),
    }
    return {order: day for order, day in days.items() if day}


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


def parse_day(text: str, order: DateOrder | None = None, serials: bool = True) -> date | None:
    """The day that the result of `without_time` names, if it names one.

    >>> [str(parse_day(text, "dmy")) for text in ("7.11.2009", "nov 7, 2009", "40124")]
    ['2009-11-07', '2009-11-07', '2009-11-07']
    """
    if match := _match(_DAYS, text):
        return _day(match["y"], match["m"], match["d"])
    if serials and (match := _SERIAL.fullmatch(text)) and int(match[1]) in _SERIALS:
        return _SERIAL_ZERO + timedelta(days=int(match[1]))
    readings = _readings(text)
    if readings and order not in readings:
        raise CellError(f"is not a date in the order {order}", "Correct it, or `date_order`.")
    return readings[order] if readings and order else None


def parse_period(cell: str, order: DateOrder | None = None, serials: bool = False) -> Period:
    """A day, an ISO week, a month, a quarter or a whole number.

    >>> [str(parse_period(cell)) for cell in ("7-Nov-09", "2009w45", "Nov 2009", "Q4 2009", "12")]
    ['2009-11-07', '2009-W45', '2009-11', '2009-Q4', '12']
    """
    text = without_time(cell)
    if day := parse_day(text, order, serials):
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
    if (match := _match(_WHOLE_MONTHS, text)) and (day := _day(match["y"], match["m"], "1")):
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
