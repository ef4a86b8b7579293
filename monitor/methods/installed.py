"""The methods that can be named here: those built in, and those of installed plugins."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar

from pydantic import ConfigDict, model_validator

from monitor.designs import DESIGNS, Design, Totals
from monitor.errors import SettingError, quoted
from monitor.methods import METHODS
from monitor.methods.calibrated import CalibratedMaxSprt
from monitor.methods.shared.method import Judgement, Method, State

GROUP = "aemonitor.methods"
_PLAN_FLAGS = {
    *("design", "batches", "share", "watch", "plot", "json", "help", "effect", "sd", "rho"),
    "to_continuous",
}
_RESERVED = _PLAN_FLAGS.union(*(design.model_fields for design in DESIGNS.values()))


def method_types(settings: object = None) -> Mapping[str, type[Method]]:
    """The class of each type of method, for settings with these keys.

    No plugin can take a built-in's name, since stored protocols would change their meaning.
    """
    found = METHODS | {key: kind for key, kind in _plugins().items() if key not in METHODS}
    calibrated = isinstance(settings, dict) and "calibrate" in settings
    return found | {"maxsprt": CalibratedMaxSprt} if calibrated else found


@cache
def _plugins() -> dict[str, type[Method]]:
    return {point.name: _load(point) for point in entry_points(group=GROUP)}


def _load(point: EntryPoint) -> type[Method]:
    """Load a method plugin. A broken one gives a stand-in, which fails only where it is named."""
    try:
        plugin = point.load()
        if not issubclass(plugin, Method):
            raise TypeError("it is not a subclass of monitor.plugin.Method")
        if plugin.model_fields["type"].default != point.name:
            raise TypeError("the default of its field `type` is not the name of its entry point")
        if missing := [one for one in ("title", "statistic_name") if not hasattr(plugin, one)]:
            raise TypeError(f"it has no `{missing[0]}`")
        if not plugin.designs:
            raise TypeError("its `null_models` are those of no design")
        if taken := (_RESERVED & {*plugin.model_fields}) - {"type"}:
            raise TypeError(f"its setting `{min(taken)}` has the name of a design's or a plan's")
        if plugin.__abstractmethods__:
            raise TypeError(f"it has no method `{min(plugin.__abstractmethods__)}`")
    except Exception as error:
        cause = f"The method plugin {point.name} cannot be loaded: {type(error).__name__}: {error}."
        return type("Broken", (_Broken,), {"cause": cause, "__module__": __name__})
    return plugin  # type: ignore[no-any-return]


class MissingPluginError(RuntimeError):
    """A method's plugin is missing. The data are not at fault, so the batch waits for it."""


class Missing(Method):
    """Stands in a stored protocol for a method that is not installed, and keeps its settings."""

    model_config = ConfigDict(extra="allow")

    title = "Not installed"
    statistic_name = "statistic"

    @property
    def unavailable(self) -> str:
        return (
            f"The method {quoted(self.type)} comes from a plugin that is not installed, or cannot "
            "be loaded. Install it and restart. Until then the data wait, and its settings stay as "
            "they were stored."
        )

    def check(self, design: Design) -> None:
        """Accept the design: the real method checked it when the protocol was stored."""

    def describe(self, design: Design) -> str:
        return f"{self.type}, whose plugin is missing"

    def warnings(self, design: Design) -> list[str]:
        return [self.unavailable]

    @property
    def limit_bounds_power(self) -> bool:
        return False

    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        raise MissingPluginError(self.unavailable)


class _Broken(Missing):
    cause: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _refuse(cls, settings: Any) -> Any:
        raise SettingError(cls.cause, "Install it again, or tell its author.", key="type")


def is_usable(name: object) -> bool:
    found = isinstance(name, str) and (METHODS.get(name) or _plugins().get(name))
    return bool(found and not issubclass(found, Missing))
