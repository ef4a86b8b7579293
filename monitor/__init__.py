"""Sequential drug and vaccine safety monitoring.

`plan` works out a stopping rule before any data, and `analyse` runs one over your periods.
Neither needs the service. They load on first use, so that importing a part of this package does
not import scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.errors import InputError
    from monitor.planning import Look, Plan, analyse, compare, plan

__all__ = ["InputError", "Look", "Plan", "analyse", "compare", "plan"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "monitor.errors" if name == "InputError" else "monitor.planning"
        return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
