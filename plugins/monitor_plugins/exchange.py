"""One HTTP request and its reply, within a deadline and without following redirects."""

import base64
import json
import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Annotated, Any

import httpx2
from pydantic import AfterValidator, BeforeValidator, SecretStr

from monitor.plugin import SettingError, quoted
from monitor_plugins.network import Deadline, as_pairs, is_loopback, tls_context

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")


class ExchangeError(Exception):
    """No whole reply came. The message names neither URL nor header."""


def parse_url(text: str, base: httpx2.URL | None = None) -> httpx2.URL | None:
    """The web address that `text` gives, or None if it gives none."""
    try:
        url = base.join(text) if base else httpx2.URL(text)
        url.raw_host.decode().encode("idna")  # refuses the names that a look-up would choke on
        usable = url.scheme in ("http", "https") and url.host and (url.port or 0) < 65536
    except (httpx2.InvalidURL, ValueError):
        return None
    return url if usable else None


def _check_url(url: SecretStr) -> SecretStr:
    if parse_url(url.get_secret_value()) is None:
        raise SettingError("This is not a web address.", "Give one like https://example.org/path.")
    return url


def _check_header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise SettingError(f"{quoted(name)} cannot name a header.", "Use letters, digits and -.")
    return name


def _check_header_value(value: SecretStr) -> SecretStr:
    if not _HEADER_VALUE.fullmatch(value.get_secret_value()):
        raise SettingError("This cannot be sent in a header.", "Give one line of ASCII text.")
    return value


SecretUrl = Annotated[SecretStr, AfterValidator(_check_url)]
HeaderValue = Annotated[SecretStr, AfterValidator(_check_header_value)]
_HeaderName = Annotated[str, AfterValidator(_check_header_name)]
Headers = Annotated[tuple[tuple[_HeaderName, HeaderValue], ...], BeforeValidator(as_pairs)]


def reveal(headers: Headers) -> dict[str, str]:
    return {name.lower(): value.get_secret_value() for name, value in headers}


def basic_login(username: str, password: str) -> str:
    """The value of the Authorization header."""
    return f"Basic {base64.b64encode(f'{username}:{password}'.encode()).decode()}"


@contextmanager
def exchange(
    method: str,
    url: httpx2.URL,
    *,
    headers: Mapping[str, str],
    timeout: timedelta,
    ca_file: Path | None,
    content: bytes | None = None,
) -> Iterator[httpx2.Response]:
    """The reply, with its body still unread. The deadline covers reading it inside the block."""
    with Deadline(timeout) as deadline:

        def watch_connection(event: str, details: Mapping[str, Any]) -> None:
            if event.endswith("connect_tcp.complete"):
                deadline.watch(details["return_value"].get_extra_info("socket"))

        try:
            with (
                _client(url, ca_file, deadline) as client,
                client.stream(
                    method,
                    url,
                    headers={"user-agent": "aemonitor", **headers},
                    content=content,
                    extensions={"trace": watch_connection},
                ) as response,
            ):
                yield response
            if deadline.passed:  # a body of no stated length seems whole when it is cut
                raise TimeoutError
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
            raise ExchangeError(deadline.explain(error)) from None


def _client(url: httpx2.URL, ca_file: Path | None, deadline: Deadline) -> httpx2.Client:
    # Loading the authorities takes longer than a whole local request, so plain HTTP skips it.
    tls = tls_context(ca_file) if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    timeout = httpx2.Timeout(deadline.seconds, connect=deadline.to_connect)
    return httpx2.Client(verify=tls, timeout=timeout, trust_env=not is_loopback(url.host))


def status_line(response: httpx2.Response) -> str:
    """Such as "404 Not Found", in the standard's words and never the server's."""
    return f"{response.status_code} {httpx2.codes.get_reason_phrase(response.status_code)}".strip()


def json_object(body: bytes) -> dict[str, Any]:
    """The JSON object that a server sent, or an empty one if it sent anything else."""
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(body), dict):
            return found
    return {}


def retry_after(response: httpx2.Response) -> float | None:
    """The seconds that the server asks us to wait, whether it gave a number or a date."""
    value = response.headers.get("retry-after", "").strip()
    if re.fullmatch(r"[0-9]{1,10}", value):
        return float(value)
    try:
        moment = parsedate_to_datetime(value)
    except (ValueError, OverflowError):
        return None
    wait = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)
    return max(0.0, wait.total_seconds())
