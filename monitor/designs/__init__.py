"""One file for each comparison: records to totals."""

from monitor.designs.base import CountDesign, Design
from monitor.designs.cohort import Cohort
from monitor.designs.controls import Controls
from monitor.designs.expected import Expected
from monitor.designs.historical import Historical
from monitor.designs.reports import Reports
from monitor.designs.totals import Margins, Totals
from monitor.designs.two_period import TwoPeriod

DESIGNS: dict[str, type[Design]] = {
    "expected": Expected,
    "controls": Controls,
    "cohort": Cohort,
    "reports": Reports,
    "historical": Historical,
    "two-period": TwoPeriod,
}

__all__ = [
    "DESIGNS",
    "Cohort",
    "Controls",
    "CountDesign",
    "Design",
    "Expected",
    "Historical",
    "Margins",
    "Reports",
    "Totals",
    "TwoPeriod",
]
