"""The parts of a message, before it is laid out as text or HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

LISTED = 50


class Item(NamedTuple):
    title: str
    text: str = ""
    url: str | None = None


@dataclass(frozen=True)
class Message:
    subject: str
    paragraphs: Sequence[str]
    facts: Sequence[tuple[str, str]] = ()
    lists: Sequence[tuple[str, Sequence[Item]]] = ()
    """Lists of items, each with its heading."""
    notes: Sequence[str] = ()
    url: str | None = None
    link: str = "Open the dashboard"
