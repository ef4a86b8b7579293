"""Mending the slips that would make a whole XML release unreadable for one narrative's sake."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([^"']*)""")
_SECTION_EDGES = re.compile(rb"(<!\[CDATA\[|\]\]>|<!--|-->)")
_CLOSING = {b"<![CDATA[": b"]]>", b"<!--": b"-->"}
_BARE_AMPERSAND = re.compile(rb"&(?![A-Za-z_][\w.-]*;|#\d+;|#x[\dA-Fa-f]+;)")
_BARE_LESS_THAN = re.compile(rb"<(?=[\s\d=.])")
_CONTROLS = bytes(set(range(1, 32)) - set(b"\t\n\r"))
# A longer run of bytes that are not UTF-8 is another script, which Windows-1252 would garble.
_STRAY_BYTES = re.compile("(?<![\udc80-\udcff])[\udc80-\udcff]{1,2}(?![\udc80-\udcff])")
_LAST_WORD = re.compile(rb"[^\s>]{0,200}\Z")


class Repairs:
    """Mends one file's bytes as they pass, and counts what it has mended."""

    def __init__(self, head: bytes) -> None:
        declared = _DECLARED.search(head)
        encoding = declared[1].lower() if declared else b"utf-8"
        self._is_utf8 = encoding in (b"utf-8", b"utf8")
        is_latin = encoding.startswith((b"iso-8859", b"windows-125", b"us-ascii"))
        self._is_mendable = (self._is_utf8 or is_latin) and b"\0" not in head
        self._awaited: bytes | None = None  # the end of the comment or CDATA section that is open
        self.made: Counter[str] = Counter()

    def mended(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        if not self._is_mendable:
            yield from chunks
            return
        rest = b""
        for chunk in chunks:
            chunk = rest + chunk
            last_word = _LAST_WORD.search(chunk, max(len(chunk) - 200, 0))
            assert last_word
            end = last_word.start()
            for _ in range(3):  # back to the start of a character
                end -= end > 0 and b"\x80" <= chunk[end : end + 1] < b"\xc0"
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
                part, ampersands = _BARE_AMPERSAND.subn(b"&amp;", part)
                parts[place], signs = _BARE_LESS_THAN.subn(b"&lt;", part)
                self.made["bare & or <"] += ampersands + signs
        return b"".join(parts)


def _as_latin(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
