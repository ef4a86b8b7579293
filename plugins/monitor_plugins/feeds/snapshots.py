"""A file as it was at one moment, which cannot be read once it has changed."""

import hashlib
import io
import os
import stat
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from monitor.plugin import Document, IncompleteError

_BUFFER_BYTES = 1 << 18


@dataclass(frozen=True)
class Snapshot:
    """Two snapshots are equal if the file did not change between them."""

    name: str
    path: Path
    size: int
    modified_ns: int
    changed_ns: int  # moves even when a program puts the modification time back
    inode: int
    taken: float = field(default_factory=time.monotonic, compare=False)

    @classmethod
    def take(cls, name: str, path: Path) -> "Snapshot":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would block
            raise OSError(0, "Not a regular file")
        return cls(name, path, *_marks(status))

    def age(self) -> float:
        """Seconds unmodified: by the file's time or, if that is in the future, by our own watch."""
        return max(time.time() - self.modified_ns / 1e9, time.monotonic() - self.taken)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        with self.open() as stream:
            while chunk := stream.read(_BUFFER_BYTES):
                digest.update(chunk)
        return digest.hexdigest()

    def document(self) -> Document:
        return Document(self.name, self.open, self.size)

    def open(self) -> BinaryIO:
        try:
            return io.BufferedReader(_GuardedFile(self, io.FileIO(self.path)), _BUFFER_BYTES)
        except FileNotFoundError:
            raise self._changed() from None

    def check(self, status: os.stat_result) -> None:
        if _marks(status) != (self.size, self.modified_ns, self.changed_ns, self.inode):
            raise self._changed()

    def _changed(self) -> IncompleteError:
        return IncompleteError(
            "The file changed while it was being read.",
            "It is taken once it is complete.",
            file=self.name,
        )


def _marks(status: os.stat_result) -> tuple[int, int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class _GuardedFile(io.RawIOBase):
    """Checks after each read that the bytes are those of the snapshot."""

    def __init__(self, snapshot: Snapshot, file: io.FileIO) -> None:
        self._snapshot = snapshot
        self._file = file

    def readinto(self, buffer: Any) -> int | None:
        count = self._file.readinto(buffer)
        self._snapshot.check(os.fstat(self._file.fileno()))
        return count

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()
