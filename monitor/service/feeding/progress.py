"""How far the reading of a batch has come, for whoever shows it or waits for it."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, BinaryIO, TypeVar

from monitor.plugin import Batch, Document

T = TypeVar("T")


class Meter:
    """Hooks for each stage of reading a batch. They do nothing here; subclasses follow them."""

    def reading(self, batch: Batch) -> Sequence[Document]:
        """The batch's documents, or stand-ins that count their bytes."""
        return batch.documents

    def following(self, readings: Iterator[T]) -> Iterator[T]:
        """What the format yields, or a stand-in that notes each."""
        return readings

    def made(self, records: int) -> None:
        """So many more records have been read."""

    def storing(self) -> None:
        """The batch has been read."""


_SILENT = Meter()
meter: ContextVar[Meter] = ContextVar("meter", default=_SILENT)


def followed(stream: BinaryIO, reached: Callable[[int], None]) -> BinaryIO:
    """The stream, with `reached` told the position after each read."""
    return io.BufferedReader(_Followed(stream, reached), 2**16)


class _Followed(io.RawIOBase):
    def __init__(self, stream: BinaryIO, reached: Callable[[int], None]) -> None:
        self._stream, self._reached, self._position = stream, reached, 0

    @property
    def name(self) -> str:
        return self._stream.name

    def fileno(self) -> int:
        return self._stream.fileno()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._stream.seekable()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = self._stream.seek(offset, whence)
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        self._reached(self._position)
        return len(data)

    def readall(self) -> bytes:
        whole, part = io.BytesIO(), bytearray(2**20)
        while size := self.readinto(part):
            whole.write(part[:size])
        return whole.getvalue()

    def close(self) -> None:
        self._stream.close()
        super().close()
