"""Hashes of 64 bits for whole columns, which are the same in every process and release."""

from collections.abc import Sequence

import numpy as np

from monitor.records.arrays import Array, spans


def digest(*columns: Array) -> Array:
    """A hash of each row of whole numbers. Hashes add up, in any order."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        # The mixing step of SplitMix64 (Steele, Lea and Flood 2014).
        mixed += column.astype(np.uint64, copy=False)
        mixed += np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return mixed


def text_digest(texts: Sequence[str]) -> Array:
    """A hash of each text: the sum of those of its characters with their positions.

    >>> len(set(text_digest(["ab", "ba", "", "ab"]).tolist())), int(text_digest([""])[0])
    (3, 0)
    """
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    letters = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
    positions = spans(np.zeros_like(lengths), lengths)
    return sums(digest(positions << 32 | letters), lengths)


def sums(values: Array, lengths: Array) -> Array:
    """The sums of consecutive runs of hashes, some of which may be empty."""
    running = np.concatenate([np.zeros(1, np.uint64), values.cumsum(dtype=np.uint64)])
    return np.asarray(np.diff(running[np.append(0, lengths.cumsum())]))


def set_digest(hashes: Array, owners: Array, size: int) -> Array:
    """For each of `size` owners, a hash of its distinct `hashes`, whatever their order."""
    firsts = np.unique(digest(owners, hashes), return_index=True)[1]
    total = np.zeros(size, np.uint64)
    np.add.at(total, owners[firsts], digest(hashes[firsts]))
    return total
