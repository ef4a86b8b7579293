"""What a chart shows, and the shapes that this comes to. A renderer only paints the shapes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

from monitor.charts.axes import Axis

XY = tuple[float, float]
Style = Literal["main", "limit", "floor", "reference"]
ShapeKind = Literal["area", "line", "dots", "ticks", "diamond"]

TEXT, GRID = "#4c5661", "#e3e6ea"
MOST_DOTS = 40


class Pen(NamedTuple):
    colour: str
    width: float = 0
    dashes: tuple[float, ...] = ()


# Every pen has its own pattern, so that a chart can be read without its colours.
_PENS: dict[Style, Pen] = {
    "main": Pen("#17507f", 2.25),
    "limit": Pen("#b3401a", 1.75, (7, 4)),
    "floor": Pen("#2c6b4f", 1.5, (9, 3, 2, 3)),
    "reference": Pen("#606a75", 1.5, (2, 3)),
}
_BAND, _BAR, _MARK = Pen("#d5e3ef"), Pen("#4f81ab"), Pen("#b3401a")


class Line(NamedTuple):
    label: str
    points: Sequence[tuple[float, float | None]]
    """The line has a gap where a value is None."""
    style: Style = "main"


class Band(NamedTuple):
    label: str
    spans: Sequence[tuple[float, tuple[float, float] | None]]


class Mark(NamedTuple):
    label: str
    x: float
    y: float


class ChartShape(NamedTuple):
    kind: ShapeKind
    pen: Pen
    points: Sequence[XY]
    """As shares of the plot's width and height, from its top left corner."""


class LegendEntry(NamedTuple):
    """An entry of the legend."""

    label: str
    kind: ShapeKind
    pen: Pen


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    """How to read it. It is also the text for those who cannot see the chart."""
    x: Axis
    y: Axis
    lines: Sequence[Line] = ()
    band: Band | None = None
    mark: Mark | None = None
    bars: Sequence[tuple[float, float, float]] = ()
    """The left side, right side and height of each."""

    def shapes(self) -> Iterator[ChartShape]:
        """From back to front. The first line lies on top of the others."""
        yield from self._areas()
        for line in reversed(self.lines):
            pen = _PENS[line.style]
            for run in self._runs(line):
                if len(run) > 1:
                    yield ChartShape("line", pen, run)
                if len(run) == 1 or (line.style == "main" and len(line.points) <= MOST_DOTS):
                    yield ChartShape(_marker(line), pen, run)
        if self.mark:
            yield ChartShape("diamond", _MARK, self._placed([(self.mark.x, self.mark.y)]))

    def legend(self) -> list[LegendEntry]:
        keys = [
            LegendEntry(
                line.label, "line" if max(map(len, runs)) > 1 else _marker(line), _PENS[line.style]
            )
            for line in self.lines
            if (runs := self._runs(line))
        ]
        if self.band and any(ends for _, ends in self.band.spans):
            keys.append(LegendEntry(self.band.label, "area", _BAND))
        return keys + ([LegendEntry(self.mark.label, "diamond", _MARK)] if self.mark else [])

    def _placed(self, points: Iterable[XY]) -> list[XY]:
        return [(self.x.place(x), 1 - self.y.place(y)) for x, y in points]

    def _runs(self, line: Line) -> list[list[XY]]:
        def shows(point: tuple[float, float | None]) -> bool:
            return point[1] is not None and (point[1] > 0 or not self.y.log)

        return [
            self._placed((x, y or 0.0) for x, y in run)
            for shown, run in groupby(line.points, shows)
            if shown
        ]

    def _areas(self) -> Iterator[ChartShape]:
        for _, group in groupby(self.band.spans if self.band else (), lambda s: s[1] is None):
            run = [(x, *ends) for x, ends in group if ends]
            if len(run) == 1:
                run = [(run[0][0] + side, *run[0][1:]) for side in (-0.1, 0.1)]
            outline = [(x, high) for x, _, high in run] + [(x, low) for x, low, _ in run[::-1]]
            if outline:
                yield ChartShape("area", _BAND, self._placed(outline))
        for left, right, height in self.bars:
            corners = (left, 0), (left, height), (right, height), (right, 0)
            yield ChartShape("area", _BAR, self._placed(corners))


def _marker(line: Line) -> ShapeKind:
    """For a value that stands alone, such as the boundary at a group look."""
    return "dots" if line.style == "main" else "ticks"
