"""Which format a file of case reports is in, where no config says."""

import re
from pathlib import Path

from monitor.records.archives import unpack
from monitor.records.documents import Document

_BY_NAME = {
    "vaers": r"(\d{4}|nondomestic)[ _-]?vaers[ _-]?(data|vax|symptoms)[^/]*\.(csv|tsv|txt)(\.gz)?$",
    "faers": r"(^|/)(demo|drug|reac|outc|ther|indi|rpsr|size|stat)\d\dq[1-4][^/]*\.txt(\.gz)?$",
}
_BY_CONTENT = {
    "e2b": rb"\A\W*<",
    "fhir": rb'\A\W*[\[{].*"resourceType"',
    "openfda": rb'\A\W*[\[{].*"(safetyreportid|disclaimer)"',
}
_HEAD = 2**16


def format_of(path: Path) -> str:
    members = unpack([Document.from_path(path)])
    names = [member.name.replace("\\", "/").lower() for member in members]
    for name, pattern in _BY_NAME.items():
        if any(re.search(pattern, one) for one in names):
            return name
    for member in members:
        head = member.head(_HEAD).replace(b"\0", b"")  # so that UTF-16 reads alike
        for name, signs in _BY_CONTENT.items():
            if re.match(signs, head, re.DOTALL):
                return name
    return "faers" if all(re.search(r"delete[^/]*\.txt", one) for one in names) else "table"
