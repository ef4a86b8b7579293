"""Tables of counts, exposure or case reports: CSV, workbooks, JSON and Parquet."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from monitor.plugin import Document, Format, Reading, RecordKind, TableLayout, read_tables


class TableFormat(Format, TableLayout):
    """The default format. Its settings are those of `TableLayout`."""

    _is_plain_table: ClassVar[bool] = True  # so the service may read its case reports by column

    @property
    def kind(self) -> RecordKind:
        return self.records

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        return read_tables(documents, self)
