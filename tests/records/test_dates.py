from contextlib import suppress
from datetime import UTC, date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.records.cells import AmbiguousError, CellError
from monitor.records.dates import find_date_order, parse_period
from monitor.records.periods import Period
from monitor_plugins.formats.vaers_dates import Dates

DAYS = st.dates(date(1970, 1, 1), date(2035, 12, 31))
PLAIN = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%b %d, %Y"]
PLAIN += ["%A, %B %d, %Y", "%G-W%V-%u", "%Y-%m-%dT23:30:00.000-05:00", "%d%b%Y:00:00:00"]
PLAIN += ["%Y-%m-%d 00:00:00Z", "%a, %d %b %Y 08:00:00 GMT"]
ORDERED = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%Y 1:05 PM", "%d/%m/%y", "%y-%m-%d"]


@pytest.mark.parametrize("spelling", PLAIN)
@given(day=DAYS)
def test_a_day_is_read_as_written(spelling, day):
    assert parse_period(day.strftime(spelling)) == Period.containing(day, "day")


@given(DAYS, st.sampled_from(["day", "week", "month", "quarter"]))
def test_a_printed_period_is_read_back(day, unit):
    period = Period.containing(day, unit)
    assert parse_period(str(period)) == period


@pytest.mark.parametrize("spelling", ORDERED)
@given(days=st.lists(DAYS, min_size=1, max_size=5))
def test_a_column_is_read_right_or_called_ambiguous(spelling, days):
    cells = [day.strftime(spelling) for day in days]
    with suppress(AmbiguousError):
        order = find_date_order(cells)
        assert [parse_period(cell, order).first_day for cell in cells] == days


@pytest.mark.parametrize(
    ("cells", "delimiter", "order"),
    [
        (["01/02/2021", "13/02/2021"], ",", "dmy"),
        (["1/2/21", "1/13/21"], ",", "mdy"),
        (["07/11/09", "14/11/09"], ",", "dmy"),
        (["01.02.2021"], ";", "dmy"),
        (["2021-02-01"], ",", None),
    ],
)
def test_the_whole_column_decides_the_order(cells, delimiter, order):
    assert find_date_order(cells, delimiter) == order


@pytest.mark.parametrize(
    "cells", [["01/02/2021"], ["13/02/2021", "02/13/2021"], ["20-01-01", "21-01-01"]]
)
def test_an_order_that_nothing_decides_is_not_guessed(cells):
    with pytest.raises(AmbiguousError):
        find_date_order(cells, ",")


def test_a_serial_number_is_a_date_only_on_request():
    assert parse_period("44241") == Period("number", 44241)
    assert str(parse_period("44241.75", serials=True)) == "2021-02-14"


@pytest.mark.parametrize(
    "cell", ["", "N/A", "2021-02-30", "2021-W53", "2021-13", "Nov-09", "1.5", "-1", "9999-12-31"]
)
def test_other_cells_are_not_periods(cell):
    with pytest.raises(CellError):
        parse_period(cell)


@given(st.text("0123456789-/.: wqmay", max_size=14))
def test_any_cell_gives_a_period_or_a_reason(cell):
    with suppress(CellError):
        period = parse_period(cell, "dmy")
        assert period.unit == "number" or 1899 <= period.first_day.year <= 2200


def test_a_year_of_two_digits_is_the_same_in_tables_and_in_vaers():
    for year in range(100):
        cell = f"3/4/{year:02}"
        found = parse_period(cell, "mdy").first_day
        assert found == Dates("mdy").read(cell)
        assert -90 < found.year - datetime.now(UTC).year <= 10
