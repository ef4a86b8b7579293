"""What a stopping rule will do, worked out before any data, and analysis without the service."""

from monitor.methods.look import Look
from monitor.methods.shared.plans import Performance, Point
from monitor.planning.analysis import analyse
from monitor.planning.comparison import Comparison, compare
from monitor.planning.normal import NormalPerformance, NormalPlan, plan_normal
from monitor.planning.plans import plan, to_continuous
from monitor.planning.plot import draw
from monitor.planning.results import Plan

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
