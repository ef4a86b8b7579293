"""Exact operating characteristics of a boundary that is known in advance.

Any boundary on a count is a staircase: a limit that holds until some time, then the next. The
distribution of the count among paths that have not stopped is convolved with each step's
increment, and cut at the step's limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from monitor.stats.maxsprt import Floats

Ints = NDArray[np.int64]

NEVER = 2**60
"""A limit that no count reaches."""

_NEGLIGIBLE = 1e-20
_BLOCK = 64

Kernel = tuple[int, Floats]
"""An increment's least value, and its probabilities from the greatest value down to that."""


class Outcome(NamedTuple):
    """What a rule does at one relative risk. Times are in information."""

    power: float
    time_to_signal: float | None
    """The mean time of a signal, given one. None if there can be none."""
    length: float
    """The mean time at which surveillance stops, for any reason."""


class Counts(Protocol):
    """A count with independent increments."""

    @property
    def rate(self) -> float:
        """Mean cases for each unit of information."""

    def kernels(self, spans: Floats) -> Sequence[Kernel]:
        """The distribution of the increment over each span of information."""


@dataclass(frozen=True)
class PoissonCounts:
    rate: float

    def kernels(self, spans: Floats) -> Sequence[Kernel]:
        means = self.rate * spans[:, None]
        most = float(means.max())
        if most < 2:
            ratios = means / np.arange(int(most + _reach(most)))[::-1].clip(1)
            ratios[:, -1:] = np.exp(-means)
            rows = np.ascontiguousarray(ratios[:, ::-1].cumprod(axis=1)[:, ::-1])
            return [(0, row) for row in rows]
        return [self._kernel(mean) for mean in means[:, 0].tolist()]

    def _kernel(self, mean: float) -> Kernel:
        least = max(0, int(mean - _reach(mean)))
        return least, _from_ratios(mean / np.arange(least + 1, int(mean + _reach(mean))))


@dataclass(frozen=True)
class BinomialCounts:
    rate: float
    _known: dict[float, Kernel] = field(default_factory=dict, compare=False, repr=False)

    def kernels(self, spans: Floats) -> Sequence[Kernel]:
        known, wanted = self._known, spans.tolist()
        for span in set(wanted).difference(known):
            known[span] = self._kernel(int(span))
        return [known[span] for span in wanted]

    def _kernel(self, trials: int) -> Kernel:
        if self.rate >= 1:
            return trials, np.ones(1)
        mean = trials * self.rate
        reach = _reach(mean * (1 - self.rate))
        least = max(0, int(mean - reach))
        counts = np.arange(least + 1, min(trials, int(mean + reach)) + 1)
        return least, _from_ratios((trials + 1 - counts) / counts * (self.rate / (1 - self.rate)))


def _reach(variance: float) -> float:
    """How far from its mean a Poisson or binomial count has any probability that matters."""
    return float(9.5 * variance**0.5 + 12)


def _from_ratios(ratios: Floats) -> Floats:
    """Probabilities, last first, from the ratio of each to the one before."""
    logs = np.zeros(len(ratios) + 1)
    np.log(np.maximum(ratios, 1e-300)).cumsum(out=logs[1:])
    weights = np.exp(logs[::-1] - logs.max())
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Staircase:
    """A rule that signals with `limits[i]` cases or more at `times[i]`, and ends at the last time.

    Where `prompt[i]` is set, the limit also holds since the time before, so the signal comes
    with the case that reaches it. Such a limit is never below the one before it.
    """

    times: Floats
    limits: Ints
    prompt: NDArray[np.bool_] | None = None
    floors: Ints | None = None
    """Surveillance stops without a signal at this many cases or fewer. -1 is no floor."""
    spared: Ints | None = None
    """Counts under this go on despite the floor, as where a two-sided test sees too few cases."""

    def power(self, counts: Counts) -> float:
        """The probability of a signal."""
        crossed, _ = self._walk(counts)
        return min(1.0, float(np.concatenate(crossed).sum()))

    def outcome(self, counts: Counts) -> Outcome:
        """The probability of a signal, and the mean times to a signal and to any stop."""
        crossed, accepted = self._walk(counts)
        sizes = np.fromiter(map(len, crossed), np.int64, len(crossed))
        step = np.repeat(np.arange(len(sizes)), sizes)
        mass, when = np.concatenate(crossed), self.times[step]
        if self.prompt is not None:
            # Cases past the limit came after the signal, at a known rate: they say how long ago.
            beyond = np.arange(len(step)) - (sizes.cumsum() - sizes)[step]
            when = when - self.prompt[step] * beyond / counts.rate
        power, signal_time = min(1.0, float(mass.sum())), float(mass @ when)
        end = float(self.times[-1])
        length = signal_time + (1 - power) * end - float(accepted @ (end - self.times))
        return Outcome(power, signal_time / power if power > 0 else None, length)

    def _walk(self, counts: Counts) -> tuple[list[Floats], Floats]:
        """For each step, the mass of each count from its limit up, and the mass that accepts."""
        spans = self.times.astype(float)
        spans[1:] -= self.times[:-1]
        crossed: list[Floats] = []
        accepted = np.zeros(len(spans))
        least, mass = 0, np.ones(1)
        for start in range(0, len(spans), _BLOCK):
            block = slice(start, start + _BLOCK)
            limits = self.limits[block].tolist()
            far = None
            if self.floors is None and len(mass) > 4 * _BLOCK:
                # Counts that are too low to reach a limit take the whole block in one step.
                ((shift, kernel),) = counts.kernels(spans[block].sum(keepdims=True))
                safe = min(len(mass) - 1, min(limits) - least - shift - len(kernel))
                if safe > 0:
                    far = least + shift, np.correlate(mass[:safe], kernel, "full")
                    least, mass = least + safe, mass[safe:]
            for index, (shift, kernel) in enumerate(counts.kernels(spans[block])):
                mass = np.correlate(mass, kernel, "full")
                least += shift
                room = limits[index] - least
                if room <= 0:
                    crossed.append(np.concatenate([np.zeros(-room), mass]))
                    mass = np.zeros(1)
                    least = limits[index] - 1
                    continue
                crossed.append(mass[room:])
                mass = mass[:room]
                if self.floors is not None and self.floors[start + index] >= least:
                    accepted[start + index], least, mass = self._accept(start + index, least, mass)
                if len(kernel) > 40:
                    least, mass = _trimmed(least, mass)
            if start + _BLOCK < len(spans):
                least, mass = _trimmed(*(_added(far, (least, mass)) if far else (least, mass)))
                if len(mass) == 1 and mass[0] <= _NEGLIGIBLE:
                    break
        return crossed, accepted

    def _accept(self, step: int, least: int, mass: Floats) -> tuple[float, int, Floats]:
        """The mass that the step's floor stops, and the distribution that goes on."""
        assert self.floors is not None
        first = 0 if self.spared is None else max(0, int(self.spared[step]) - least)
        stopped = mass[first : int(self.floors[step]) + 1 - least]
        total = float(stopped.sum())
        stopped[:] = 0
        skipped = 0 if first else min(len(stopped), len(mass) - 1)
        return total, least + skipped, mass[skipped:]


def _trimmed(least: int, mass: Floats) -> tuple[int, Floats]:
    (kept,) = (mass > _NEGLIGIBLE).nonzero()
    if not len(kept):
        return least, mass[:1]
    return least + int(kept[0]), mass[kept[0] : kept[-1] + 1]


def _added(*parts: tuple[int, Floats]) -> tuple[int, Floats]:
    least = min(start for start, _ in parts)
    total = np.zeros(max(start + len(mass) for start, mass in parts) - least)
    for start, mass in parts:
        total[start - least : start - least + len(mass)] += mass
    return least, total
