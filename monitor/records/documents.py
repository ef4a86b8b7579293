"""Named bytes, as a feed hands them to a format."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from monitor.errors import InputError


@dataclass(frozen=True)
class Document:
    """A file, a request body or an archive's member. `open` may be called more than once."""

    name: str
    open: Callable[[], BinaryIO]
    size: int | None = None
    media_type: str | None = None  # a Content-Type header, where the source gave one

    def head(self, size: int) -> bytes:
        """The first bytes, by which a kind of file is recognised."""
        with self.open() as stream:
            return stream.read(size)

    def error(self, cause: str, remedy: str, **place: Any) -> InputError:
        """An InputError that names this file, and any `line`, `column` or `unit` that is given."""
        return InputError(cause, remedy, file=self.name, **place)

    @classmethod
    def from_bytes(cls, name: str, content: bytes, media_type: str | None = None) -> "Document":
        return cls(name, lambda: io.BytesIO(content), len(content), media_type)

    @classmethod
    def from_path(cls, path: Path, name: str | None = None) -> "Document":
        return cls(name or str(path), lambda: path.open("rb"), path.stat().st_size)
