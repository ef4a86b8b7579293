"""`definitions:`, which name a product or an event by its terms, codes and patterns."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from monitor.config.document import read_text
from monitor.config.nodes import Node
from monitor.config.validation import validate
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError, quoted, shown
from monitor.records.groups.group import ALONE, Group
from monitor.records.groups.meddra import read_meddra
from monitor.records.groups.packing import pack
from monitor.records.groups.two_columns import read_hierarchy
from monitor.records.names import name_key
from monitor.settings import ConfigPath, OneOrMany, Settings, Text


class Definition(Settings):
    terms: OneOrMany[Text] = ()
    patterns: OneOrMany[Text] = ()
    file: OneOrMany[ConfigPath] = ()
    """Text with one term on each line. Lines that are empty or start with # are skipped."""
    exclude: OneOrMany[Text] = ()


class GroupFiles(Settings):
    """`groups:`, the user's own dictionaries."""

    meddra: ConfigPath | None = None
    """The folder of MedDRA's ASCII files."""
    hierarchies: OneOrMany[ConfigPath] = ()
    """Tables with the columns `child` and `parent`."""

    def read(self) -> list[Group]:
        found = read_meddra(self.meddra) if self.meddra else []
        return found + [group for path in self.hierarchies for group in read_hierarchy(path)]


@dataclass(frozen=True)
class Definitions:
    by_key: dict[str, Terms]
    names: dict[str, str] = field(default_factory=dict)
    """Each definition's name as it is written, by its key."""
    groups: dict[str, Group] = field(default_factory=dict)

    def terms(self, name: str) -> Terms:
        """The definition of that name, or else the group, or else the name itself."""
        if (key := name_key(name)) not in self.by_key and (group := self.groups.get(key)):
            return Terms(names=tuple(group.members), algorithm=group.algorithm)
        return self.by_key.get(key) or Terms(names=(name.removesuffix(ALONE),))

    @cached_property
    def packed_groups(self) -> bytes:
        return pack(self.groups.values())

    def with_groups(self, groups: Iterable[Group]) -> "Definitions":
        return replace(self, groups={name_key(group.name): group for group in groups})


def read_groups(section: Node) -> list[Group]:
    try:
        return validate(section, GroupFiles).read()
    except OSError as error:
        raise section.error(f"A file cannot be read: {error}.", "Give access to it.") from None


def read_definitions(section: Node) -> Definitions:
    by_key: dict[str, Terms] = {}
    for name, node in section.items("`definitions`").items():
        if name_key(name) in by_key:
            raise node.error(
                f"The definition {quoted(name)} differs from another only in case or spaces.",
                "Merge or rename them.",
            )
        by_key[name_key(name)] = _read_terms(name, node)
    return Definitions(by_key, {name_key(name): name for name in section.items("")})


def _read_terms(name: str, node: Node) -> Terms:
    block = node if isinstance(node.value, dict) else node.having({"terms": node})
    definition = validate(block, Definition)
    names = list(definition.terms)
    for path in definition.file:
        try:
            names += listed_terms(read_text(path))
        except InputError as error:
            error.file = shown(error.file)
            raise node.at("file").error(str(error)) from None
    if not (names or definition.patterns):
        raise node.error(f"The definition {quoted(name)} has no terms.", "List at least one.")
    return Terms(names=tuple(names), patterns=definition.patterns, exclude=definition.exclude)


def listed_terms(text: str) -> list[str]:
    lines = [line.strip() for line in text.splitlines()]
    # A spreadsheet saves a term that has a comma inside quotes.
    return [
        next(csv.reader([line]))[0] if line.startswith('"') else line
        for line in lines
        if line and not line.startswith("#")
    ]
