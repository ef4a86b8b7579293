"""Screens, which watch whatever appears in a feed, and the marking of negative controls."""

from typing import Self

from pydantic import model_validator

from monitor.config.nodes import Node
from monitor.config.protocol import Protocol
from monitor.designs.shared.terms import Terms
from monitor.errors import SettingError, nearest, quoted
from monitor.records.names import name_key
from monitor.settings import OneOrMany, Settings, Text

EVERY = "*"
ANY_NAME = Terms(patterns=(EVERY,))


class Screen(Settings):
    """All that is needed to start a pair. It is stored, so that every instance starts the same."""

    name: str
    version: int
    protocol: Protocol
    """The protocol that every pair shares, but for its product and event."""
    products: dict[str, Terms] | None
    """The products that the config lists, or None for all that appear. Likewise `events`."""
    events: dict[str, Terms] | None
    min_reports: int

    def protocol_for(self, product: str, event: str) -> Protocol | None:
        """The protocol of one pair, or None if the screen does not cover it."""
        terms = {"product": _terms(self.products, product), "event": _terms(self.events, event)}
        return self.protocol.model_copy(update=terms) if all(terms.values()) else None

    def pairs_for(self, product: str, event: str) -> list[tuple[str, str]]:
        """The pairs that count a row with these names."""
        events = _covering(self.events, event)
        return [(one, other) for one in _covering(self.products, product) for other in events]


class NegativeControls(Settings):
    """Pairs that are known to be unrelated. A side that is left out stands for all."""

    products: OneOrMany[Text] = ()
    events: OneOrMany[Text] = ()

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.products or self.events):
            raise SettingError(
                "This names no negative control.",
                "Give `products`, `events` or both, or write `negative_controls: true` for all.",
            )
        return self

    def check_among(self, node: Node, products: tuple[str, ...], events: tuple[str, ...]) -> None:
        """Refuse a name that the watch does not list, which would silently mark nothing."""
        for names, watched in (self.products, products), (self.events, events):
            keys = set(map(name_key, watched))
            for name in () if EVERY in keys else names:
                if name_key(name) not in keys:
                    raise node.error(
                        f"{quoted(name)} is not among the names that are watched here.",
                        f"Did you mean {quoted(nearest(name, watched))}?",
                    )

    def covers(self, product: str, event: str) -> bool:
        return all(
            not names or name_key(name) in map(name_key, names)
            for names, name in ((self.products, product), (self.events, event))
        )


def _terms(listed: dict[str, Terms] | None, name: str) -> Terms | None:
    return Terms(names=(name,)) if listed is None else listed.get(name)


def _covering(listed: dict[str, Terms] | None, name: str) -> list[str]:
    if listed is None:
        return [name]
    return [one for one, terms in listed.items() if terms.matches(name_key(name))]
