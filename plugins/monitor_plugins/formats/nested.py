"""Looking into parsed JSON, where any value may be absent, single or a list."""

from collections.abc import Mapping
from typing import Any

Node = Mapping[str, Any]


def nodes(node: Node, *path: str) -> list[Node]:
    """The objects at a path of keys."""
    found = [node]
    for key in path:
        found = [item for parent in found for item in _items(parent, key) if isinstance(item, dict)]
    return found


def texts(node: Node, *path: str) -> list[str]:
    """The strings and numbers at a path of keys, as text, without the blank ones."""
    items = (item for parent in nodes(node, *path[:-1]) for item in _items(parent, path[-1]))
    found = (str(item).strip() for item in items if isinstance(item, str | int | float))
    return list(filter(None, found))


def text(node: Node, *path: str) -> str:
    """The first of `texts`, or an empty string."""
    if len(path) == 1 and isinstance(value := node.get(path[0], ""), str):
        return value.strip()
    return next(iter(texts(node, *path)), "")


def _items(node: Node, key: str) -> list[Any]:
    value = node.get(key)
    return value if isinstance(value, list) else [value]
