"""Numbering distinct values, so that a column can be held as an array of numbers."""

from collections import defaultdict
from collections.abc import Iterable, Sized
from itertools import count, islice
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


class Numbering(Generic[T]):
    """A number for each distinct value: its place in `values`, which are in the order met."""

    def __init__(self, first: Iterable[T] = ()) -> None:
        self.values: list[T] = []
        self.numbers: dict[T, int] = defaultdict(count().__next__)
        self.of(first)

    def of(self, values: Iterable[T]) -> NDArray[np.int32]:
        size = len(values) if isinstance(values, Sized) else -1
        numbers = np.fromiter(map(self.numbers.__getitem__, values), np.int32, size)
        added = list(islice(reversed(self.numbers), len(self.numbers) - len(self.values)))
        self.values += added[::-1]
        return numbers

    def one(self, value: T) -> int:
        return int(self.of([value])[0])
