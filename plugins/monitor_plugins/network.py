"""What every plugin that opens a connection needs: a deadline, TLS and errors without secrets."""

import ipaddress
import os
import socket
import ssl
import threading
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, SecretStr

from monitor.plugin import ConfigPath, Duration, SettingError, quoted


def _check_timeout(timeout: timedelta) -> timedelta:
    if not timedelta(0) < timeout <= timedelta(days=1):
        raise SettingError("A timeout must be above zero and at most a day.", "Try 30s.")
    return timeout


def _check_ca_file(path: Path) -> Path:
    try:
        tls_context(path)
    except OSError:
        raise SettingError(
            f"No certificate can be read from {quoted(path, 200)}.",
            "Name a readable PEM file with the certificate of your authority.",
        ) from None
    return path


def as_pairs(mapping: object) -> object:
    """A mapping in the config is kept as pairs, so that the settings stay hashable."""
    if isinstance(mapping, tuple):
        return mapping
    if not isinstance(mapping, Mapping):
        raise SettingError("This must be a mapping.", "Write it as {name: value}.")
    return tuple(mapping.items())


SecretPairs = Annotated[tuple[tuple[str, SecretStr], ...], BeforeValidator(as_pairs)]
Timeout = Annotated[Duration, AfterValidator(_check_timeout)]
CaFile = Annotated[ConfigPath, AfterValidator(_check_ca_file)]


class Deadline:
    """Cuts the watched connections when time is up.

    A socket's own timeout starts afresh with each byte, so a slow peer could hold us for ever.
    """

    def __init__(self, timeout: timedelta) -> None:
        self.seconds = timeout.total_seconds()
        self.passed = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(self.seconds, self._cut)
        self._timer.daemon = True

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self._timer.join()
        for connection in self._sockets:
            connection.close()

    def watch(self, connection: socket.socket) -> None:
        # A duplicate, because starting TLS detaches the original.
        self._sockets.append(connection.dup())
        if self.passed:
            self._cut()

    def explain(self, error: BaseException) -> str:
        """Why a connection failed. The error's own text is left out: it may quote a secret."""
        causes = _causes(error)
        if self.passed or any(isinstance(cause, TimeoutError) for cause in causes):
            return f"The server did not finish answering within {self.seconds:g} s."
        for cause in causes:
            if isinstance(cause, ssl.SSLCertVerificationError):
                reason = str(getattr(cause, "verify_message", cause)).partition(",")[0]
                return (
                    f"The server's certificate is not trusted ({reason}). "
                    "Renew it, or name its authority in ca_file."
                )
            if isinstance(cause, ssl.SSLError):
                return f"TLS failed ({cause.reason}). Check that the port is meant for TLS."
            if isinstance(cause, socket.gaierror):
                return "The server's name was not found. Check its spelling."
            if isinstance(cause, OSError) and cause.errno:
                return f"The connection failed ({os.strerror(cause.errno)})."
        return f"The server broke off or gave an unreadable answer ({type(error).__name__})."

    def _cut(self) -> None:
        self.passed = True
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Verifies certificate and host name, against `ca_file` or else the system's authorities."""
    return ssl.create_default_context(cafile=ca_file)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _causes(error: BaseException | None) -> list[BaseException]:
    causes: list[BaseException] = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    return causes
