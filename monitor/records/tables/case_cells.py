"""Reading each cell of a table of case reports."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar, get_args

import numpy as np

from monitor.records.cells import ITEM_BREAK, MAX_NAME, CellError, parse_text, trimmed
from monitor.records.dates import YEARS, DateOrder, parse_period, table_day, without_time
from monitor.records.names import name_key
from monitor.records.numbers import DecimalMark, parse_amount, parse_count
from monitor.records.tables.columns import Column, Indices, Listed, Parsed, Table, objects
from monitor.records.tables.layout import TableLayout
from monitor.records.types import Outcome

T = TypeVar("T")

MAX_AGE = 130
_VERY_OLD = 85

_LISTED = ("product", "role", "given", "dose", "lot", "event", "onset")


def _words(**meanings: str) -> dict[str, str]:
    return {
        word: meaning.replace("_", "-")
        for meaning, words in meanings.items()
        for word in words.split(",")
    }


_UNKNOWN = {"", "-", ".", "?", "u", "unk", "unknown", "na", "n/a", "nan", "null", "none", "missing"}
_UNKNOWN |= {"not known", "not reported", "not specified", "#n/a", "\\n"}
_UNKNOWN |= {"not stated", "not available", "not given", "not recorded", "unspecified"}
_SEXES = _words(female="f,female,woman", male="m,male,man", unknown="other,x,ns")
_ROLES = _words(
    suspect="suspect,suspected,s,ps,ss,primary suspect,secondary suspect",
    concomitant="concomitant,c",
    interacting="interacting,i",
    not_given="not-given,not given,not administered",
)
_OUTCOMES = _words(
    death="death,died,dead,deceased,fatal,de,results in death",
    life_threatening="life-threatening,life threatening,lt",
    hospital="hospital,hospitalised,hospitalized,hospitalisation,hospitalization,ho,"
    "caused/prolonged hospitalisation",
    disability="disability,disabled,disabling,ds",
    birth_defect="birth-defect,birth defect,congenital anomaly,ca",
    none="none,no,other,ot,ri,other medically important condition",
)
_TRUTHS = dict.fromkeys(("yes", "y", "true", "t", "1", "1.0"), True)
_TRUTHS |= dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), False)
_SERIOUS = _TRUTHS | {"serious": True, "non-serious": False, "not serious": False}
_HTML_BREAK = re.compile(r"[,;]?(?:<br ?/?>\s?)+", re.IGNORECASE)
_FISCAL = re.compile(r"(20\d\d)[・･]第([一二三四])")
_BULLETS = "•●▪◦‣ \t"
_AGE = re.compile(
    r"(?P<side>[<>≥]?)=? ?(?P<amount>\d[\d.,]*) ?\+? ?(?P<unit>[a-z/]*)\.?(?:\(s\))?( old)?"
)
_UNITS_A_YEAR = {
    unit: count
    for units, count in {
        ",y,yo,y/o,yr,yrs,year,years": 1,
        "mo,mos,mon,mth,mths,month,months": 12,
        "w,wk,wks,week,weeks": 365.25 / 7,
        "d,dy,day,days": 365.25,
        "h,hr,hrs,hour,hours": 365.25 * 24,
    }.items()
    for unit in units.split(",")
}
_PLAIN_IDS = re.compile(r"[-\w/:.]*", re.ASCII)
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?e\+\d+", re.IGNORECASE)


def parse_case_columns(
    table: Table, layout: TableLayout
) -> tuple[dict[str, Parsed], dict[str, Listed]]:
    """Every column that a case can have, as if empty where the file lacks it.

    Those with one value in a cell come first, then those that may have several.
    """
    absent = Column.constant("", "", len(table.lines))
    columns = {
        name: table.columns.get(name, absent)
        for name in (*layout.names, "outcomes", "lot", "numbers")
    }
    split = {name: _without_markup(columns[name]).split(layout.separator) for name in _LISTED}
    columns["lot"] = _as_one_lot(
        columns["lot"], split["product"][1][columns["product"].codes], layout
    )
    split["lot"] = _without_markup(columns["lot"]).split(layout.separator)
    dates = [*columns["received"].cells, *split["given"][0].cells, *split["onset"][0].cells]
    order = table.date_order(layout.date_order, dates, "received", "given", "onset")
    parsers = _parsers(order, table.decimal_mark(layout.decimal, [], ["age"]))
    for name, parse in ("outcomes", _outcomes), ("numbers", _numbers):
        parsers[name] = partial(parse, separators=(*layout.separator, ITEM_BREAK))
    if columns["outcomes"] is absent:
        parsers["outcomes"] = lambda cell: None
    single = {
        name: _ids(column)
        if name == "id"
        else column.parsed(parse_text if name in layout.kept_strata else parsers[name])
        for name, column in columns.items()
        if name not in _LISTED or name in layout.strata
    }
    listed = {
        name: Listed(items.parsed(parsers[name]), counts, columns[name].codes)
        for name, (items, counts) in split.items()
    }
    return single, listed


def _as_one_lot(lots: Column, products: Indices, layout: TableLayout) -> Column:
    """Where a row has one product, all the lots in its cell are that product's."""
    parts, counts = _without_markup(lots).split(layout.separator)
    if "lot" in layout.strata or counts.max() == 1:
        return lots
    items = iter(map(parts.cells.__getitem__, parts.codes.tolist()))
    whole = [" ".join(islice(items, count)) for count in counts.tolist()]
    codes = lots.codes + len(whole) * (products == 1)
    return Column(lots.header, [*lots.cells, *whole], codes)


def _without_markup(column: Column) -> Column:
    """Line listings from web pages part the items of a cell by HTML's line breaks."""
    if not any(map(_HTML_BREAK.search, column.cells)):
        return column
    cells = (_HTML_BREAK.sub(ITEM_BREAK, cell).strip(ITEM_BREAK) for cell in column.cells)
    return column._replace(cells=list(cells))


def _parsers(order: DateOrder | None, mark: DecimalMark) -> dict[str, Callable[[str], Any]]:
    day = cache(partial(_day, order=order))  # many timestamps fall on one day
    return {
        "version": lambda cell: parse_count(cell, mark) if trimmed(cell) else None,
        "received": lambda cell: _fiscal_quarter(cell) or _received(day(without_time(cell)), cell),
        "product": _names,
        "role": partial(_word, _ROLES, "unknown", "suspect or concomitant"),
        "given": lambda cell: day(without_time(cell)),
        "dose": partial(_dose, mark=mark),
        "lot": lambda cell: None if _is_unknown(cell) else parse_text(cell).upper(),
        "event": _names,
        "onset": lambda cell: day(without_time(cell)),
        "age": partial(_age, mark=mark),
        "sex": partial(_word, _SEXES, "unknown", "female or male"),
        "serious": partial(_word, _SERIOUS, None, "yes or no"),
        "nullified": partial(_word, _TRUTHS, False, "yes or no"),
    }


def _ids(column: Column) -> Parsed:
    """Ids are nearly all distinct and nearly always plain, so check them in one go if we can."""
    cells = column.cells
    plain = _PLAIN_IDS.fullmatch("".join(cells)) and all(cells)
    if plain and max(map(len, cells)) <= MAX_NAME:
        return Parsed(objects(cells), column.codes, {})
    parsed = column.parsed(_id)
    # Cells that differ only in their padding are one id. Refused cells keep their own codes.
    first: dict[str, int] = {}
    same = [first.setdefault(id_, code) if id_ else code for code, id_ in enumerate(parsed.values)]
    return parsed._replace(codes=np.array(same)[parsed.codes])


def _id(cell: str) -> str:
    text = parse_text(cell)
    if not text:
        raise CellError("is empty", "Give every report an id.")
    if "+" in text and _ROUNDED_ID.fullmatch(text):
        raise CellError("was rounded by a spreadsheet", "Export it again with the ids as text.")
    return text


def _is_unknown(cell: str) -> bool:
    return name_key(trimmed(cell)) in _UNKNOWN


def _names(cell: str) -> tuple[str, ...]:
    name = parse_text(cell).lstrip(_BULLETS)
    return (name,) if name else ()


def _items(cell: str, separators: tuple[str, ...]) -> list[str]:
    items = re.split("|".join(map(re.escape, separators)), cell)
    return [item for item in map(parse_text, items) if item]


def _outcomes(cell: str, separators: tuple[str, ...]) -> tuple[Outcome, ...] | None:
    """An empty cell says that there was none, as a tick box does."""
    items = _items(cell, (*separators, ","))
    met = {_OUTCOMES.get(name_key(item).rstrip(".")) for item in items}
    if met.isdisjoint(get_args(Outcome)):  # an odd word must not hide a death beside it
        met = {_word(_OUTCOMES, None, "death or hospital", item) for item in items}
    return None if met == {None} else tuple(one for one in get_args(Outcome) if one in met)


def _numbers(cell: str, separators: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(item for item in _items(cell, separators) if not _is_unknown(item))


def _word(meanings: Mapping[str, T], unknown: T, examples: str, cell: str) -> T:
    word = name_key(trimmed(cell)).rstrip(".")
    if word in meanings:
        return meanings[word]
    if word in _UNKNOWN:
        return unknown
    raise CellError(f"is not a word such as {examples}", "Translate it with the feed's `recode`.")


def _day(text: str, order: DateOrder | None) -> date | None:
    """None if the date is unknown, or known only to the week, month, quarter or year."""
    if day := table_day(text, order):
        return day
    if text in _UNKNOWN:
        return None
    error = CellError("is not a date", "Write it as YYYY-MM-DD.")
    try:
        period = parse_period(text)
    except CellError:
        raise error from None
    if period.unit == "number":
        year, month = divmod(period.ordinal, 100)
        if period.ordinal not in YEARS and not (year in YEARS and 1 <= month <= 12):
            raise error
    return period.first_day if period.unit == "day" else None


def _fiscal_quarter(cell: str) -> date | None:
    """The first day of a quarter of Japan's fiscal year, which is all the date that JADER gives.

    >>> _fiscal_quarter("2020・第一"), _fiscal_quarter("2020・第四")
    (datetime.date(2020, 4, 1), datetime.date(2021, 1, 1))
    """
    if not (found := _FISCAL.fullmatch(cell.strip())):
        return None
    year, quarter = divmod(4 * int(found[1]) + " 一二三四".index(found[2]), 4)
    return date(year, 3 * quarter + 1, 1)


def _received(day: date | None, cell: str) -> date:
    if day is None:
        problem = "is not a whole date" if trimmed(cell) else "is empty"
        raise CellError(problem, "Give the day on which the report was first received.")
    return day


def _dose(cell: str, mark: DecimalMark) -> int | None:
    if _is_unknown(cell):
        return None
    if 1 <= (dose := parse_count(cell, mark)) <= 10_000:
        return dose
    raise CellError("is not a dose number", "Number the first dose 1.")


def _age(cell: str, mark: DecimalMark) -> float | None:
    if _is_unknown(cell):
        return None
    found = _AGE.fullmatch(name_key(trimmed(cell)))
    if found and found["unit"] in _UNITS_A_YEAR and found["amount"] != trimmed(cell):
        age = round(parse_amount(found["amount"], mark) / _UNITS_A_YEAR[found["unit"]], 6)
        if found["side"] == "<" and age <= 1:
            return 0.0
        # Registers give one figure for the very old. Any other bound could be in several bands.
        if found["side"] == "<" or ((found["side"] or "+" in cell) and age < _VERY_OLD):
            raise CellError("is a range of ages", "Give the age in years.")
        age += found["side"] == ">" and "=" not in cell
    else:
        age = parse_amount(cell, mark)
    if age <= MAX_AGE:
        return age
    raise CellError(f"is above {MAX_AGE}", "Give the age in years.")
