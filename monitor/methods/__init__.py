"""One file for each stopping rule: its settings, its step, its plan and what it warns of."""

from monitor.methods.bayes import Bayes
from monitor.methods.curtailed import Curtailed
from monitor.methods.cusum import Cusum
from monitor.methods.group import ObrienFleming, Pocock
from monitor.methods.maxsprt import MaxSprt
from monitor.methods.modified_bayes import ModifiedBayes
from monitor.methods.rare_event import RareEvent
from monitor.methods.shared.estimates import detectable_rr, estimate, more_cases_to_signal
from monitor.methods.shared.method import Judgement, Method, State
from monitor.methods.sprt import Sprt
from monitor.methods.umpbt import Umpbt

METHODS: dict[str, type[Method]] = {
    "maxsprt": MaxSprt,
    "bayes": Bayes,
    "modified-bayes": ModifiedBayes,
    "rare-event": RareEvent,
    "sprt": Sprt,
    "pocock": Pocock,
    "obrien-fleming": ObrienFleming,
    "umpbt": Umpbt,
    "curtailed": Curtailed,
    "cusum": Cusum,
}

__all__ = [
    "METHODS",
    "Bayes",
    "Curtailed",
    "Cusum",
    "Judgement",
    "MaxSprt",
    "Method",
    "ModifiedBayes",
    "ObrienFleming",
    "Pocock",
    "RareEvent",
    "Sprt",
    "State",
    "Umpbt",
    "detectable_rr",
    "estimate",
    "more_cases_to_signal",
]
