"""What a stopping rule will do, worked out before any data, and analysis without the service."""

from monitor.planning.analysis import Look, analyse
from monitor.planning.comparison import Comparison, compare
from monitor.planning.courses import Point
from monitor.planning.normal import NormalPerformance, NormalPlan, plan_normal
from monitor.planning.plans import plan, to_continuous
from monitor.planning.plot import draw
from monitor.planning.results import Performance, Plan

__all__ = [
    "Comparison",
    "Look",
    "NormalPerformance",
    "NormalPlan",
    "Performance",
    "Plan",
    "Point",
    "analyse",
    "compare",
    "draw",
    "plan",
    "plan_normal",
    "to_continuous",
]
