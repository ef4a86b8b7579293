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
from monitor.designs.shared.doubts import Doubt, blind_spot
from monitor.records.cases.blocks import Array
from monitor.stats.null_counts import count_with

GENEROUS = 2
"""The guess is so many times the busiest of the days nearby."""
STRETCH = 28  # days, which are nearby, and which are tested together
UNLIKELY = 0.001
LATE = 14  # days by which exposure may lag the cases before anybody is told
STRAY_CASES = 5  # after the exposure has ended, which could be misdated


class Gaps(NamedTuple):
    counted: Array
    """For each case, whether it counts."""
    guessed: Array
    """The days for which there is a guess."""
    guesses: dict[Rate, Array]
    """The exposure to add on each day."""
    doubts: dict[str, Doubt]


def weigh_gaps(
    design: Exposed,
    register: DailyExposure,
    covered: Array,
    days: Array,
    cases: Array,
    counted: Array,
) -> Gaps:
    """Decide on the `cases` of each of `days`, of which those `counted` need no deciding.

    Days count from the register's first. `covered` has a value for each up to the last that the
    cases could have come from.
    """
    counted, guessed = counted.copy(), np.zeros(len(covered), bool)
    guesses: dict[Rate, Array] = {}
    doubts: dict[str, Doubt] = {}
    left = ~counted & (days >= 0) & (days < len(covered))
    if not (cases[left].any() and register.exposed.any()):
        return Gaps(counted, guessed, guesses, doubts)
    by_day = np.bincount(days[left], cases[left], len(covered))
    for start, end in runs(~covered):
        if start == 0 or not by_day[start:end].any():
            continue
        if end == len(covered) and register.listed[start:end].any():
            doubts |= _zeros(register.name(start), by_day[start:end].sum())
        elif end == len(covered) and end - start < LATE:
            continue  # it may only be late, and higher than ever
        levels = _busiest(register, start, end)
        for first in range(start, end, STRETCH):
            last = min(first + STRETCH, end)
            if not (found := int(by_day[first:last].sum())):
                continue
            own = np.zeros(len(covered))
            own[first:last] = GENEROUS
            mean = sum(
                design.most_expected(weight, level * own, register.first)
                for weight, level in levels.items()
            )
            if far_too_many(design, found, mean):
                guessed[first:last] = True
                for weight, level in levels.items():
                    guesses[weight] = guesses.get(weight, 0.0) + level * own
                doubts["guess"] = _guessed(register.name(first), register.name(last - 1))
        if end < len(covered) or end - start > LATE:
            long = end - start >= WEEK
            doubts[f"gap {register.name(start)}" if long else "gap"] = _gap(
                register.name(start), None if end == len(covered) else register.name(end - 1)
            )
    counted[left] = guessed[days[left]]
    return Gaps(counted, guessed, guesses, doubts)


def far_too_many(design: Exposed, cases: int, mean: float) -> bool:
    if not (cases and mean > 0):
        return False
    return count_with(mean, design.variance_ratio(design.blank())).at_least(cases) < UNLIKELY


def _busiest(register: DailyExposure, start: int, end: int) -> dict[Rate, float]:
    days = np.flatnonzero(register.exposed)
    before, after = np.searchsorted(days, [start, end])
    nearby = days[max(before - STRETCH, 0) : after + STRETCH]
    return {weight: float(level[nearby].max()) for weight, level in register.amounts.items()}


def _gap(first: str, last: str | None) -> Doubt:
    span = f"from {first} on" if last is None else f"from {first} to {last}"
    span = f"for {first}" if first == last else span
    return Doubt(
        f"There are cases, but no exposure, {span}. They are left out, unless they are far too "
        "many. Send the missing exposure, with rows of 0 if there was none, or correct the "
        "cases' dates.",
        caveat=False,
    )


def _zeros(first: str, cases: float) -> dict[str, Doubt]:
    text = (
        f"The exposure is 0 from {first} on, yet cases go on, and they are not counted. "
        "Correct the exposure, or the cases' dates."
    )
    return {"zeros go on": blind_spot("denominator", text)} if cases >= STRAY_CASES else {}


def _guessed(first: str, last: str) -> Doubt:
    return Doubt(
        f"There is no exposure from {first} to {last}, but too many cases for {GENEROUS} times "
        "that of the busiest day nearby. They count against that guess. If the exposure was "
        "higher still, the excess may not be real."
    )
