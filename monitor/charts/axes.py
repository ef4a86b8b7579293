"""Axes: the range that a chart shows, and round numbers along it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, log10

_STEPS = 5
_CHARACTERS_ACROSS = 52  # of tick labels and the gaps between them, on a phone


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    log: bool = False

    def widened(self, margin: float) -> "Axis":
        return replace(self, low=self.low - margin, high=self.high + margin)

    def place(self, value: float) -> float:
        """From 0 at the low end to 1 at the high end. A value beyond an end stays at that end."""
        value = min(max(value, self.low), self.high)
        scale: Callable[[float], float] = log10 if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))


def short(value: float) -> str:
    """A tick's label.

    >>> [short(value) for value in (0.25, 1500, 250_000, 3e6, 1e-8)]
    ['0.25', '1,500', '250k', '3M', '1e-08']
    """
    for size, suffix in (1e6, "M"), (1e3, "k"):
        if max(size, 1e4) <= abs(value) < 1e9:
            return f"{value / size:g}{suffix}"
    return f"{value:,g}"


def linear(
    label: str,
    values: Iterable[float | None],
    *,
    start: float = 0.0,
    whole: bool = False,
    write: Callable[[float], str] = short,
) -> Axis:
    """An axis that covers `start` and the values. `whole` keeps ticks to whole numbers.

    >>> [text for _, text in linear("Cases", [3, None, 157]).ticks]
    ['0', '50', '100', '150', '200']
    """
    known = [start, *(value for value in values if value is not None)]
    low, high = min(known), max(known)
    rough = max((high - low) or 1.0, 1e-300) / _STEPS
    rough = max(rough, 1.0) if whole else rough
    unit = 10.0 ** floor(log10(rough))
    step = next(unit * times for times in (1, 2, 5, 10) if unit * times >= rough * (1 - 1e-9))
    first = floor(low / step + 1e-9)
    last = max(ceil(high / step - 1e-9), first + 1)
    ticks = [(n * step, write(n * step)) for n in range(first, last + 1)]
    return Axis(label, first * step, last * step, ticks)


def logarithmic(label: str, values: Iterable[float | None]) -> Axis:
    """An axis that covers 1 and the positive values.

    >>> [text for _, text in logarithmic("Risk", [0, 0.3, 1.96]).ticks]
    ['0.2', '0.5', '1', '2']
    """
    known = [1.0, *(min(max(value, 1e-200), 1e200) for value in values if value)]
    low, high = min(*known, 0.99), max(*known, 1.01)
    first, last = floor(log10(low)), ceil(log10(high))
    if high / low <= 100:
        marks = [times * 10.0**power for power in range(first, last + 1) for times in (1, 2, 5)]
    else:
        step = ceil((last - first) / _STEPS)
        marks = [10.0 ** (step * n) for n in range(first // step, ceil(last / step) + 1)]
    low = max((mark for mark in marks if mark <= low), default=marks[0])
    high = min((mark for mark in marks if mark >= high), default=marks[-1])
    return Axis(label, low, high, [(m, short(m)) for m in marks if low <= m <= high], log=True)


def categories(label: str, names: Sequence[str], first: int = 1) -> Axis:
    """One place for each name, numbered from `first`, and as many labels as have room."""
    room = max(_CHARACTERS_ACROSS // (max(map(len, names), default=0) + 3), 1)
    every = max(ceil(len(names) / room), 1)
    ticks = list(enumerate(names, first))[::every]
    return Axis(label, first - 0.5, first + max(len(names), 1) - 0.5, ticks)
