"""Finding plugins by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from monitor.config.nodes import Node
from monitor.config.validation import choose
from monitor.plugin import Feed, Format, Notifier, Receiver

Kind = Literal["feed", "format", "notifier"]

_BASES: dict[Kind, tuple[type, ...]] = {
    "feed": (Feed, Receiver),
    "format": (Format,),
    "notifier": (Notifier,),
}


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"aemonitor.{kind}s")}


def load_plugin(node: Node, kind: Kind) -> Any:
    """The class that `node` names. Only that plugin is imported, so a broken one harms no other."""
    point = choose(node, installed(kind), f"{kind} type")
    try:
        plugin = point.load()
    except Exception as error:
        raise node.error(
            f"The {kind} plugin {point.name} cannot be loaded: {type(error).__name__}: {error}.",
            "Install it again, with its dependencies.",
        ) from error
    if not (isinstance(plugin, type) and issubclass(plugin, _BASES[kind])):
        raise node.error(
            f"The plugin {point.name} is not a subclass of monitor.plugin.{kind.title()}.",
            "Tell its author.",
        )
    return plugin
