"""The operating system's signals, and systemd as sd_notify(3) and systemd.exec(5) describe it."""

import os
import queue
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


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


def writes_to_journal() -> bool:
    """Whether standard error is kept in the journal, as that of a unit's `ExecReload` is."""
    with suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def tell_systemd(state: str) -> None:
    """Send systemd a state, such as READY=1. Does nothing if it did not start the service."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
