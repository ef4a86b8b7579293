"""Values that several formats spell alike. Blank is None; nonsense raises ValueError."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from monitor.plugin import Event, Product, Sex

Names = tuple[str, ...]
Strata = tuple[tuple[str, str], ...]

MAX_AGE = 130
MAX_NAME = 500
YEARS = range(1900, 2100)

_DAYS_A_YEAR = 365.25
# Units in a year, by the codes of FAERS, E2B(R2) and UCUM.
_PER_YEAR = {
    code: per_year
    for codes, per_year in [
        (("dec", "800", "10.a", "{decade}"), 0.1),
        (("yr", "801", "a"), 1),
        (("mon", "802", "mo"), 12),
        (("wk", "803"), _DAYS_A_YEAR / 7),
        (("dy", "804", "d"), _DAYS_A_YEAR),
        (("hr", "805", "h"), _DAYS_A_YEAR * 24),
        (("min",), _DAYS_A_YEAR * 24 * 60),
    ]
    for code in codes
}
_SEXES: dict[str, Sex] = {
    **dict.fromkeys(("f", "2", "female"), "female"),
    **dict.fromkeys(("m", "1", "male"), "male"),
}
_WHOLE = re.compile(r"([0-9]{1,15})(?:[.,]0{1,2})?")
_COMPACT_DAY = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:[\dT ][\d:.+\-Z]*|[+-]\d{4})?")
_PART_OF_A_DATE = re.compile(r"\d{4}(?:-?\d\d)?")

# Reports repeat the same few products and events, so they share them.
shared_product = lru_cache(maxsize=1 << 16)(Product)
shared_event = lru_cache(maxsize=1 << 17)(Event)


def names(candidates: Iterable[str]) -> Names:
    """The distinct names that are not blank, in order and cut to a length that no name reaches."""
    return tuple(dict.fromkeys(filter(None, (name.strip()[:MAX_NAME] for name in candidates))))


def whole_number(cell: str) -> int:
    """A number such as 0117862, or 117862.0 as a data frame writes it."""
    match = _WHOLE.fullmatch(cell.strip())
    if not match:
        raise ValueError("not a whole number")
    return int(match[1])


def plausible_day(year: int, month: int, day: int) -> date:
    if year not in YEARS:
        raise ValueError("not a plausible year")
    return date(year, month, day)


def complete_day(cell: str) -> date | None:
    """The day of YYYYMMDD or YYYY-MM-DD, with or without a time. A month or a year is None."""
    text = cell.strip()
    if not text or _PART_OF_A_DATE.fullmatch(text):
        return None
    match = _COMPACT_DAY.fullmatch(text)
    if not match:
        raise ValueError("not a date")
    return plausible_day(*map(int, match.groups()))


def age_in_years(amount_and_unit: tuple[str, str]) -> float | None:
    amount, unit = (text.strip() for text in amount_and_unit)
    if not amount:
        return None
    if unit.lower() not in _PER_YEAR:
        raise ValueError("not a unit of age")
    return plausible_age(float(amount.replace(",", ".")) / _PER_YEAR[unit.lower()])


def age_on(birth_and_day: tuple[date, date]) -> float:
    """Age in years, which reaches each whole number exactly on a birthday."""
    birth, day = birth_and_day
    years = day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))
    rest = (day - birth).days / _DAYS_A_YEAR - years
    return plausible_age(years + min(max(rest, 0), 0.999))


def plausible_age(years: float) -> float:
    if not 0 <= years <= MAX_AGE:
        raise ValueError("not a plausible age")
    return years


def sex(cell: str) -> Sex:
    return _SEXES.get(cell.strip().lower(), "unknown")


def country(candidates: Iterable[str]) -> Strata:
    """The first country that is stated, as a stratum."""
    for name in names(candidates):
        if name.upper() != "COUNTRY NOT SPECIFIED":
            return (("country", name.upper()),)
    return ()
