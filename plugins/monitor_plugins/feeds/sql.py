"""Rows from a read-only query.

Transactions commit out of order, so "all rows above the greatest value seen" would lose some.
Instead each poll reads a window that reaches `overlap` back, and offers the rows in it that the
last poll did not see. Rows that leave the window are added to a checksum. Now and then the whole
query is read: if the checksum no longer holds, every row is offered again.

A case report may have several rows, of any age. So any change among those offers every row.
"""

import hashlib
import json
import re
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr, SecretStr, field_validator, model_validator
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from monitor.plugin import (
    Batch,
    Document,
    Duration,
    Feed,
    FeedError,
    Poll,
    SettingError,
    Text,
    nearest,
    quoted,
)
from monitor_plugins.feeds.database import overdue, select
from monitor_plugins.feeds.fingerprints import fingerprint
from monitor_plugins.feeds.json_cells import as_json
from monitor_plugins.feeds.time_limit import TimeLimit
from monitor_plugins.network import Timeout

_QUOTES_AND_COMMENTS = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_WHOLE = re.compile(r"-?[0-9]{1,18}")
_DIGESTS = 2**63
_CURSOR_TYPES: dict[str, Callable[[str], Any]] = {
    "int": int,
    "float": float,
    "Decimal": Decimal,
    "str": str,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
}


class _QueryRow(NamedTuple):
    position: Any  # the value of the cursor column
    line: bytes
    digest: int


@dataclass(frozen=True)
class _Window:
    """The feed's cursor. Positions are kept as "type:text". Times are seconds since 1970."""

    source: str
    key: str | None = None
    after: str | None = None
    """The window holds the rows above this position."""
    seen: list[int] = field(default_factory=list)
    """The digests of the rows in the window."""
    checksum: int = 0
    """Of the rows that have left the window."""
    checked_at: float = 0
    mark: str | None = None
    """The greatest position at `marked_at`. The window moves up to it once `overlap` has passed."""
    marked_at: float = 0


class SqlFeed(Feed):
    """Offers the new and changed rows of a query as one JSON Lines document."""

    url: SecretStr
    query: Text
    cursor_column: Text | None = None
    start: Text | None = None
    overlap: Duration = timedelta(hours=1)
    recheck: Duration = timedelta(days=1)
    timeout: Timeout = timedelta(seconds=30)
    _folder: Path = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        self._folder = Path((context or {}).get("folder", "."))

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        try:
            # A second @ would put part of the password in the host's name, which errors show.
            usable = "@" not in (make_url(url.get_secret_value()).host or "")
        except (ArgumentError, ValueError):
            usable = False
        if not usable:
            raise SettingError(
                "This is not a database URL.",
                "Give one like postgresql://reader:PASSWORD@db.example.org/safety, "
                "with any @ in the password written as %40.",
            )
        return url

    @model_validator(mode="after")
    def _check_query(self) -> Self:
        bare = _QUOTES_AND_COMMENTS.sub(" ", self.query).strip().rstrip("; \n")
        if ";" in bare or not re.match(r"[(\s]*(select|with)\b", bare, re.IGNORECASE):
            raise SettingError("This is not a single SELECT.", "Give one query.", key="query")
        bound = re.search(r"(?<![:\w]):cursor(?![:\w])", bare)
        if len({bound is None, self.cursor_column is None, self.start is None}) > 1:
            raise SettingError(
                "A cursor needs three things: cursor_column, start, and :cursor in the query.",
                "Give all, as in WHERE updated_at >= :cursor, or none to read every row each time.",
                key="query",
            )
        return self

    def poll(self, poll: Poll) -> Iterator[Batch]:
        url = make_url(self.url.get_secret_value())
        source = fingerprint(str(url), self.query, self.cursor_column, self.start)  # no password
        stored = poll.cursor or {}
        before = _Window(**stored) if stored.get("source") == source else _Window(source)
        before = replace(before, key=stored.get("key"))
        now = time.time()
        whole = abs(now - before.checked_at) >= self.recheck.total_seconds()
        limit = TimeLimit.of(poll, self.timeout, overdue(self.timeout.total_seconds()))
        rows = limit.call(lambda: self._read(url, None if whole else before.after))
        try:
            rows.sort()
            due, cursor = _compare(rows, before, now if whole else None)
            if poll.of_cases and (due or set(cursor.seen) != set(before.seen)):
                if not whole and before.after:
                    rows = sorted(limit.call(lambda: self._read(url, None)))
                    cursor = _compare(rows, before, now)[1]
                due = rows
            if abs(now - cursor.marked_at) >= self.overlap.total_seconds():
                cursor = _move_window(rows, cursor, now)
        except TypeError:
            raise FeedError(
                f"The column {quoted(self.cursor_column)} holds values of several types. "
                "Cast it to one in the query."
            ) from None
        if due:
            # The key follows from the one before, so a row may change and change back.
            key = fingerprint(before.key, _checksum(due))
            content = b"".join(row.line for row in due)
            document = Document.from_bytes("query.jsonl", content, "application/x-ndjson")
            yield Batch(document.name, [document], key, asdict(replace(cursor, key=key)))
        elif cursor != before:
            yield Batch("query.jsonl", [], cursor=asdict(cursor))

    def _read(self, url: URL, after: str | None) -> list[_QueryRow]:
        start = int(self.start) if self.start and _WHOLE.fullmatch(self.start) else self.start
        parameters = {"cursor": start if after is None else _decode(after)}
        seconds = self.timeout.total_seconds()
        rows = select(url, self.query, parameters, folder=self._folder, seconds=seconds)
        with closing(rows):
            return [_row(self._position(cells), cells) for cells in rows]

    def _position(self, cells: dict[str, Any]) -> Any:
        column = self.cursor_column
        if column is None:
            return 0
        if column not in cells:
            raise FeedError(
                f"The query returns no column {quoted(column)}. "
                f"The nearest is {quoted(nearest(column, cells))}."
            )
        if type(cells[column]).__name__ not in _CURSOR_TYPES:
            raise FeedError(
                f"The column {quoted(column)} must hold a number, time or text in every row."
            )
        return cells[column]


def _compare(
    rows: list[_QueryRow], cursor: _Window, checked_at: float | None
) -> tuple[list[_QueryRow], _Window]:
    """The rows to offer. `checked_at` is given when `rows` are all that the query has."""
    older, window = _split(rows, cursor.after)
    seen = set(cursor.seen)
    due = [row for row in window if row.digest not in seen]
    cursor = replace(cursor, seen=[row.digest for row in window])
    if checked_at is None:
        return due, cursor
    checksum = _checksum(older)
    due = due if checksum == cursor.checksum else rows
    return due, replace(cursor, checksum=checksum, checked_at=checked_at)


def _move_window(rows: list[_QueryRow], cursor: _Window, now: float) -> _Window:
    _, window = _split(rows, cursor.after)
    if not window:
        return cursor
    # Rows at the mark itself stay in the window, since more may come with the same value.
    mark = _decode(cursor.mark) if cursor.mark else window[0].position
    leaving = [row for row in window if row.position < mark]
    return replace(
        cursor,
        after=_encode(leaving[-1].position) if leaving else cursor.after,
        seen=[row.digest for row in window[len(leaving) :]],
        checksum=(cursor.checksum + _checksum(leaving)) % _DIGESTS,
        mark=_encode(window[-1].position),
        marked_at=now,
    )


def _split(rows: list[_QueryRow], after: str | None) -> tuple[list[_QueryRow], list[_QueryRow]]:
    """Sorted rows up to a position, and above it."""
    count = bisect_right(rows, _decode(after), key=lambda row: row.position) if after else 0
    return rows[:count], rows[count:]


def _checksum(rows: Iterable[_QueryRow]) -> int:
    return sum(row.digest for row in rows) % _DIGESTS


def _row(position: Any, cells: dict[str, Any]) -> _QueryRow:
    line = json.dumps({name: as_json(cell) for name, cell in cells.items()}, default=str).encode()
    digest = int.from_bytes(hashlib.sha256(line).digest()) % _DIGESTS
    return _QueryRow(position, line + b"\n", digest)


def _encode(position: Any) -> str:
    return f"{type(position).__name__}:{position}"


def _decode(position: str) -> Any:
    kind, _, text = position.partition(":")
    return _CURSOR_TYPES[kind](text)
