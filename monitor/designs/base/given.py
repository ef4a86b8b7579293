"""A row of the table that `monitor.analyse` is given."""

from typing import Annotated

from pydantic import ConfigDict, Field

from monitor.records.periods import Period
from monitor.records.types import MAX_COUNT, CountRow
from monitor.settings import Positive, Settings

Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
Amount = Annotated[float, Field(ge=0, le=1e15)]


class GivenRow(Settings):
    model_config = ConfigDict(extra="ignore")

    cases: Count
    controls: Count | None = None
    expected: Amount | None = None
    person_time: Amount | None = None
    patients: Count | None = None
    ratio: Positive | None = None
    doses: Amount | None = None
    reports: Count | None = None
    with_product: Count | None = None
    with_event: Count | None = None

    def as_counts(self) -> CountRow:
        counts = self.controls, self.expected, self.person_time, self.patients, self.ratio
        return CountRow("", "", Period("number", 0), "", self.cases, *counts, doses=self.doses)
