"""Zip members in Deflate64, which Windows uses for large files and zipfile does not read."""

import copy
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

METHOD = 9
_STEP = 512  # packed bytes, which can stand for no more than about 16 MiB


class Deflate64:
    """A member's bytes. Like zipfile, it checks their size and CRC, and raises BadZipFile."""

    def __init__(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        as_stored = copy.copy(member)
        as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, member.compress_size
        del as_stored.CRC
        self._packed = archive.open(as_stored)
        self._pieces, self._left = _unpacked(self._packed, member), memoryview(b"")

    def read(self, size: int) -> bytes:
        self._left = self._left or memoryview(next(self._pieces, b""))
        data, self._left = self._left[:size], self._left[size:]
        return bytes(data)

    def close(self) -> None:
        self._packed.close()


def _unpacked(packed: IO[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
    import inflate64

    inflater, size, crc = inflate64.Inflater(), 0, 0
    while not inflater.eof and size <= member.file_size and (some := packed.read(_STEP)):
        try:
            piece = inflater.inflate(some)
        except ValueError as error:
            raise zipfile.BadZipFile(error) from None
        size, crc = size + len(piece), zlib.crc32(piece, crc)
        if piece and size <= member.file_size:
            yield piece
    if (size, crc) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile("The size or the CRC is wrong.")
