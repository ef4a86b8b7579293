"""What every design has."""

from abc import abstractmethod
from typing import ClassVar

from monitor.designs.totals import Totals
from monitor.errors import SettingError
from monitor.records.types import CountRow, RecordKind
from monitor.settings import Positive, Settings


class Design(Settings):
    """What a watch's cases are compared with."""

    type: str
    null_rr: Positive = 1.0
    """The relative risk that still counts as no excess."""

    unit: ClassVar[str]
    """What the design's information counts."""

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        """Raise SettingError unless these kinds of record, none of them counts, give totals."""
        raise SettingError(
            f"The design {self.type} needs count rows.", "Choose another design or feed."
        )


class CountDesign(Design):
    """A design that can run on count rows."""

    def check_count_feeds(self) -> None:
        """Raise SettingError if a setting has no meaning for count rows."""

    @abstractmethod
    def missing_column(self, row: CountRow) -> str | None:
        """The name of a column that the design needs and the row lacks."""

    @abstractmethod
    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        """The totals after one more period."""

    def waiting(self, totals: Totals) -> str | None:
        """Why these totals cannot be judged yet, if they cannot."""
        return None
