"""The spellings of JSON that are stored. Whatever is hashed has one: `to_json`."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, TypeVar

import pydantic_core

T = TypeVar("T")

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def to_text(state: object) -> str:
    """JSON that is stored but never hashed, so that it can be written several times as fast."""
    try:
        return pydantic_core.to_json(state).decode()
    except ValueError:  # half a character, which only an escape can hold
        return to_json(state)


def from_text(text: str) -> Any:
    try:
        return pydantic_core.from_json(text, cache_strings="keys")
    except ValueError:
        return json.loads(text)


def digest_of(lines: Iterable[str]) -> str:
    """SHA-256 of lines of text, none of which holds a line end."""
    digest = hashlib.sha256()
    for line in lines:
        digest.update(line.encode())
        digest.update(b"\n")
    return digest.hexdigest()


def chunks(items: Sequence[T], size: int = 5000) -> Iterator[Sequence[T]]:
    """Pieces small enough for the parameters of one statement."""
    return (items[start : start + size] for start in range(0, len(items), size))


def to_second(moment: datetime | None) -> str | None:
    """A time as commands and routes give it."""
    return moment.isoformat(timespec="seconds") if moment else None
