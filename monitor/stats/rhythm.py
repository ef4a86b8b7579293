"""How long something that recurs may pause before it has probably stopped.

These are our own rules of thumb, with no error rate. The tests of coverage show them at work.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

REMEMBERED = 30  # gaps
YEAR, LEEWAY = 365, 42  # days


def longest_pause(gaps: Sequence[float], *, doubting: bool = True) -> float:
    """Twice the usual longest gap, and more where the gaps are irregular.

    One long gap in ten is not learnt, so that an outage does not excuse the next. `doubting`
    allows more where there are few gaps to learn from. With none, the gap is taken to be 1.

    >>> longest_pause([7] * 30), longest_pause([7] * 2), longest_pause([7] * 2, doubting=False)
    (15.4, 35.0, 14.0)
    >>> longest_pause([7] * 29 + [60]), longest_pause([1, 1, 1, 1, 3] * 6)
    (15.4, 12.6)
    """
    ordered = sorted(gaps[-REMEMBERED:]) or [1]
    middle, long = ordered[(len(ordered) - 1) // 2], ordered[ceil(0.9 * len(ordered)) - 1]
    times = 2 + (6 / len(ordered) if doubting else 0)
    return round(float(times * long + 3 * (long - middle)), 6)


def is_off_season(days: Sequence[int], today: int) -> bool:
    """Whether something last seen on the last of these days paused as long a year before.

    >>> winters = [*range(0, 180, 7), *range(364, 544, 7)]
    >>> is_off_season(winters, 700), is_off_season(winters, 800), is_off_season(winters[:30], 450)
    (True, False, False)
    """
    return any(
        again - paused > 2 * LEEWAY
        and abs(days[-1] - paused - YEAR) <= LEEWAY
        and today <= again + YEAR + LEEWAY
        for paused, again in pairwise(days)
    )
