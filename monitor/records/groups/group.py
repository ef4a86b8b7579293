"""A named set of terms and codes."""

from typing import NamedTuple

from monitor.records.groups.algorithms import Algorithm

ALONE = " (alone)"
"""What is added to a single name where a group has just the same."""


class Group(NamedTuple):
    name: str
    members: frozenset[str]
    algorithm: Algorithm | None = None
    """What a report needs, where one member is not enough."""
    is_term: bool = False
    """Whether it is a preferred term, and its members only other names for that."""
