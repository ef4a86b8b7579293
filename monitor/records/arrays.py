"""Small operations on arrays of whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spans(starts: Array, lengths: Array) -> Array:
    """Several ranges, one after another.

    >>> spans(np.array([10, 20]), np.array([2, 3])).tolist()
    [10, 11, 20, 21, 22]
    """
    ends = np.cumsum(lengths)
    found: Array = np.repeat(starts - ends + lengths, lengths)
    found += np.arange(len(found))
    return found


def among(values: Array, ordered: Array) -> Array:
    """Whether each value is in a sorted array, at a cost that hardly grows with that array."""
    if not len(ordered):
        return np.zeros(len(values), bool)
    return np.asarray(ordered.take(np.searchsorted(ordered, values), mode="clip") == values)


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])


def distinct(ordered: Array) -> Array:
    """`np.unique` for values that are sorted already."""
    return ordered[run_starts(ordered)]


def unique(*arrays: Array) -> Array:
    """The distinct values of some arrays, in order. `np.unique` is slower on very many."""
    return distinct(np.sort(np.concatenate([np.empty(0, np.int64), *arrays])))
