"""Using a second core for work that pyarrow does without Python's lock."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")
Result = TypeVar("Result")


def two_at_once(work: Callable[[T], Result], items: Iterable[T]) -> Generator[Result, None, None]:
    """`map` in two threads. The items are drawn in the caller's, and only a few ahead.

    >>> list(two_at_once(abs, range(-3, 3)))
    [3, 2, 1, 0, 1, 2]
    """
    items = iter(items)
    if len(first := list(islice(items, 2))) < 2:
        yield from map(work, first)
        return
    with ThreadPoolExecutor(2) as pool:
        begun: deque[Future[Result]] = deque()
        for item in chain(first, items):
            begun.append(pool.submit(work, item))
            if len(begun) > 2:
                yield begun.popleft().result()
        yield from (one.result() for one in begun)
