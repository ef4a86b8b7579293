"""What a scan compares, and what counts as a signal."""

from datetime import date

from pydantic import Field

from monitor.designs.cases.filters import CaseFilter, Strata
from monitor.records.periods import CalendarUnit
from monitor.settings import OneOrMany, Probability, Settings, Text

AGE_BANDS = (1, 2, 18, 65)


class ScanRule(Settings):
    period: CalendarUnit = "month"
    strata: Strata = Strata(age=AGE_BANDS)
    filter: CaseFilter = CaseFilter()
    products: OneOrMany[Text] = ()
    """Only these are tested, against all other reports."""
    alpha: Probability = 0.05
    """The false-discovery rate, over all pairs and periods."""
    null_rr: float = Field(1.0, ge=1, le=1000)
    """The odds ratio that still counts as no excess."""
    min_cases: int = Field(3, ge=1)


class ScanSettings(ScanRule):
    until: date | None = None
    """The last day of receipt that counts."""
