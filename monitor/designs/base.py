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
    case_settings: ClassVar[tuple[str, ...]] = ()
    """The settings that only say how case reports become totals."""

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        """Raise SettingError unless these kinds of record, none of them counts, give totals."""
        raise SettingError(
            f"The design {self.type} needs count rows.",
            "For case reports, choose reports, controls, expected or historical.",
        )

    def _needs(self, kinds: set[RecordKind], needed: set[RecordKind]) -> None:
        if "cases" not in kinds:
            raise SettingError(
                "The watch has no feed of case reports.", "Add one to its `feed` list."
            )
        if needed - kinds:
            raise SettingError(
                f"On case reports, the design {self.type} also needs doses or person-time.",
                "Add a feed with `records: exposure` to the watch's `feed` list.",
            )
        if kinds - needed:
            raise SettingError(
                f"The design {self.type} has no use for a feed of exposure.",
                "Take it off the watch's `feed` list, or choose the design expected.",
            )


class CountDesign(Design):
    """A design that can run on count rows."""

    def check_count_feeds(self) -> None:
        """Raise SettingError if a setting has no meaning for count rows."""
        for key in self.case_settings:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise SettingError(
                    f"`{key}` is for case reports, and this feed has count rows.",
                    "Remove it, or set the feed's `records` to cases.",
                    key=key,
                )

    @abstractmethod
    def missing_column(self, row: CountRow) -> str | None:
        """The name of a column that the design needs and the row lacks."""

    @abstractmethod
    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        """The totals after one more period."""

    def waiting(self, totals: Totals) -> str | None:
        """Why these totals cannot be judged yet, if they cannot."""
        return None
