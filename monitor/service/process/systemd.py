"""Telling systemd that the service is ready and alive, as sd_notify(3) describes."""

import os
import socket
from contextlib import suppress


def tell_systemd(state: str) -> None:
    """Does nothing where systemd did not start the service."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
