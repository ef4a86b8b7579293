from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.records.cells import AmbiguousError, CellError, Exact
from monitor.records.numbers import find_decimal_mark, parse_amount, parse_count

STYLES = [("point", group) for group in ("", ",", " ", "'")]
STYLES += [("comma", group) for group in ("", ".", "\u00a0", "\u202f")]


def spelled(text, mark, group):
    return text.translate({ord(","): group, ord("."): "." if mark == "point" else ","})


@pytest.mark.parametrize(
    ("cell", "count"),
    [(" 7 ", 7), ("007", 7), ("7.0", 7), ("1e+05", 10**5), ("1,23,456", 123456), ('="12"', 12)],
)
def test_counts_are_read_in_their_usual_spellings(cell, count):
    assert parse_count(cell) == count


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("", "is empty"),
        ("<5", "suppressed"),
        ("*", "suppressed"),
        ("-1", "is negative"),
        ("1.5", "is not a whole number$"),
        ("1,5", "is not a whole number$"),
        ("1.0000000000000000001", "is not a whole number$"),
        ("1000000000001", "is above 10"),
        ("1e999", "is above 10"),
        *(
            (cell, "is not a whole number")
            for cell in ("NaN", "inf", "-", "12¹", "1_0", "1 2", "5%")
        ),
    ],
)
def test_other_cells_are_never_a_count(cell, problem):
    with pytest.raises(CellError, match=problem):
        parse_count(cell)


@pytest.mark.parametrize(
    ("counts", "amounts", "delimiter", "mark"),
    [
        ([], ["1.234"], ",", "point"),
        (["1,234"], ["1.234"], ",", "point"),
        (["1.234"], ["1,234"], ";", "comma"),
        ([], ["1,234", "0,125"], "\t", "comma"),
        (["1.234.567"], ["1,234"], ",", "comma"),
        (["1,5"], ["2.5"], ",", "point"),
        ([], [Exact("1.234")], None, "point"),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(counts, amounts, delimiter, mark):
    assert find_decimal_mark(counts, amounts, delimiter) == mark


@pytest.mark.parametrize(
    ("counts", "amounts", "delimiter"),
    [([], ["1,234"], ","), ([], ["1,234"], ";"), ([], ["1.234"], "\t"), (["1.000"], [], ",")],
)
def test_a_mark_that_nothing_decides_is_not_guessed(counts, amounts, delimiter):
    with pytest.raises(AmbiguousError):
        find_decimal_mark(counts, amounts, delimiter)


@given(st.integers(0, 10**12), st.sampled_from(STYLES))
def test_any_count_survives_any_style(count, style):
    assert parse_count(spelled(f"{count:,}", *style), style[0]) == count


@given(st.lists(st.floats(0, 1e7), min_size=1), st.integers(0, 4), st.sampled_from(STYLES))
def test_a_column_is_read_right_or_called_ambiguous(amounts, places, style):
    cells = [spelled(f"{amount:,.{places}f}", *style) for amount in amounts]
    with suppress(AmbiguousError):
        mark = find_decimal_mark([], cells, ";")
        assert [parse_amount(cell, mark) for cell in cells] == [round(a, places) for a in amounts]


@given(st.text("0123456789.,-+e ", max_size=12), st.sampled_from(["point", "comma"]))
def test_any_cell_gives_an_amount_in_range_or_a_reason(cell, mark):
    with suppress(CellError):
        assert 0 <= parse_amount(cell, mark) <= 1e18
