"""Mending the slips that would make a whole XML release unreadable for one narrative's sake."""

import codecs
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from html.entities import html5

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([^"']*)""")
_SECTION_EDGES = re.compile(rb"(<!\[CDATA\[|\]\]>|<!--|-->)")
_CLOSING = {b"<![CDATA[": b"]]>", b"<!--": b"-->"}
_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\dA-Fa-f]+);)(\w{1,32};)?")
_NAME = rb"[A-Za-z_\x80-\xff][-\w.:\x80-\xff]*+"
_BARE_LESS_THAN = re.compile(rb"<(?![/!?]|%s(?:\s*+(?:/?>|\Z)|\s++%s\s*+=))" % (_NAME, _NAME))
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_CONTROL_REFERENCE = re.compile(
    rb"&#(?:x0*(?:[0-8bcef]|1[\da-f])|0*(?:[0-8]|1[124-9]|2\d|3[01]));", re.I
)
# A longer run of bytes that are not UTF-8 is another script, which Windows-1252 would garble.
_STRAY_BYTES = re.compile("(?<![\udc80-\udcff])[\udc80-\udcff]{1,2}(?![\udc80-\udcff])")
# Accented letters and punctuation in UTF-8, which no Latin-1 text has by chance.
_UTF8_IN_LATIN = re.compile(rb"[\xc2\xc3][\xa0-\xbf]|\xc3[\x80-\x9f]|\xe2\x80[\x90-\xa6]")
_LAST_WORD = re.compile(rb"[^\s>]*\Z")
_HELD = 400  # the most bytes at a chunk's end that wait for the next


class Repairs:
    """Mends one file's bytes as they pass, and counts what it has mended."""

    def __init__(self, head: bytes) -> None:
        declared = _DECLARED.search(head)
        self._is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        encoding = declared[1].lower() if declared else b"utf-8"
        self._is_utf8 = encoding in (b"utf-8", b"utf8")
        self._is_latin = encoding in (b"iso-8859-1", b"windows-1252")
        self._is_mendable = self._is_utf16 or (
            (self._is_utf8 or self._is_latin) and b"\0" not in head[:8]
        )
        self._awaited: bytes | None = None  # the end of the comment or CDATA section that is open
        self.made: Counter[str] = Counter()

    def mended(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        if not self._is_mendable:
            yield from chunks
            return
        rest = b""
        for number, chunk in enumerate(_as_utf8(chunks) if self._is_utf16 else chunks):
            chunk = rest + chunk if number else chunk.lstrip()
            end = _safe_end(chunk)
            rest = chunk[end:]
            yield self._mend(chunk[:end])
        yield self._mend(rest)

    def _mend(self, data: bytes) -> bytes:
        clean = data.translate(None, _CONTROLS)
        self.made["control characters"] += len(data) - len(clean)
        if self._is_utf8 and not clean.isascii():
            text, count = _STRAY_BYTES.subn(_as_latin, clean.decode(errors="surrogateescape"))
            self.made["bytes that are not UTF-8"] += count
            clean = text.encode(errors="surrogateescape")
        has_sections = self._awaited or b"<!" in clean
        parts = _SECTION_EDGES.split(clean) if has_sections else [clean]
        for place, part in enumerate(parts):
            if self._awaited:
                self._awaited = None if part == self._awaited else self._awaited
            elif part in _CLOSING:
                self._awaited = _CLOSING[part]
            else:
                parts[place] = self._mend_markup(part)
        return b"".join(parts)

    def _mend_markup(self, part: bytes) -> bytes:
        part, controls = _CONTROL_REFERENCE.subn(b"", part)
        part, signs = _BARE_LESS_THAN.subn(b"&lt;", _AMPERSAND.sub(self._escaped, part))
        self.made.update({"control characters": controls, "bare & or <": signs})
        if self._is_latin and not part.isascii():
            part, count = _UTF8_IN_LATIN.subn(lambda one: _by_number(one[0].decode()), part)
            self.made["letters in UTF-8"] += count
        return part

    def _escaped(self, ampersand: re.Match[bytes]) -> bytes:
        name = ampersand[1] or b""
        if character := html5.get(name.decode()):
            return _by_number(character)
        self.made["bare & or <"] += 1
        return b"&amp;" + name


def _as_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    for number, text in enumerate(codecs.iterdecode(chunks, "utf-16", "replace")):
        data = text.encode()
        yield data if number else re.sub(rb"\A\s*<\?xml[^>]*>", b"", data)


def _safe_end(chunk: bytes) -> int:
    """Where a chunk can be cut without parting a tag's start, a reference or a character."""
    start = max(len(chunk) - _HELD, 0)
    last_word = _LAST_WORD.search(chunk, start)
    assert last_word
    end, tag = last_word.start(), chunk.rfind(b"<", start)
    end = min(end, tag) if tag >= 0 else end
    for _ in range(3):
        end -= end > 0 and b"\x80" <= chunk[end : end + 1] < b"\xc0"
    return end


def _by_number(text: str) -> bytes:
    return b"".join(b"&#%d;" % ord(character) for character in text)


def _as_latin(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
