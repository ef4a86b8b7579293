"""The one spelling of JSON that is stored and hashed."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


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
