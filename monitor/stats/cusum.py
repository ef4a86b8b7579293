"""The distribution of Page's statistic among the histories that have not signalled.

Page (1954), Biometrika 41:100-115. The statistic is measured in cases here: a look adds its
cases, takes off its `drift`, and stops at zero. So the histories that were last at zero at the
same look lie whole cases apart for ever, and make one row of a table. That is exact.

Each look adds a row. To bound their number, a case's width is cut into `bins` that move with the
drift, and a row may be raised to meet another of its own bin. No history is ever raised by more
than one bin, so the chance of a signal is then a close upper bound. The table and its bins are our
own: test_cusum_run_lengths.py checks them against R's surveillance package.
"""

from math import floor
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.stats.distributions import Distribution, Floats

TIE = 1e-7
"""Values so close, in cases, differ by rounding alone. No threshold is put between them."""
_NEGLIGIBLE = 1e-30


class Survivors(NamedTuple):
    """`mass[row, n]` is the probability of the value `phases[row] + n`. With `zero`, they sum to 1.

    >>> from monitor.stats.distributions import binomial
    >>> arrival = START.after(binomial(3, odds=1.0), drift=1.75, levels=5)
    >>> arrival.lowest_threshold(allowance=0.2), round(arrival.cut(0.75, bins=8)[0], 9)
    (0.75, 0.125)
    """

    zero: float
    phases: Floats
    """Rising, and each above 0 and at most 1."""
    mass: Floats
    turn: float
    """The fraction of all the drift so far, which places the bins."""
    raised: float
    """The probability that has been moved up so far."""

    @property
    def highest(self) -> float:
        if not self.mass.size:
            return 0.0
        return float(self.mass.shape[1] - 1 + self.phases[self.mass[:, -1] > 0][-1])

    def after(self, cases: Distribution, drift: float, levels: int) -> "CusumArrival":
        """Add a look's count. Values above `levels` are kept only as a total."""
        whole, width = floor(drift), max(self.mass.shape[1], 1)
        phases = np.append(0.0, self.phases) - (drift - whole)
        wraps = phases <= TIE / 100
        # Column c of `before`, with x more cases, comes to the level c + x − whole − 1.
        before = np.zeros((len(phases), width + 1))
        before[0, 1] = self.zero
        before[1:, 1 : 1 + self.mass.shape[1]] = self.mass
        before[wraps] = np.roll(before[wraps], -1, axis=1)
        phases[wraps] += 1
        order = phases.argsort(kind="stable")
        under, within, over = _split(cases, whole + 1 - width, width + levels)
        backwards = before[order, ::-1]
        mass = np.einsum("rc,lc->rl", backwards, sliding_window_view(within, width + 1))
        columns = backwards.sum(axis=0)
        zero = columns @ (under + np.append(0.0, within[:width].cumsum()))
        beyond = columns[::-1] @ (over + np.append(0.0, within[: levels - 1 : -1].cumsum()))
        turn = (self.turn + (drift - whole)) % 1
        return CusumArrival(Survivors(float(zero), phases[order], mass, turn, self.raised), beyond)


START = Survivors(1.0, np.zeros(0), np.zeros((0, 0)), 0.0, 0.0)


class CusumArrival:
    """The histories that reach a look, before it cuts any."""

    def __init__(self, table: Survivors, beyond: float) -> None:
        self._table = table
        self._values = np.add.outer(np.arange(table.mass.shape[1]), table.phases).ravel()
        falling = table.mass.T.ravel()[::-1]  # from the top: small tails stay exact
        self._tails = np.append(beyond, falling).cumsum()[::-1]

    def lowest_threshold(self, allowance: float, above: float = 0.0) -> float:
        """Half way between the values that must go on and those that the allowance lets signal.

        No value up to `above` signals.
        """
        lower = np.append(0.0, self._values[:-1])
        fits = (self._tails[:-1] <= allowance) & (self._values > above + TIE)
        first = (fits & (self._values - lower > TIE)).nonzero()[0][0]
        return float(lower[first] + self._values[first]) / 2

    def cut(self, threshold: float, bins: int) -> tuple[float, Survivors]:
        """The chance of a signal, and the histories that go on, given that they do."""
        zero, phases, mass, turn, raised = self._table
        chance = float(self._tails[self._values.searchsorted(threshold)])
        under = np.add.outer(phases, np.arange(mass.shape[1])) < threshold
        mass = np.where(under & (mass > _NEGLIGIBLE), mass, 0.0)
        rows, columns = mass.any(axis=1), np.flatnonzero(mass.any(axis=0))
        total = zero + float(mass.sum())
        if not total:
            return chance, START
        mass = mass[rows, : columns[-1] + 1 if len(columns) else 0] / total
        return chance, _within(Survivors(zero / total, phases[rows], mass, turn, raised), bins)


def _within(table: Survivors, bins: int) -> Survivors:
    """With too many rows, two share a bin. Join the pair for which that changes least."""
    zero, phases, mass, turn, raised = table
    if len(phases) <= bins + 1:
        return table
    places, gaps, sums = np.floor((phases + turn) * bins), np.diff(phases), mass.sum(axis=1)
    row = int(np.where(np.diff(places) == 0, gaps * sums[:-1], np.inf).argmin())
    mass[row + 1] += mass[row]
    raised += float(sums[row]) if gaps[row] > TIE else 0.0
    return Survivors(zero, np.delete(phases, row), np.delete(mass, row, axis=0), turn, raised)


def _split(cases: Distribution, first: int, size: int) -> tuple[float, Floats, float]:
    """The probability under `first`, those of `size` counts from it, and that of the rest."""
    offset, mass = cases
    start, end = (min(max(edge - offset, 0), len(mass)) for edge in (first, first + size))
    within = np.zeros(size)
    if start < end:
        within[start + offset - first : end + offset - first] = mass[start:end]
    return float(mass[:start].sum()), within, float(mass[end:].sum())
