"""Reading a batch with a case-report format, and checking that its rows add up."""

import io
import zipfile
from collections import Counter

from hypothesis import strategies as st

from monitor.plugin import (
    CaseReport,
    Document,
    Nullification,
    Remark,
    Replacement,
    RowsRead,
    SetAside,
)


class Readings:
    """All that a format yields for some documents, by kind."""

    def __init__(self, format_, documents):
        self.all = list(format_.read(documents))
        self.reports = self._of(CaseReport)
        self.nullifications = self._of(Nullification)
        self.replacements = [replacement.name for replacement in self._of(Replacement)]
        self.set_aside = self._of(SetAside)
        self.rows = self._of(RowsRead)
        self.remarks = " | ".join(f"{r.topic}: {r.value}" for r in self._of(Remark))
        aside = Counter(row.file for row in self.set_aside)
        assert set(aside) <= {rows.file for rows in self.rows}
        for rows in self.rows:
            assert rows.used >= 0
            assert rows.read == rows.used + rows.left_out + aside[rows.file]

    def rows_of(self, part_of_name):
        (rows,) = [r for r in self.rows if part_of_name in r.file.rpartition("/")[2].upper()]
        return rows

    def _of(self, kind):
        return [reading for reading in self.all if isinstance(reading, kind)]


def documents(files):
    """Documents from a mapping of names to text or bytes."""
    return [
        Document.from_bytes(name, content.encode() if isinstance(content, str) else content)
        for name, content in files.items()
    ]


def on_disk(paths):
    return [Document.from_path(path) for path in sorted(paths) if path.is_file()]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


_JUNK = st.sampled_from([None, True, -1, 1e308, "", "x", "99999999", "2024-13-45", [], [[]], {}])


def mutations(value):
    """A strategy for a JSON value with one of its parts, at any depth, replaced by junk."""
    if isinstance(value, dict) and value:
        return st.sampled_from(list(value)).flatmap(
            lambda key: (mutations(value[key]) | _JUNK).map(lambda new: value | {key: new})
        )
    if isinstance(value, list) and value:
        return mutations(value[0]).map(lambda new: [new, *value[1:]])
    return _JUNK
