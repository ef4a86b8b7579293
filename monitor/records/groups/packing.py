"""Groups as JSON, which is the same for the same groups."""

import json
from collections.abc import Iterable

from monitor.records.groups.algorithms import Algorithm, Category
from monitor.records.groups.group import Group


def pack(groups: Iterable[Group]) -> bytes:
    rows = sorted([one.name, sorted(one.members), one.algorithm, one.is_term] for one in groups)
    return json.dumps(rows, separators=(",", ":")).encode()


def unpack(data: bytes) -> list[Group]:
    return [
        Group(name, frozenset(members), algorithm and _algorithm(*algorithm), is_term)
        for name, members, algorithm, is_term in json.loads(data)
    ]


def _algorithm(formula: str, categories: list[tuple[str, int, list[str]]]) -> Algorithm:
    return Algorithm(formula, tuple(Category(a, b, tuple(names)) for a, b, names in categories))
