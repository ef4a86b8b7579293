"""Charts, described once and rendered as SVG for pages and as PNG for email."""

from monitor.charts.axes import Axis, categories, linear, logarithmic
from monitor.charts.drawing import Band, Chart, Line, Mark

__all__ = ["Axis", "Band", "Chart", "Line", "Mark", "categories", "linear", "logarithmic"]
