"""Adverse-event reports from openFDA's drug/event endpoint (open.fda.gov/apis/drug/event)."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from typing import Annotated, Any, ClassVar
from urllib.parse import unquote_plus

import httpx2
from pydantic import Field, SecretStr

from monitor.plugin import (
    Batch,
    Document,
    Duration,
    Feed,
    FeedError,
    Poll,
    Text,
    parse_date,
    quoted,
    read_json,
)
from monitor_plugins.exchange import ExchangeError, SecretUrl, exchange, json_object, parse_url
from monitor_plugins.feeds.download import limited_body, next_link, refusal, respect_pause
from monitor_plugins.feeds.fingerprints import fingerprint
from monitor_plugins.feeds.time_limit import TimeLimit
from monitor_plugins.network import CaFile, Timeout

_LARGEST_PAGE_BYTES = 256 * 2**20
_LARGEST_PROBLEM_BYTES = 2**16


@dataclass(frozen=True)
class _Cursor:
    """How far the reading of one release of the data has come."""

    source: str
    release: str | None = None
    since: str | None = None
    """The least `receiptdate` that this reading asks for."""
    after: str | None = None
    """openFDA's `search_after` for the next page."""
    count: int = 0
    total: int = 0
    finished: bool = False
    newest: str | None = None
    """The greatest `receiptdate` so far."""


@dataclass(frozen=True)
class _Page:
    body: bytes
    last_updated: str
    total: int
    receipt_dates: list[str]
    after: str | None


class OpenFdaFeed(Feed):
    """Reads the matching reports, a batch for each page, whenever openFDA refreshes its data."""

    default_format: ClassVar[str] = "openfda"

    search: Text | None = None
    api_key: SecretStr | None = None
    base_url: SecretUrl = SecretStr("https://api.fda.gov")
    page_size: Annotated[int, Field(ge=1, le=1000)] = 500
    lookback: Duration | None = None
    ca_file: CaFile | None = None
    timeout: Timeout = timedelta(seconds=30)

    def poll(self, poll: Poll) -> Iterator[Batch]:
        respect_pause(poll)
        sample = self._get(poll, limit=1)
        if sample is None:
            poll.waiting("No report in openFDA matches the search.")
            return
        cursor = self._cursor(poll.cursor, release=f"{sample.last_updated}, {sample.total} reports")
        while not cursor.finished:
            page = self._get(poll, self.page_size, cursor.since, cursor.after)
            cursor = _advanced(cursor, page)
            name = f"openfda/{sample.last_updated}/up-to-{cursor.count}.json"
            if page is not None:
                document = Document.from_bytes(name, page.body, "application/json")
                key = fingerprint(cursor.release, hashlib.sha256(page.body).hexdigest())
                yield Batch(name, [document], key, asdict(cursor))
            else:
                yield Batch(name, [], cursor=asdict(cursor))
            if cursor.after is None and not cursor.finished:
                raise FeedError(
                    f"The pages ended after {cursor.count} of {cursor.total} reports. The next "
                    "poll starts again. If this recurs, check that no proxy drops the Link header."
                )

    def _cursor(self, stored: Any, release: str) -> _Cursor:
        source = fingerprint(self.base_url.get_secret_value(), self.search)
        if not stored or stored.get("source") != source:
            return _Cursor(source, release)
        cursor = _Cursor(**stored)
        if cursor.release == release:
            return cursor
        # A follow-up raises `receiptdate`, so that is what a partial reading goes by.
        since = None if self.lookback is None else cursor.since
        if self.lookback is not None and cursor.finished and cursor.newest:
            since = f"{date.fromisoformat(cursor.newest) - self.lookback:%Y%m%d}"
        return _Cursor(source, release, since)

    def _get(
        self, poll: Poll, limit: int, since: str | None = None, after: str | None = None
    ) -> _Page | None:
        """A page, or None if nothing matches."""
        terms = [f"({unquote_plus(self.search)})"] if self.search else []
        terms += [f"receiptdate:[{since} TO 99991231]"] if since else []
        query = {
            "api_key": self.api_key.get_secret_value() if self.api_key else None,
            "search": " AND ".join(terms),
            "sort": "receivedate:asc",  # the order in which periods are judged
            "limit": limit,
            "search_after": after,
        }
        base = httpx2.URL(self.base_url.get_secret_value())
        url = base.copy_with(
            path=f"{base.path.rstrip('/')}/drug/event.json",
            params={name: value for name, value in query.items() if value},
        )
        complaint = (
            f"The server did not finish answering within {self.timeout.total_seconds():g} s."
        )
        reply, body = TimeLimit.of(poll, self.timeout, complaint).call(lambda: self._request(url))
        if reply.status_code == 200:
            return _read_page(body, next_link(reply))
        error = json_object(body[:_LARGEST_PROBLEM_BYTES]).get("error")
        problem = error if isinstance(error, dict) else {}
        if reply.status_code == 404 and problem.get("code") == "NOT_FOUND":
            return None
        said = str(problem.get("message", ""))
        if self.api_key:
            said = said.replace(self.api_key.get_secret_value(), "***")
        raise FeedError(f"{refusal(reply, poll)} {quoted(said, 200) if said else ''}".strip())

    def _request(self, url: httpx2.URL) -> tuple[httpx2.Response, bytes]:
        try:
            with exchange(
                "GET", url, headers={}, timeout=self.timeout, ca_file=self.ca_file
            ) as reply:
                return reply, b"".join(limited_body(reply, _LARGEST_PAGE_BYTES, "Lower page_size."))
        except ExchangeError as error:
            raise FeedError(str(error)) from None


def _advanced(cursor: _Cursor, page: _Page | None) -> _Cursor:
    if page is None:  # a full last page may link to an empty one
        # Only a lookback can leave nothing of a search that has matches.
        whole = cursor.count >= cursor.total and bool(cursor.after or cursor.since)
        return replace(cursor, after=None, finished=whole)
    if page.after is not None and page.after == cursor.after:
        raise FeedError("A page leads back to itself. Check base_url.")
    if page.after is not None and not page.receipt_dates:
        raise FeedError("A page has no reports, yet leads to another. Check base_url.")
    released = page.last_updated.replace("-", "")
    # A mistyped date in the future must not move the next reading past real reports.
    dates = [day for day in page.receipt_dates if len(day) == 8 and "1901" < day <= released]
    dates = [day for day in dates if day.isascii() and parse_date(day, strict=False)]
    count = len(page.receipt_dates) + (cursor.count if cursor.after else 0)
    return replace(
        cursor,
        after=page.after,
        count=count,
        total=page.total,
        finished=page.after is None and count >= page.total,
        newest=max([*dates, cursor.newest or ""]) or None,
    )


def _read_page(body: bytes, link: str | None) -> _Page:
    # Only the position is taken from the link, so that the key goes to no other address.
    target = parse_url(link, base=httpx2.URL("https://example.org")) if link else None
    try:
        content: Any = None
        dates = []
        for _, value, within in read_json(Document.from_bytes("", body), lists=["results"]):
            if within is None:
                content = value
            else:
                dates.append(str(value.get("receiptdate")) if isinstance(value, dict) else "")
        if content["results"] != []:  # a list comes emptied
            raise ValueError
        return _Page(
            body,
            date.fromisoformat(content["meta"]["last_updated"]).isoformat(),
            int(content["meta"]["results"]["total"]),
            dates,
            target.params.get("search_after") if target else None,
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        raise FeedError("The reply is not a page of openFDA results. Check base_url.") from None
