"""Opening zip and gzip, within limits. Members are read as streams, never held in memory."""

import errno
import gzip
import io
import shutil
import struct
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import PurePosixPath
from typing import IO, Any, BinaryIO

from monitor.errors import InputError
from monitor.records import deflate64
from monitor.records.documents import Document

MAX_BYTES = 32 * 2**30
MAX_RATIO = 400
RATIO_APPLIES_FROM = 32 * 2**20  # a small file may be as repetitive as it likes
MAX_MEMBERS = 10_000
MAX_NESTING = 3

ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # a first member, or the end of an empty archive
_GZIP = b"\x1f\x8b"
_MAX_DIRECTORY_BYTES = MAX_MEMBERS * 1024
_OFFICE_MEMBERS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_CLUTTER = {"__macosx", "thumbs.db", "desktop.ini"}
_UNPACK_IT = "Unpack it yourself and give the files that you need."
_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    struct.error,
    NotImplementedError,
    OverflowError,
)


def unpack(documents: Iterable[Document]) -> list[Document]:
    """The documents, with each archive replaced by its members, named "archive.zip/member".

    A workbook stays whole. Damage or a broken limit raises InputError, here or while a member
    is being read.
    """
    return [
        member
        for document in documents
        for member in _members(document, _Budget(document.name, document.size), depth=0)
    ]


def open_seekable(document: Document) -> BinaryIO:
    """The document's bytes with random access, by way of a temporary file if need be."""
    stream = document.open()
    if stream.seekable():
        return stream
    with stream, ExitStack() as on_failure:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        on_failure.pop_all()
    return copy


@dataclass
class _Budget:
    """What one file has unpacked to so far, with the archives inside it."""

    file: str
    packed: int | None
    unpacked: int = 0
    members: int = 0

    def spend(self, size: int, members: int = 0) -> None:
        self.unpacked += size
        self.members += members
        if self.members > MAX_MEMBERS:
            raise self.refusal(f"holds more than {MAX_MEMBERS:,} files")
        if self.unpacked > MAX_BYTES:
            raise self.refusal(f"unpacks to more than {MAX_BYTES // 2**30} GiB")
        if self.packed and self.unpacked > max(RATIO_APPLIES_FROM, MAX_RATIO * self.packed):
            raise self.refusal(f"unpacks to more than {MAX_RATIO} times its size")

    def refusal(self, what: str) -> InputError:
        return InputError(f"The archive {what}.", _UNPACK_IT, file=self.file)


def _members(document: Document, budget: _Budget, depth: int) -> Iterator[Document]:
    magic = document.head(4)
    if magic.startswith(_GZIP):
        members = [_gzip_member(document, budget)]
    elif magic in ZIP:
        archive = _open_zip(document, budget)
        budget.spend(sum(m.file_size for m in archive.infolist()), len(archive.infolist()))
        if _OFFICE_MEMBERS.intersection(archive.namelist()):
            yield document
            return
        members = [_zip_member(document, archive, m) for m in archive.infolist() if _wanted(m)]
    else:
        yield document
        return
    if depth == MAX_NESTING:
        raise budget.refusal(f"has archives nested more than {MAX_NESTING} deep")
    for member in members:
        yield from _members(member, budget, depth + 1)


def _gzip_member(document: Document, budget: _Budget) -> Document:
    path = PurePosixPath(document.name)
    name = f"{document.name}/{path.stem if path.suffix.lower() in ('.gz', '.gzip') else path.name}"
    furthest = 0
    if budget.packed is None:
        with document.open() as stream:
            budget.packed = sum(map(len, iter(partial(stream.read, 2**20), b"")))

    def reached(position: int) -> None:
        # Gzip declares no size, so bytes are counted as they come; reading them again is free.
        nonlocal furthest
        budget.spend(max(0, position - furthest))
        furthest = max(furthest, position)

    def open_member() -> BinaryIO:
        packed = document.open()
        member = _Member(document.name, gzip.GzipFile(fileobj=packed), reached, packed)
        return io.BufferedReader(member, 2**16)

    return Document(name, open_member, None, document.media_type)


def _open_zip(document: Document, budget: _Budget) -> zipfile.ZipFile:
    """The archive, which stays open for as long as one of its members is referred to."""
    with ExitStack() as on_failure, _damage_reported(document.name, ValueError, OSError):
        stream = on_failure.enter_context(open_seekable(document))
        size = stream.seek(0, io.SEEK_END)
        budget.packed = budget.packed or size
        if _directory_bytes(stream, size) > _MAX_DIRECTORY_BYTES:
            raise budget.refusal(f"holds more than {MAX_MEMBERS:,} files")
        archive = zipfile.ZipFile(stream)
        on_failure.pop_all()
    weakref.finalize(archive, stream.close)
    return archive


def _directory_bytes(stream: BinaryIO, size: int) -> int:
    """The size of the list of members, which zipfile would load whole however long it is."""
    stream.seek(max(0, size - 2**16 - 128))
    tail = stream.read()
    if (end := tail.rfind(b"PK\x06\x06")) >= 0:  # zip64
        return int.from_bytes(tail[end + 40 : end + 48], "little")
    end = tail.rfind(b"PK\x05\x06")
    return int.from_bytes(tail[end + 12 : end + 16], "little") if end >= 0 else 0


def _wanted(member: zipfile.ZipInfo) -> bool:
    path = member.filename.replace("\\", "/").lower()
    parts = path.split("/")
    return bool(parts[-1]) and not (_CLUTTER & set(parts) or parts[-1].startswith((".", "~$")))


def _zip_member(document: Document, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Document:
    name = document.name + "/" + member.filename.replace("\\", "/")
    if member.flag_bits & 1:
        raise InputError("The file is encrypted.", "Save it without a password.", file=name)
    if member.compress_type == deflate64.METHOD and not find_spec("inflate64"):
        remedy = "Install aemonitor[deflate64], or unpack it yourself."
        raise InputError("The file is packed by Deflate64.", remedy, file=name)
    # With other methods, zipfile cannot bound what a single read unpacks to.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, deflate64.METHOD):
        raise InputError(
            "The file is packed by a method other than Deflate.", _UNPACK_IT, file=name
        )

    def open_member() -> BinaryIO:
        # zipfile stops at the declared size, which the budget has already been charged.
        with _damage_reported(name, ValueError, OSError, RuntimeError):
            is_64 = member.compress_type == deflate64.METHOD
            stream = deflate64.Deflate64(archive, member) if is_64 else archive.open(member)
            return io.BufferedReader(_Member(name, stream), 2**16)

    return Document(name, open_member, member.file_size)


@contextmanager
def _damage_reported(file: str, *others: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE + others as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault; EINVAL is a seek to an offset that the archive made up
        raise InputError(
            "The archive is damaged or cut short.", "Download or save it again.", file=file
        ) from error


class _Member(io.RawIOBase):
    """A member's bytes as they are unpacked. Damage comes out as InputError."""

    def __init__(
        self,
        file: str,
        stream: IO[bytes] | gzip.GzipFile | deflate64.Deflate64,
        reached: Callable[[int], None] = lambda position: None,
        packed: BinaryIO | None = None,
    ) -> None:
        self._file, self._stream, self._reached, self._packed = file, stream, reached, packed
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        with _damage_reported(self._file):
            data = self._stream.read(min(len(buffer), 2**20))
        self._position += len(data)
        self._reached(self._position)
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        if self._packed:
            self._packed.close()
        super().close()
