"""Searches along a monotone function, in plain Python: scipy.optimize is slow to load and call.

Counts are found by bisection, and roots by the Illinois method of Dowell and Jarratt (1971), BIT
11:168-174.
"""

from collections.abc import Callable
from math import inf


def least_count(
    holds: Callable[[int], bool], least: int, most: float = inf, guess: float = 0
) -> int | None:
    """The least count from `least` to `most` at which a condition that stays true holds.

    A good guess only saves time.

    >>> least_count(lambda n: n * n > 1000, 0)
    32
    """
    if least > most:
        return None
    start, stride = int(min(max(guess, least), most)), 1
    if holds(start):
        true, false = start, start - 1
        while false >= least and holds(false):
            true, stride = false, 2 * stride
            false = max(true - stride, least - 1)
    else:
        false = start
        while True:
            if false >= most:
                return None
            true = int(min(false + stride, most))
            if holds(true):
                break
            false, stride = true, 2 * stride
    while true - false > 1:
        middle = (true + false) // 2
        if holds(middle):
            true = middle
        else:
            false = middle
    return true


def rising_root(
    function: Callable[[float], float], guess: float = 0.0, stride: float = 1.0
) -> float:
    """Where a rising function passes zero, to about 13 digits. It must pass zero somewhere.

    >>> round(rising_root(lambda x: x**3 - 2), 10)
    1.2599210499
    """
    low = high = guess
    below = above = function(guess)
    while below > 0:
        high, above, low, stride = low, below, low - stride, 2 * stride
        below = function(low)
    while above < 0:
        low, below, high, stride = high, above, high + stride, 2 * stride
        above = function(high)
    # False position, halving the value at an end that is kept twice (the Illinois rule).
    kept = 0
    while below < 0 < above and high - low > 1e-13 * max(1.0, abs(low)):
        middle = low + (high - low) * below / (below - above)
        if abs(kept) > 3 or not low < middle < high:
            middle = (low + high) / 2
        value = function(middle)
        if value < 0:
            low, below, kept = middle, value, max(kept, 0) + 1
            above /= 2 if kept > 1 else 1
        else:
            high, above, kept = middle, value, min(kept, 0) - 1
            below /= 2 if kept < -1 else 1
    return high if above == 0 else low
