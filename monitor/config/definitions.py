"""`definitions:`, which name a product or an event by its terms, codes and patterns."""

import csv
from dataclasses import dataclass

from monitor.config.document import read_text
from monitor.config.nodes import Node
from monitor.config.validation import validate
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError, quoted, shown
from monitor.records.names import name_key
from monitor.settings import ConfigPath, OneOrMany, Settings, Text


class Definition(Settings):
    terms: OneOrMany[Text] = ()
    patterns: OneOrMany[Text] = ()
    file: OneOrMany[ConfigPath] = ()
    """Text with one term on each line. Lines that are empty or start with # are skipped."""
    exclude: OneOrMany[Text] = ()


@dataclass(frozen=True)
class Definitions:
    by_key: dict[str, Terms]

    def terms(self, name: str) -> Terms:
        """The definition of that name, or else the name itself."""
        return self.by_key.get(name_key(name)) or Terms(names=(name,))


def read_definitions(section: Node) -> Definitions:
    by_key: dict[str, Terms] = {}
    for name, node in section.items("`definitions`").items():
        if name_key(name) in by_key:
            raise node.error(
                f"The definition {quoted(name)} differs from another only in case or spaces.",
                "Merge or rename them.",
            )
        by_key[name_key(name)] = _read_terms(name, node)
    return Definitions(by_key)


def _read_terms(name: str, node: Node) -> Terms:
    block = node if isinstance(node.value, dict) else node.having({"terms": node})
    definition = validate(block, Definition)
    names = list(definition.terms)
    for path in definition.file:
        try:
            names += _listed_terms(read_text(path))
        except InputError as error:
            error.file = shown(error.file)
            raise node.at("file").error(str(error)) from None
    if not (names or definition.patterns):
        raise node.error(f"The definition {quoted(name)} has no terms.", "List at least one.")
    return Terms(names=tuple(names), patterns=definition.patterns, exclude=definition.exclude)


def _listed_terms(text: str) -> list[str]:
    lines = [line.strip() for line in text.splitlines()]
    # A spreadsheet saves a term that has a comma inside quotes.
    return [
        next(csv.reader([line]))[0] if line.startswith('"') else line
        for line in lines
        if line and not line.startswith("#")
    ]
