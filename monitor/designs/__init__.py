"""What a watch's cases are compared with: one file for each design, and their registry."""

from monitor.designs.base.design import CountDesign, Design
from monitor.designs.cohort import Cohort
from monitor.designs.controls import Controls
from monitor.designs.expected import Expected
from monitor.designs.historical import Historical
from monitor.designs.reports import Reports
from monitor.designs.shared.totals import Margins, Totals
from monitor.designs.two_period import TwoPeriod

_REGISTERED: list[type[Design]] = [Expected, Controls, Cohort, Reports, Historical, TwoPeriod]
DESIGNS: dict[str, type[Design]] = {one.model_fields["type"].default: one for one in _REGISTERED}
"""Each design's class, by the `type` that a config gives."""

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
