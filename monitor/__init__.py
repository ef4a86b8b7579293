"""Sequential drug and vaccine safety monitoring.

`plan` works out a stopping rule before any data, and `analyse` runs one over your periods.
`scan` tests every product and event in files of case reports. None needs the service. They load on
first use, so that importing a part of this package does not import scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.errors import InputError
    from monitor.planning import Look, Plan, analyse, compare, plan
    from monitor.scanning.result import Scan
    from monitor.scanning.triage import PairScores
    from monitor.service.queries.scanning import scan

__all__ = ["InputError", "Look", "PairScores", "Plan", "Scan", "analyse", "compare", "plan", "scan"]

_HOMES = {
    "InputError": "errors",
    "PairScores": "scanning.triage",
    "Scan": "scanning.result",
    "scan": "service.queries.scanning",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"monitor.{_HOMES.get(name, 'planning')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
