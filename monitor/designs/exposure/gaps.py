"""Cases on days for which there is no exposure.

Leaving out such a day's cases, as its exposure is left out, keeps the test exact whether the
exposure was lost or truly zero. But that alone would make a watch deaf for as long as a gap lasts.
So cases that are too many even for a generous guess at the exposure count against that guess.
"""

from typing import NamedTuple

import numpy as np

from monitor.designs.exposure.daily import DailyExposure, runs
from monitor.designs.exposure.dating import WEEK
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.exposure.rates import Rate
from monitor.designs.shared.doubts import Doubt, Doubts, blind_spot
from monitor.records.arrays import Array
from monitor.stats.null_counts import count_with

GENEROUS = 2
"""The guess is so many times the busiest of the days nearby."""
STRETCH = 28  # days of a gap that are tested together, and days on each side that are nearby
UNLIKELY = 0.001
LATE = 14  # days by which exposure may lag the cases before anybody is told
STRAY_CASES = 5  # fewer cases than this after the exposure has ended may just be misdated


class Gaps(NamedTuple):
    counted: Array
    """For each case, whether it counts."""
    guesses: dict[Rate, Array]
    """The exposure to add on each day."""
    doubts: Doubts


def weigh_gaps(
    design: Exposed,
    exposure: DailyExposure,
    covered: Array,
    days: Array,
    cases: Array,
    counted: Array,
) -> Gaps:
    """Decide on the `cases` of each of `days`, of which those `counted` need no deciding.

    Days count from the exposure's first. `covered` says which have exposure, up to the last that
    the cases could have come from.
    """
    gaps, guessed = Gaps(counted.copy(), {}, {}), np.zeros(len(covered), bool)
    left = ~counted & (days >= 0) & (days < len(covered))
    if not (cases[left].any() and exposure.exposed.any()):
        return gaps
    by_day = np.bincount(days[left], cases[left], len(covered))
    for start, end in runs(~covered):
        if start == 0 or not by_day[start:end].any():
            continue
        is_open = end == len(covered)  # no exposure has come since
        if is_open and exposure.listed[start:end].any():
            if by_day[start:end].sum() >= STRAY_CASES:
                gaps.doubts["zeros go on"] = blind_spot(
                    "denominator",
                    f"The exposure is 0 from {exposure.name(start)} on, yet cases go on, and they "
                    "are not counted. Correct the exposure, or the cases' dates.",
                )
        elif is_open and end - start < LATE:
            continue  # it may only be late, and higher than ever
        levels = _busiest(exposure, start, end)
        for first in range(start, end, STRETCH):
            last = min(first + STRETCH, end)
            if not (found := int(by_day[first:last].sum())):
                continue
            times = np.zeros(len(covered))
            times[first:last] = GENEROUS
            guess = {weight: level * times for weight, level in levels.items()}
            mean = sum(design.most_expected(*one, exposure.first) for one in guess.items())
            if far_too_many(design, found, mean):
                guessed[first:last] = True
                gaps.guesses.update({w: gaps.guesses.get(w, 0.0) + guess[w] for w in guess})
                gaps.doubts["guess"] = _guessed(exposure.name(first), exposure.name(last - 1))
        if not is_open or end - start > LATE:
            since, until = exposure.name(start), None if is_open else exposure.name(end - 1)
            gaps.doubts[f"gap {since}" if end - start >= WEEK else "gap"] = _gap(since, until)
    gaps.counted[left] = guessed[days[left]]
    return gaps


def far_too_many(design: Exposed, cases: int, mean: float) -> bool:
    return (
        bool(cases and mean > 0)
        and count_with(mean, design.overdispersion).at_least(cases) < UNLIKELY
    )


def _busiest(exposure: DailyExposure, start: int, end: int) -> dict[Rate, float]:
    days = np.flatnonzero(exposure.exposed)
    before, after = np.searchsorted(days, [start, end])
    nearby = days[max(before - STRETCH, 0) : after + STRETCH]
    return {weight: float(level[nearby].max()) for weight, level in exposure.amounts.items()}


def _gap(first: str, last: str | None) -> Doubt:
    span = f"from {first} on" if last is None else f"from {first} to {last}"
    span = f"for {first}" if first == last else span
    return Doubt(
        f"There are cases, but no exposure, {span}. They are left out, unless they are far too "
        "many. Send the missing exposure, with rows of 0 if there was none, or correct the "
        "cases' dates.",
        caveat=False,
    )


def _guessed(first: str, last: str) -> Doubt:
    return Doubt(
        f"There is no exposure from {first} to {last}, but too many cases for {GENEROUS} times "
        "that of the busiest day nearby. They count against that guess. If the exposure was "
        "higher still, the excess may not be real."
    )
