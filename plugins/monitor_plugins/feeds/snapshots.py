"""A file as it was at one moment, which cannot be read once it has changed."""

import errno
import hashlib
import io
import os
import stat
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

from monitor.plugin import Document, IncompleteError
from monitor_plugins.feeds.time_limit import TimeLimit

_BUFFER_BYTES = 2**20
_LONGEST_READ = 2**22


@dataclass(frozen=True)
class Snapshot:
    """Two snapshots are equal if the file did not change between them."""

    name: str
    path: Path
    size: int
    modified_ns: int
    changed_ns: int  # moves even when a program puts the modification time back
    inode: int
    limit: TimeLimit = field(compare=False)

    @classmethod
    def take(cls, name: str, path: Path, limit: TimeLimit) -> "Snapshot":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would block
            raise OSError(0, "Not a regular file")
        return cls(name, path, *_marks(status), limit)

    @property
    def marks(self) -> str:
        return f"{self.name} {self.size} {self.modified_ns} {self.changed_ns} {self.inode}"

    @cached_property
    def digest(self) -> str:
        return self.read_digest()

    def read_digest(self) -> str:
        with io.BufferedReader(_GuardedFile(self), _BUFFER_BYTES) as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def document(self) -> Document:
        return Document(self.name, self.open, self.size)

    def open(self) -> BinaryIO:
        return io.BufferedReader(_GuardedFile(self), _BUFFER_BYTES)

    def read(self, position: int, size: int) -> bytes:
        try:
            with io.FileIO(self.path) as file:
                file.seek(position)
                data = file.read(size)
                marks = _marks(os.fstat(file.fileno()))
        except FileNotFoundError:
            raise self._changed() from None
        if marks != (self.size, self.modified_ns, self.changed_ns, self.inode):
            raise self._changed()
        return data

    def _changed(self) -> IncompleteError:
        return IncompleteError(
            "The file changed while it was being read.",
            "It is taken once it is complete.",
            file=self.name,
        )


def _marks(status: os.stat_result) -> tuple[int, int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class _GuardedFile(io.RawIOBase):
    """Checks after each read that the bytes are those of the snapshot.

    Each read opens the file anew, within the time limit, since even closing one can hang.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._position = 0

    def readinto(self, buffer: Any) -> int:
        data = self._read(min(len(buffer), _LONGEST_READ))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(partial(self._read, _LONGEST_READ), b""))

    def _read(self, size: int) -> bytes:
        data = self._snapshot.limit.call(partial(self._snapshot.read, self._position, size))
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._snapshot.size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
