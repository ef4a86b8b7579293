"""Tables of counts, exposure or case reports: CSV, workbooks, JSON and Parquet."""

from collections.abc import Iterator, Sequence

from monitor.plugin import (
    Block,
    Document,
    Format,
    Reading,
    RecordKind,
    TableLayout,
    group_tables,
    read_table_blocks,
    read_tables,
)


class TableFormat(Format, TableLayout):
    """The default format. Its settings are those of `TableLayout`."""

    @property
    def kind(self) -> RecordKind:
        return self.records

    def group(self, names: Sequence[str]) -> list[list[str]]:
        return group_tables(names, self)

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        return read_tables(documents, self)

    def read_blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        if type(self).read is not TableFormat.read:  # a subclass's own must not be passed by
            return self.read(documents)
        return read_table_blocks(documents, self)
