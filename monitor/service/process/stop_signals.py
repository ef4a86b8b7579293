"""The operating system's signals to stop and to reload."""

import queue
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def catch_signals() -> "queue.SimpleQueue[int]":
    """Queue SIGTERM, SIGINT and SIGHUP from now on, so that none interrupts a transaction."""
    caught: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, lambda number, frame: caught.put(number))
    return caught


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Have SIGTERM end the process by an exception, so that unfinished files are removed."""
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(1))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
