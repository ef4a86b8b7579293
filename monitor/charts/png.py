"""A chart as a PNG image, for mail readers, which show no SVG."""

import io
from collections.abc import Iterator, Sequence
from itertools import cycle, pairwise
from math import dist

from PIL import Image, ImageDraw, ImageFont

from monitor.charts.drawing import GRID, TEXT, XY, Chart, LegendEntry, Pen, ShapeKind

WIDTH, HEIGHT = 460, 290
"""The size at which to show it. The file has twice the pixels each way."""

_LEFT, _TOP, _RIGHT, _BOTTOM = 48, 60, WIDTH - 24, HEIGHT - 46
_ZOOM = 4  # Pillow does not smooth lines, so they are drawn large and then shrunk


def as_png(chart: Chart) -> bytes:
    canvas = _Canvas()
    canvas.write((0, 42), chart.y.label, "lm")
    canvas.write(((_LEFT + _RIGHT) / 2, HEIGHT - 10), chart.x.label, "mm")
    for value, label in chart.y.ticks:
        left, right = (_in_plot((side, 1 - chart.y.place(value))) for side in (0, 1))
        canvas.paint("line", Pen(GRID, 1), [left, right])
        canvas.write((_LEFT - 8, left[1]), label, "rm")
    for value, label in chart.x.ticks:
        canvas.write((_in_plot((chart.x.place(value), 1))[0], _BOTTOM + 14), label, "mm")
    for kind, pen, points in chart.shapes():
        canvas.paint(kind, pen, [_in_plot(point) for point in points])
    _legend(canvas, chart.legend())
    file = io.BytesIO()
    canvas.image.reduce(_ZOOM // 2).save(file, "png")
    return file.getvalue()


class _Canvas:
    def __init__(self) -> None:
        self.image = Image.new("RGB", (WIDTH * _ZOOM, HEIGHT * _ZOOM), "white")
        self._draw = ImageDraw.Draw(self.image)
        self._font = ImageFont.load_default(14 * _ZOOM)

    def write(self, at: XY, text: str, anchor: str) -> float:
        """Returns the text's width."""
        self._draw.text((at[0] * _ZOOM, at[1] * _ZOOM), text, TEXT, self._font, anchor)
        return self._draw.textlength(text, self._font) / _ZOOM

    def paint(self, kind: ShapeKind, pen: Pen, points: Sequence[XY]) -> None:
        draw, points = self._draw, [(x * _ZOOM, y * _ZOOM) for x, y in points]
        if kind == "area":
            draw.polygon(points, pen.colour)
        elif kind == "line":
            dashes = [length * _ZOOM for length in pen.dashes]
            for stroke in _dashed(points, dashes) if dashes else [points]:
                draw.line(stroke, pen.colour, round(pen.width * _ZOOM), "curve")
        elif kind == "dots":
            for point in points:
                draw.regular_polygon((*point, 3 * _ZOOM), 24, fill=pen.colour)
        elif kind == "ticks":
            for x, y in points:
                draw.line([(x - 6 * _ZOOM, y), (x + 6 * _ZOOM, y)], pen.colour, 3 * _ZOOM)
        else:
            for radius, colour in (10, "white"), (8, pen.colour):
                draw.regular_polygon((*points[0], radius * _ZOOM), 4, 45, colour)


def _in_plot(point: XY) -> XY:
    return _LEFT + point[0] * (_RIGHT - _LEFT), _TOP + point[1] * (_BOTTOM - _TOP)


def _legend(canvas: _Canvas, keys: Sequence[LegendEntry]) -> None:
    x, y = 0.0, 12
    for label, kind, pen in keys:
        if x + 26 + 7 * len(label) > WIDTH:
            x, y = WIDTH / 2, y + 22  # beside the label of the axis
        swatches = {
            "line": [(x, y), (x + 20, y)],
            "area": [(x, y - 5), (x + 20, y - 5), (x + 20, y + 5), (x, y + 5)],
        }
        canvas.paint(kind, pen, swatches.get(kind, [(x + 12, y)]))
        x += 40 + canvas.write((x + 26, y), label, "lm")


def _dashed(points: Sequence[XY], dashes: Sequence[float]) -> Iterator[Sequence[XY]]:
    """The inked pieces of a line whose `dashes` are lengths of ink and gap in turn."""
    lengths, inked = cycle(dashes), True
    left = next(lengths)
    for start, end in pairwise(points):
        while (length := dist(start, end)) > left:
            share = left / length
            cut = start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])
            if inked:
                yield start, cut
            start, left, inked = cut, next(lengths), not inked
        if inked:
            yield start, end
        left -= length
