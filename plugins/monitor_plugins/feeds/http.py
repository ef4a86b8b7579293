"""A polled web address, which may come in pages."""

import hashlib
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Self

import httpx2
from pydantic import ByteSize, Field, SecretStr, field_validator, model_validator

from monitor.plugin import (
    Batch,
    Document,
    Feed,
    FeedError,
    InputError,
    Poll,
    SettingError,
    Settings,
    Text,
    quoted,
    read_json,
)
from monitor_plugins.exchange import (
    ExchangeError,
    Headers,
    HeaderValue,
    SecretUrl,
    basic_login,
    exchange,
    parse_url,
    reveal,
)
from monitor_plugins.feeds.download import limited_body, next_link, refusal, respect_pause
from monitor_plugins.feeds.fingerprints import fingerprint
from monitor_plugins.feeds.time_limit import TimeLimit
from monitor_plugins.network import CaFile, Timeout

_MOST_REDIRECTS = 5
_BUNDLE = re.compile(rb'"resourceType"\s*:\s*"Bundle"')
_SUFFIXES = re.compile(r"(\.[a-z]{2,7}){1,2}$", re.IGNORECASE)


class PagingSettings(Settings):
    """Where a page names the next: in a JSON field, or else in the Link header."""

    field: Text | None = None
    parameter: Text | None = None
    """The field holds a value for this query parameter, rather than an address."""


class HttpFeed(Feed):
    """Offers the resource, all its pages as one batch, whenever it differs from the last time."""

    url: SecretUrl
    token: HeaderValue | None = None
    username: Text | None = None
    password: SecretStr | None = None
    headers: Headers = ()
    paging: PagingSettings | None = None
    max_pages: Annotated[int, Field(ge=1)] = 1000
    max_size: Annotated[ByteSize, Field(gt=0)] = ByteSize(10**9)
    ca_file: CaFile | None = None
    timeout: Timeout = timedelta(seconds=30)

    @field_validator("paging", mode="before")
    @classmethod
    def _read_paging(cls, paging: object) -> object:
        if isinstance(paging, str) and paging != "link":
            raise SettingError(
                f"{quoted(paging)} is not a way of paging.", "Write link, or {field: next}."
            )
        return {} if paging == "link" else paging

    @model_validator(mode="after")
    def _check_login_and_paging(self) -> Self:
        if self.password is not None and self.username is None:
            raise SettingError("A password needs a username.", "Add one.", key="password")
        if self.token is not None and self.username is not None:
            raise SettingError("There is both a token and a username.", "Keep one.", key="token")
        if self.paging and self.paging.parameter and not self.paging.field:
            raise SettingError("A parameter needs a field.", "Add field.", key="paging")
        return self

    def poll(self, poll: Poll) -> Iterator[Batch]:
        respect_pause(poll)
        before = poll.cursor or {}
        source = fingerprint(self.url.get_secret_value())
        conditions = before.get("conditions", {}) if before.get("source") == source else {}
        with TemporaryDirectory(prefix="aemonitor-") as folder:
            download = _Download(self, poll, Path(folder))
            limit = TimeLimit.of(poll, self.timeout, _too_slow(self.timeout))
            pages = limit.call(lambda: download.pages({} if self.paging else conditions))
            if not pages:
                return
            digest = fingerprint(*(page.digest for page in pages))
            changed = digest != before.get("digest")
            # The key follows from the one before, so content that returns (A, B, A) is taken again.
            key = fingerprint(before.get("key"), digest) if changed else before["key"]
            # An unchanged first page says nothing of the others.
            conditions = pages[0].conditions if len(pages) == 1 else {}
            cursor = {"source": source, "digest": digest, "key": key, "conditions": conditions}
            name = pages[0].document.name
            if changed:
                yield Batch(name, [page.document for page in pages], key, cursor)
            elif cursor != before:
                yield Batch(name, [], cursor=cursor)


@dataclass(frozen=True)
class _SavedPage:
    document: Document
    digest: str
    conditions: dict[str, str]
    """Request headers that ask for this page only if it has changed."""
    following: httpx2.URL | None


class _Download:
    """One poll's requests, which share a deadline and a limit on size."""

    def __init__(self, feed: HttpFeed, poll: Poll, folder: Path) -> None:
        self._feed, self._poll, self._folder = feed, poll, folder
        self._start = httpx2.URL(feed.url.get_secret_value())
        self._give_up = time.monotonic() + feed.timeout.total_seconds()
        self._bytes_left = int(feed.max_size)
        self._saved = 0

    def pages(self, conditions: Mapping[str, str]) -> list[_SavedPage]:
        """Every page, or none if the server has nothing new."""
        pages: list[_SavedPage] = []
        visited = set()
        url: httpx2.URL | None = self._start
        while url is not None:
            if url in visited:
                raise FeedError("The pages lead round in a circle. Check paging.")
            if len(pages) == self._feed.max_pages:
                raise FeedError(f"There are over {len(pages)} pages. Raise max_pages.")
            visited.add(url)
            try:
                page = self._page(url, {} if pages else conditions)
            except ExchangeError as error:
                late = time.monotonic() >= self._give_up
                raise FeedError(_too_slow(self._feed.timeout) if late else str(error)) from None
            if page is None:
                break
            pages.append(page)
            url = page.following
        return pages

    def _page(self, url: httpx2.URL, conditions: Mapping[str, str]) -> _SavedPage | None:
        for _ in range(_MOST_REDIRECTS + 1):
            with exchange(
                "GET",
                url.copy_with(userinfo=b""),
                headers={**self._credentials(url), **conditions},
                timeout=timedelta(seconds=max(self._give_up - time.monotonic(), 0.001)),
                ca_file=self._feed.ca_file,
            ) as response:
                if response.status_code == 200:
                    return self._save(response, url)
                if response.status_code == 204 or (response.status_code == 304 and conditions):
                    return None
                if not response.has_redirect_location:
                    raise refusal(response, self._poll)
                url = _onward(url, response.headers["location"])
        raise FeedError(f"The server redirected over {_MOST_REDIRECTS} times. Check the address.")

    def _credentials(self, url: httpx2.URL) -> dict[str, str]:
        feed, start = self._feed, self._start
        if (url.scheme, url.host, url.port) != (start.scheme, start.host, start.port):
            return {}
        headers = reveal(feed.headers)
        if feed.token is not None:
            headers["authorization"] = f"Bearer {feed.token.get_secret_value()}"
        elif feed.username or start.userinfo:
            password = feed.password.get_secret_value() if feed.password else start.password
            headers["authorization"] = basic_login(feed.username or start.username, password)
        return headers

    def _save(self, response: httpx2.Response, url: httpx2.URL) -> _SavedPage:
        self._saved += 1
        path, digest = self._folder / str(self._saved), hashlib.sha256()
        for piece in limited_body(response, self._bytes_left, "Raise max_size."):
            digest.update(piece)
            _append(path, piece)
        _append(path, b"")
        size = path.stat().st_size
        self._bytes_left -= size
        # Of the address, which may hold a secret, only the kind of file is kept.
        suffixes = _SUFFIXES.search(self._start.path)
        stem = "download" if self._saved == 1 else f"download-{self._saved}"
        name = stem + (suffixes[0] if suffixes else "")
        media_type = response.headers.get("content-type")
        document = Document(name, lambda: path.open("rb"), size, media_type)
        following = self._following(response, url, path)
        return _SavedPage(document, digest.hexdigest(), _conditions(response), following)

    def _following(
        self, response: httpx2.Response, url: httpx2.URL, body: Path
    ) -> httpx2.URL | None:
        paging = self._feed.paging or PagingSettings()
        target = _json_field(body, paging.field) if paging.field else next_link(response)
        if not (target or paging.field) and _is_bundle(body):
            target = _json_field(body, "link.next.url")
        if not target:
            return None
        if paging.parameter:
            return self._start.copy_set_param(paging.parameter, target)
        return _onward(url, target)


def _is_bundle(body: Path) -> bool:
    """Whether this is a FHIR Bundle in JSON, which names its next page in its body alone."""
    with body.open("rb") as stream:
        start = stream.read(2**16)
        stream.seek(max(body.stat().st_size - 2**12, 0))  # keys in order put the type last
        return start.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{" and bool(
            _BUNDLE.search(start + stream.read())
        )


def _too_slow(timeout: timedelta) -> str:
    return f"The download took over {timeout.total_seconds():g} s. If it is large, raise timeout."


def _append(path: Path, piece: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(piece)
    except OSError as error:  # told apart from a failure of the connection
        raise FeedError(f"The download cannot be kept in TMPDIR ({error.strerror}).") from None


def _onward(url: httpx2.URL, target: str) -> httpx2.URL:
    onward = parse_url(target, base=url)
    if onward is None or (url.scheme, onward.scheme) == ("https", "http"):
        raise FeedError("The server leads on to an address that is unusable, or drops HTTPS.")
    return onward


def _conditions(response: httpx2.Response) -> dict[str, str]:
    etag, modified = response.headers.get("etag"), response.headers.get("last-modified")
    if modified == response.headers.get("date"):  # it may change again within that second
        modified = None
    conditions = {"if-none-match": etag, "if-modified-since": modified}
    return {name: value for name, value in conditions.items() if value and value.isascii()}


@dataclass(frozen=True)
class _AllBut:
    """Every key but the one that a dotted path starts with."""

    field: str

    def __contains__(self, key: object) -> bool:
        return key not in (self.field, self.field.partition(".")[0])


def _json_field(body: Path, field: str) -> str | None:
    """The value at a dotted path. In a list of links, a step picks the one with that relation."""
    value: Any = None
    try:
        # The page's other lists hold its rows, which are passed over one by one.
        for found in read_json(Document.from_path(body), lists=_AllBut(field)):
            value = found.value if found.within is None else None
    except InputError as error:
        raise FeedError(
            f"The field {quoted(field)} cannot be read from a page. {error.cause}"
        ) from None
    for step in [field] if isinstance(value, dict) and field in value else field.split("."):
        if isinstance(value, list):
            links = [item for item in value if isinstance(item, dict)]
            value = next((x for x in links if step in (x.get("relation"), x.get("rel"))), None)
        elif isinstance(value, dict):
            value = value.get(step)
    if isinstance(value, dict | list) or value is True:
        raise FeedError(f"The field {quoted(field)} holds no address or token. Check paging.")
    return str(value) if value else None
