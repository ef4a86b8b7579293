"""Exact operating characteristics of a boundary that is known in advance.

Any boundary on a count is a staircase: a limit that holds until some time, then the next. The
distribution of the count among paths that have not stopped is convolved with each step's
increment, and cut at the step's limit. This is the Markov chain of Kulldorff et al. (2011),
Sequential Analysis 30:58-78. The shortcuts are our own: test_staircase.py checks them against
plain convolution and against every path of a short watch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitor.stats.distributions import Distribution, Floats, Ints, Numbers, binomial
from monitor.stats.null_counts import count_with

NEVER = 2**60
"""A limit that no count reaches."""

_NEGLIGIBLE = 1e-20
_DEPTH = -log(_NEGLIGIBLE)
_BLOCK = 64

Kernel = tuple[int, Floats]
"""An increment's least value, and its probabilities from the greatest value down to that."""
_Part = tuple[int, Floats]
"""A least count, and the mass of each count from there up."""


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
    """Poisson increments, or negative binomial ones whose variance is `dispersion` times the mean.

    The latter can bring several cases at once, which `Staircase.prompt` does not allow for: the
    power of such a staircase is exact, but not its times.
    """

    rate: float
    dispersion: float = 1.0

    def kernels(self, spans: Floats) -> Sequence[Kernel]:
        means = self.rate * spans[:, None]
        most = float(means.max())
        if most < 2 and self.dispersion == 1:  # many short steps: all at once is quicker
            ratios = means / np.arange(int(most + reach(most)))[::-1].clip(1)
            ratios[:, -1:] = np.exp(-means)
            rows = np.ascontiguousarray(ratios[:, ::-1].cumprod(axis=1)[:, ::-1])
            return [(0, row) for row in rows]
        increments = (count_with(mean, self.dispersion) for mean in means[:, 0].tolist())
        return [_as_kernel(increment.distribution(_DEPTH)) for increment in increments]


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
        return _as_kernel(binomial(trials, max(self.rate / (1 - self.rate), 1e-300), _DEPTH))


def _as_kernel(increment: Distribution) -> Kernel:
    return increment.offset, increment.mass[::-1].copy()


def reach(variance: Numbers) -> Numbers:
    """How far from its mean a Poisson or binomial count has any probability that matters."""
    return 9.5 * variance**0.5 + 12


class _Walk(NamedTuple):
    crossed: list[Floats]
    """For each step that any path reaches, the mass of each count from its limit up."""
    accepted: Floats
    leap: int
    """How far above its limit the last of `crossed` starts, if every path was past it."""


@dataclass(frozen=True)
class Staircase:
    """A rule that signals with `limits[i]` cases or more at `times[i]`, and ends at the last time.

    Where `prompt[i]` is set, the limit also holds since the time before, so the signal comes
    with the case that reaches it. Such a limit is never below the one before it.

    >>> two_looks = Staircase(np.array([200.0, 500.0]), limits=np.array([8, 16]))
    >>> round(two_looks.power(BinomialCounts(0.02)), 4)  # Silva's equation 1
    0.0792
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
        return min(1.0, float(np.concatenate(self._walk(counts).crossed).sum()))

    def outcome(self, counts: Counts) -> Outcome:
        """The probability of a signal, and the mean times to a signal and to any stop."""
        crossed, accepted, leap = self._walk(counts)
        sizes = np.fromiter(map(len, crossed), np.int64, len(crossed))
        step = np.repeat(np.arange(len(sizes)), sizes)
        mass, when = np.concatenate(crossed), self.times[step]
        if self.prompt is not None:
            # Cases past the limit came after the signal, at a known rate: they say how long ago.
            starts = sizes.cumsum() - sizes
            starts[-1] -= leap
            when = when - self.prompt[step] * (np.arange(len(step)) - starts[step]) / counts.rate
        power, signal_time = min(1.0, float(mass.sum())), float(mass @ when)
        end = float(self.times[-1])
        length = signal_time + (1 - power) * end - float(accepted @ (end - self.times))
        return Outcome(power, signal_time / power if power > 0 else None, length)

    def _walk(self, counts: Counts) -> _Walk:
        spans = self._spans()
        crossed: list[Floats] = []
        accepted = np.zeros(len(spans))
        least, mass = 0, np.ones(1)
        for start in range(0, len(spans), _BLOCK):
            block, limits = spans[start : start + _BLOCK], self.limits[start : start + _BLOCK]
            far = None
            if self.floors is None and len(mass) > 4 * _BLOCK:
                far, (least, mass) = _split(least, mass, int(limits.min()), block, counts)
            for limit, (shift, kernel) in zip(limits.tolist(), counts.kernels(block), strict=True):
                least, mass = least + shift, np.correlate(mass, kernel, "full")
                if limit <= least:
                    return _Walk([*crossed, mass], accepted, least - limit)
                crossed.append(mass[limit - least :])
                mass = mass[: limit - least]
                if self.floors is not None and self.floors[step := len(crossed) - 1] >= least:
                    accepted[step], least, mass = self._accept(step, least, mass)
                if len(kernel) > 40:
                    least, mass = _trimmed(least, mass)
            if start + _BLOCK < len(spans):
                least, mass = _trimmed(*(_added(far, (least, mass)) if far else (least, mass)))
                if len(mass) == 1 and mass[0] <= _NEGLIGIBLE:
                    break
        return _Walk(crossed, accepted, 0)

    def _spans(self) -> Floats:
        """Each step's information. A step that can stop nothing leaves its share to the next."""
        ends = self.times
        if self.floors is None:
            ends = np.maximum.accumulate(ends * (self.limits < NEVER))
        spans = ends.astype(float)
        spans[1:] -= ends[:-1]
        return spans

    def _accept(self, step: int, least: int, mass: Floats) -> tuple[float, int, Floats]:
        """The mass that the step's floor stops, and the distribution that goes on."""
        assert self.floors is not None
        first = 0 if self.spared is None else max(0, int(self.spared[step]) - least)
        stopped = mass[first : int(self.floors[step]) + 1 - least]
        total = float(stopped.sum())
        stopped[:] = 0
        skipped = 0 if first else min(len(stopped), len(mass) - 1)
        return total, least + skipped, mass[skipped:]


def _split(
    least: int, mass: Floats, limit: int, spans: Floats, counts: Counts
) -> tuple[_Part | None, _Part]:
    """The counts too low to reach the limit, moved over all the spans at once, and the rest."""
    ((shift, kernel),) = counts.kernels(spans.sum(keepdims=True))
    safe = min(len(mass) - 1, limit - least - shift - len(kernel))
    if safe <= 0:
        return None, (least, mass)
    return (least + shift, np.correlate(mass[:safe], kernel, "full")), (least + safe, mass[safe:])


def _trimmed(least: int, mass: Floats) -> _Part:
    (kept,) = (mass > _NEGLIGIBLE).nonzero()
    if not len(kept):
        return least, mass[:1]
    return least + int(kept[0]), mass[kept[0] : kept[-1] + 1]


def _added(*parts: _Part) -> _Part:
    least = min(start for start, _ in parts)
    total = np.zeros(max(start + len(mass) for start, mass in parts) - least)
    for start, mass in parts:
        total[start - least : start - least + len(mass)] += mass
    return least, total


def continuous_staircase(
    latest: ArrayLike, horizon: float, *, delay: float = 0.0, accept_from: ArrayLike | None = None
) -> Staircase:
    """The steps of a boundary that is watched without pause, with no signal before `delay`.

    `latest[n - 1]` is the latest time at which n cases signal, or 0 if they never do. It may stop
    at the first count that signals up to the horizon.
    `accept_from[n]`, if given, is the time at which surveillance stops with no signal if there
    have been only n cases.
    """
    # More cases signal whenever fewer do.
    ends = np.maximum.accumulate(np.minimum(np.asarray(latest, dtype=float), horizon))
    times = np.concatenate([[delay], ends[ends > delay], [horizon]])
    floors = None
    if accept_from is not None:
        stops = np.maximum.accumulate(np.asarray(accept_from, dtype=float))
        times = np.sort(np.concatenate([times, stops[stops < horizon]]))
    times = times[np.concatenate([times[:1] > 0, times[1:] > times[:-1]])]
    if accept_from is not None:
        floors = stops.searchsorted(times, side="right") - 1
    limits = ends.searchsorted(times) + 1
    limits[(limits > len(ends)) | (times < delay)] = NEVER
    return Staircase(times, limits, times > delay, floors)


def binomial_staircase(
    cases: Ints, latest: Ints | Floats, horizon: int, start: int = 1
) -> Staircase:
    """The steps of a rule under which `cases[i]` signal from event `start` to event `latest[i]`."""
    times = np.maximum.accumulate(np.concatenate([[0], latest, [horizon]]))
    rises = times[1:] > times[:-1]
    times, limits = times[1:][rises], np.concatenate([cases, [NEVER]])[rises]
    if 1 < start < times[0]:
        times, limits = np.concatenate([[start], times]), np.concatenate([limits[:1], limits])
    return Staircase(times.astype(float), limits, times > start)
