"""FDA's lists of deleted cases, which come with both editions of FAERS."""

import re
from collections.abc import Iterator

from monitor.plugin import Document, Nullification, Reading, open_text, parse_digits
from monitor_plugins.formats.delimited import bounded_lines
from monitor_plugins.formats.paths import split_name
from monitor_plugins.formats.tally import Tally


def is_deleted_list(name: str) -> bool:
    return bool(re.search(r"delete.*\.txt(\.gz|\.zip)?$", split_name(name)[1]))


def deletions(document: Document) -> Iterator[Reading]:
    tally = Tally(document.name)
    with open_text(document) as text:
        lines = bounded_lines(text, tally)
        for tally.line, line in enumerate(lines, 1):
            if not line.strip():
                continue
            tally.read += 1
            try:
                yield Nullification(str(parse_digits(line)))
            except ValueError:
                tally.set_aside(None, "The line is not a case id.")
    yield from tally.close()
