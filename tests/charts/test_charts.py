import io
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from monitor.charts import Band, Chart, Line, Mark, categories, linear, logarithmic
from monitor.charts.png import HEIGHT, WIDTH, as_png

amounts = st.lists(st.one_of(st.none(), st.floats(-1e12, 1e12)), max_size=8)


def chart(*lines, y=None, **more):
    x = categories("Period", ["a", "b", "c", "d"])
    return Chart("Title", "Caption", x, y or linear("Cases", [10]), lines, **more)


@given(amounts, st.booleans())
def test_a_linear_axis_covers_its_values_with_a_few_ticks(values, whole):
    axis = linear("", values, whole=whole)
    margin = 1e-8 * (axis.high - axis.low)
    assert all(axis.low - margin <= v <= axis.high + margin for v in values if v is not None)
    assert 2 <= len(axis.ticks) <= 8
    assert not whole or all(tick == int(tick) for tick, _ in axis.ticks)


@given(st.lists(st.floats(1e-200, 1e200), max_size=8))
def test_a_log_axis_covers_one_and_its_values_with_a_few_ticks(values):
    axis = logarithmic("", values)
    assert all(axis.low * 0.999 <= value <= axis.high * 1.001 for value in [1, *values])
    assert 2 <= len(axis.ticks) <= 10


def test_long_labels_are_thinned_more_than_short_ones():
    assert len(categories("", ["2021-01-04"] * 100).ticks) == 4
    assert len(categories("", ["12"] * 100).ticks) == 10


def test_a_line_breaks_at_a_missing_value_and_a_lone_value_is_marked():
    line = Line("Boundary", [(1, 0), (2, 5), (3, None), (4, 10)], "limit")
    assert [(shape.kind, shape.points) for shape in chart(line).shapes()] == [
        ("line", [(0.125, 1.0), (0.375, 0.5)]),
        ("ticks", [(0.875, 0.0)]),
    ]


def test_zero_is_left_off_a_log_axis_and_an_unbounded_band_stops_at_its_ends():
    band = Band("Interval", [(1, (0, inf)), (2, (1, 10))])
    risks = chart(Line("Risk", [(1, 0), (2, 1)]), y=logarithmic("", [0.1, 10]), band=band)
    area, dot = risks.shapes()
    assert [y for _, y in area.points] == pytest.approx([0, 0, 0.5, 1])
    assert dot.points == [(0.375, pytest.approx(0.5))]


def test_the_legend_names_only_what_is_drawn_and_no_two_lines_differ_by_colour_alone():
    points = [(1, 1), (2, 2)]
    lines = [Line(style, points, style) for style in ("main", "limit", "floor", "reference")]
    legend = chart(*lines, Line("absent", [(1, None)]), band=Band("none", [(1, None)])).legend()
    assert [key.label for key in legend] == ["main", "limit", "floor", "reference"]
    assert len({key.pen.dashes for key in legend}) == 4


def test_the_image_has_the_mark_higher_up_for_a_larger_value():
    def top_of_mark(value):
        image = Image.open(io.BytesIO(as_png(chart(mark=Mark("Signal", 4, value)))))
        assert image.size == (2 * WIDTH, 2 * HEIGHT)
        rows = (
            y
            for y in range(image.height)
            for x in range(WIDTH + 200, image.width, 3)
            if image.getpixel((x, y)) == (0xB3, 0x40, 0x1A)
        )
        return next(rows)

    assert top_of_mark(9) < top_of_mark(2)
