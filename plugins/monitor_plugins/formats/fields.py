"""Values that several formats spell alike. Blank is None; nonsense raises ValueError."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import partial
from itertools import compress
from typing import get_args

from monitor.plugin import Event, Outcome, Sex, parse_date
from monitor_plugins.formats.tally import BadRowError

Names = tuple[str, ...]
Strata = tuple[tuple[str, str], ...]

MAX_AGE = 130
MAX_ID = 200
MAX_NAME = 500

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

# By the codes of FAERS, and E2B's.
_REPORTERS = {
    code: reporter
    for reporter, codes in {
        "physician": "MD 1",
        "pharmacist": "PH 2",
        "other health professional": "OT HP RN 3",
        "lawyer": "LW 4",
        "consumer": "CN 5",
    }.items()
    for code in codes.split()
}
_NO_LOT = re.compile(r"(unk|n/?a|ni|none|asku|not? \w+|unknown.*|asked but.*|\W*)", re.IGNORECASE)

day_or_none = partial(parse_date, strict=False)
"""For a date that has a substitute, or whose absence sets the row aside."""


def names(candidates: Iterable[str]) -> Names:
    """The distinct names that are not blank, in order and cut to a length that no name reaches."""
    cleaned = (name.replace("\0", "").strip()[:MAX_NAME] for name in candidates)
    return tuple(dict.fromkeys(filter(None, cleaned)))


def term(cell: str) -> Names:
    return names([cell])


def case_id(text: str, column: str) -> str:
    """The id, if the ledger can hold it."""
    if not text or len(text) > MAX_ID or not text.isprintable():
        raise BadRowError(column, f"The id is missing, unprintable or over {MAX_ID} characters.")
    return text


def age_in_years(amount_and_unit: tuple[str, str]) -> float | None:
    amount, unit = (unicodedata.normalize("NFKC", text).strip() for text in amount_and_unit)
    if not amount:
        return None
    if unit.lower() not in _PER_YEAR:
        raise ValueError("not a unit of age")
    return plausible_age(round(float(amount.replace(",", ".")) / _PER_YEAR[unit.lower()], 6))


def age_at_onset(birth_and_events: tuple[date | None, tuple[Event, ...]]) -> float | None:
    """Age in years at the first onset. It reaches each whole number exactly on a birthday."""
    birth, events = birth_and_events
    day = min((event.onset for event in events if event.onset), default=None)
    if birth is None or day is None:
        return None
    years = day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))
    rest = (day - birth).days / _DAYS_A_YEAR - years
    return plausible_age(years + min(max(rest, 0), 0.999))


def plausible_age(years: float) -> float:
    if not 0 <= years <= MAX_AGE:
        raise ValueError("not a plausible age")
    return years


def sex(cell: str) -> Sex:
    return _SEXES.get(cell.strip().lower(), "unknown")


def country(candidates: Names) -> Strata:
    """The first country that is stated, as a stratum."""
    for name in names(candidates):
        if name.upper() != "COUNTRY NOT SPECIFIED":
            return (("country", name.upper()),)
    return ()


def reporter(code: str) -> Strata:
    """Who made the report, as a stratum."""
    found = _REPORTERS.get(code.strip().upper())
    return (("reporter", found),) if found else ()


def lot(cells: Iterable[str]) -> str | None:
    """A product's lots, as one text.

    >>> lot([" el1284", "UNKNOWN", "EK9231"]), lot(["Not available"])
    ('EL1284, EK9231', None)
    """
    lots = (one.upper() for one in names(cells) if not _NO_LOT.fullmatch(one))
    return ", ".join(lots)[:MAX_ID] or None


def outcomes(met: Iterable[object]) -> tuple[Outcome, ...]:
    """From whether each is met: death, life-threatening, hospital, disability, birth defect."""
    return tuple(compress(get_args(Outcome), met))


def with_parts(ingredients: str) -> list[str]:
    r"""A combination as FDA writes it, "A\B", followed by each of its ingredients."""
    return [ingredients, *ingredients.split("\\")]
