"""Whether a file ends as a finished one of its kind does."""

import gzip
import os
import re
import zlib
from typing import BinaryIO

_HEAD_BYTES = 4096
_TAIL_BYTES = 2**16 + 22  # a zip's last record, with the longest comment
_MOST_UNPACKED = 2**28
_SECTOR = 512
_ROOT = re.compile(rb"<([\w:.-]+)")
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)


def ends_properly(stream: BinaryIO) -> bool:
    """False proves nothing: many programs leave out the last line's newline.

    >>> from io import BytesIO
    >>> [ends_properly(BytesIO(text)) for text in (b"a,b\\n1,3", b"a,b\\n1,31\\n", b"[{}]")]
    [False, True, True]
    """
    head = stream.read(_HEAD_BYTES)
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(0, size - _TAIL_BYTES))
    tail = stream.read()
    if head.startswith(b"PK"):
        _, found, record = tail.rpartition(b"PK\x05\x06")
        return bool(found) and len(record) >= 18 + int.from_bytes(record[16:18], "little")
    if head.startswith(b"\x1f\x8b"):
        stream.seek(0)
        return _gzip_ends(stream)
    if head.startswith(b"PAR1"):
        return size > 8 and tail.endswith(b"PAR1")
    if head.startswith(b"\xd0\xcf\x11\xe0"):  # xls
        return size % _SECTOR == 0
    # Some copies begin by giving the file its whole size, in zeros.
    return not tail.endswith(bytes(4)) and _text_ends(_narrow(head), _narrow(tail))


def _narrow(text: bytes) -> bytes:
    """Text in any Unicode encoding, with its ASCII characters as they are in ASCII."""
    return text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")


def _text_ends(head: bytes, tail: bytes) -> bool:
    first = head.lstrip()[:1]
    if first in (b"[", b"{"):
        return tail.rstrip().endswith(b"]" if first == b"[" else b"}")
    if first == b"<" and (root := _ROOT.search(_COMMENT.sub(b"", head))):
        return tail.rstrip().endswith(b"</" + root[1] + b">")
    return tail.endswith((b"\n", b"\r", b"\x1a"))


def _gzip_ends(stream: BinaryIO) -> bool:
    try:
        with gzip.GzipFile(fileobj=stream) as unpacked:
            return unpacked.seek(_MOST_UNPACKED) < _MOST_UNPACKED
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return False
