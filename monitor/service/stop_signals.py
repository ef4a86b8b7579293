"""The operating system's signals to stop and to reload."""

import queue
import signal


def catch_signals() -> "queue.SimpleQueue[int]":
    """Queue SIGTERM, SIGINT and SIGHUP from now on, so that none interrupts a transaction."""
    caught: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, lambda number, frame: caught.put(number))
    return caught
