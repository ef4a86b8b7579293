"""How far the reading of a batch has come, for a command that shows it."""

from collections.abc import Sequence
from contextvars import ContextVar

from monitor.plugin import Batch, Document


class Meter:
    """Is told of each stage. This one does nothing about it."""

    def reading(self, batch: Batch) -> Sequence[Document]:
        """The batch's documents, or stand-ins that count their bytes."""
        return batch.documents

    def made(self, records: int) -> None:
        """So many more records have been read."""

    def storing(self) -> None:
        """The batch has been read."""


_SILENT = Meter()
meter: ContextVar[Meter] = ContextVar("meter", default=_SILENT)
