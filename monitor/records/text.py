"""Bytes to text, in whichever encoding the file was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Annotated, TextIO

from pydantic import AfterValidator

from monitor.errors import SettingError, quoted
from monitor.records.documents import Document

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# How UTF-8 writes accented Latin letters, Greek, dashes and quotes; no word in cp1252 has these.
_UTF8_CHARACTER = re.compile(rb"[\xc2\xc3\xce][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
# Four accented letters or symbols running, a byte that cp1252 lacks, or Shift JIS's katakana.
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\x83.\x83")
_CHARSET = re.compile(r"charset\s*=\s*\"?([\w.:-]+)", re.IGNORECASE)


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    """Decode the five bytes that cp1252 leaves undefined as Windows does: as control characters."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("aemonitor.latin-1", _as_latin_1)


def _codec_name(name: str) -> str | None:
    try:
        b"\0\0\0\0".decode(name)  # refuses codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        return None
    return codecs.lookup(name).name


def _known_encoding(name: str) -> str:
    if codec := _codec_name(name):
        return codec
    raise SettingError(
        f"{quoted(name)} is not an encoding.", "Use a name such as utf-8, cp1252 or shift_jis."
    )


Encoding = Annotated[str, AfterValidator(_known_encoding)]
"""The type of a setting that names an encoding."""


def open_text(document: Document, encoding: str | None = None) -> TextIO:
    """The document as a stream of text, with its line ends as they are. Close it after use.

    The encoding is that of a byte-order mark; else the one given; else UTF-16 if it looks so;
    else UTF-8 if every byte fits; else the media type's charset; else cp1252. The stream's
    `encoding` says which. Bytes that do not fit raise InputError here, not while reading.
    """
    return open_as(document, find_encoding(document, encoding))


def open_as(document: Document, encoding: str) -> TextIO:
    """The text of a document whose encoding `find_encoding` has settled."""
    errors = "aemonitor.latin-1" if encoding == "cp1252" else "strict"
    return io.TextIOWrapper(document.open(), encoding, errors, newline="")


def find_encoding(document: Document, given: str | None = None) -> str:
    """The encoding by the rules of `open_text`, checked against the whole document."""
    head = document.head(1024)
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    given = given and _known_encoding(given)
    encoding = marked or (given if given != "utf-16" else None) or _unmarked_utf16(head) or given
    if encoding is None:
        if _first_bad_line(document, "utf-8") is None:
            return "utf-8"
        charset = _CHARSET.search(document.media_type or "")
        encoding = (charset and _codec_name(charset[1])) or "cp1252"
    if encoding != "cp1252" and (line := _first_bad_line(document, encoding)):
        raise document.error(
            f"The text is not valid {encoding.removesuffix('-sig')}.",
            "Save the file as UTF-8"
            + ("." if marked else ", or give its encoding as the feed's `encoding`."),
            line=line,
        )
    return encoding


def check_cp1252(document: Document) -> None:
    """Refuse a file that was taken for cp1252 but has text that this would garble."""
    for chunk in _chunks(document):
        if _OTHER_SCRIPT.search(chunk) or _UTF8_CHARACTER.search(chunk):
            raise document.error(
                "This line is not UTF-8, and the file does not look like Windows-1252 either.",
                "Save the whole file as UTF-8, or give its encoding as the feed's `encoding`.",
                line=_first_bad_line(document, "utf-8"),
            )


def _unmarked_utf16(head: bytes) -> str | None:
    """Detect UTF-16 with no byte-order mark: in Latin text, every other byte of it is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(1, len(head) / 8) or min(even, odd) > max(even, odd) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _chunks(document: Document) -> Iterator[bytes]:
    with document.open() as stream:
        while chunk := stream.read(2**18):
            yield chunk


def _first_bad_line(document: Document, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in _chunks(document):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return _line_of_replacement(document, encoding)
    return None


def _line_of_replacement(document: Document, encoding: str) -> int:
    line = 1
    with io.TextIOWrapper(document.open(), encoding, "replace") as stream:
        try:
            while chunk := stream.read(2**18):
                before, found, _ = chunk.partition("\ufffd")
                line += before.count("\n")
                if found:
                    break
        except UnicodeError:  # UTF-16 and UTF-32 fail outright without their byte-order mark
            return 1
    return line
