"""Tables of counts, exposure or case reports: CSV, workbooks, JSON and Parquet."""

from collections.abc import Iterator, Sequence

from monitor.plugin import (
    Block,
    ColumnFormat,
    Document,
    Reading,
    RecordKind,
    TableLayout,
    group_tables,
    read_table_blocks,
)


class TableFormat(ColumnFormat, TableLayout):
    """The default format. Its settings are those of `TableLayout`."""

    @property
    def kind(self) -> RecordKind:
        return self.records

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return self.kept_strata

    def group(self, names: Sequence[str]) -> list[list[str]]:
        return group_tables(names, self)

    def blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        return read_table_blocks(documents, self)
