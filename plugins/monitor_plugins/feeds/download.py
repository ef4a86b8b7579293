"""What the feeds that read from the web have in common."""

import math
import re
import time
from collections.abc import Iterator

import httpx2

from monitor.plugin import FeedError, Poll
from monitor_plugins.exchange import retry_after, status_line

_LINK = re.compile(r'<([^>]*)>((?:"[^"]*"|[^<"])*)')
_RELATIONS = re.compile(r';\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))', re.IGNORECASE)
_LONGEST_PAUSE_SECONDS = 86400
_REMEDIES = {
    401: "Check the credentials.",
    403: "Check the credentials.",
    404: "Check the address.",
    429: "Poll less often.",
}


def next_link(response: httpx2.Response) -> str | None:
    """The target of the Link header's `next` relation, which may be one of several (RFC 8288).

    httpx's own parser cuts a target at a semicolon, which would skip pages unnoticed.
    """
    for target, parameters in _LINK.findall(response.headers.get("link", "")):
        relations = _RELATIONS.search(parameters)
        if relations and "next" in (relations[1] or relations[2] or "").lower().split():
            return str(target)
    return None


def limited_body(response: httpx2.Response, limit: int, remedy: str) -> Iterator[bytes]:
    """The body in pieces, counted after decompression."""
    size = 0
    for piece in response.iter_bytes():
        size += len(piece)
        if size > limit:
            raise FeedError(f"The download is too large. {remedy}")
        yield piece


def refusal(response: httpx2.Response, poll: Poll) -> FeedError:
    """The error for an unwanted status. Remembers how long the server asked us to stay away."""
    if seconds := retry_after(response):
        poll.memory["paused until"] = time.monotonic() + min(seconds, _LONGEST_PAUSE_SECONDS)
    remedy = _REMEDIES.get(response.status_code, "")
    return FeedError(f"The server answered {status_line(response)}. {remedy}".strip())


def respect_pause(poll: Poll) -> None:
    left = poll.memory.get("paused until", -math.inf) - time.monotonic()
    if left > 0:
        raise FeedError(f"The server asked for a pause, which lasts another {left:.0f} s.")
