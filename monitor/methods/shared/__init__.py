"""What the stopping rules have in common. A new rule needs only the names here."""

from monitor.designs import Design
from monitor.methods.shared.method import Alpha, Method, State
from monitor.methods.shared.rule import Limits, Rule
from monitor.methods.shared.state import Evidence
from monitor.stats.null_counts import NullCount

__all__ = ["Alpha", "Design", "Evidence", "Limits", "Method", "NullCount", "Rule", "State"]
