"""`scans:`. Each runs as a watch on any product and any event, whose protocol has no methods."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from monitor.config.definitions import listed_terms
from monitor.config.document import read_text
from monitor.config.filters import with_strata
from monitor.config.nodes import Node
from monitor.config.protocol import Protocol, ScanProtocol
from monitor.config.screens import ANY_NAME
from monitor.config.validation import validate
from monitor.config.watches import Surroundings, Watch, WatchEntry, WatchSettings, check_names
from monitor.designs import Reports
from monitor.errors import InputError, shown
from monitor.records.groups.two_columns import read_pairs
from monitor.records.names import name_key
from monitor.scanning.settings import ScanRule
from monitor.scanning.triage import Priorities
from monitor.settings import ConfigPath, Duration, OneOrMany, Text

ANY_PRODUCT, ANY_EVENT = "any product", "any event"


class ScanBlock(ScanRule):
    feed: OneOrMany[Text] = Field(min_length=1)
    notify: OneOrMany[Text] | None = None
    """Every notifier, if left out."""
    version: int = Field(1, ge=1, le=10**9)
    settle: Duration | None = None
    description: str = ""
    definitions: OneOrMany[Text] = ()
    """Those that are scanned as groups."""
    groups: bool = True
    """Whether the config's `groups` are scanned too."""
    known: ConfigPath | None = None
    """A table of the products and events that are labelled already."""
    important: ConfigPath | None = None
    """A list of the events that always matter."""


@dataclass(frozen=True)
class ScanEntry:
    watch: Watch
    priorities: Priorities
    groups: bytes | None
    """Packed. They are stored apart from the protocol, which has their digest."""


def read_scan(name: str, node: Node, around: Surroundings) -> ScanEntry:
    own = node.items(f"The scan {shown(name)}")
    if (filter := node.get("filter")) and isinstance(filter.value, dict):
        node = node.having(own | {"filter": with_strata(filter, node, around.feeds)})
    block, known = validate(node, ScanBlock), around.definitions
    check_names(node.at("feed"), around.feeds, "feed")
    check_names(node.at("notify"), around.notifiers, "notifier")
    check_names(node.at("definitions"), dict.fromkeys(known.names.values()), "definition")
    _check_feeds(node, block, around)
    groups = known.packed_groups if block.groups and known.groups else None
    rule = ScanProtocol(
        products={one: known.terms(one) for one in sorted(block.products)},
        definitions={one: known.terms(one) for one in sorted(block.definitions)},
        groups=groups and digest_of_groups(groups),
        **block.model_dump(include={"alpha", "null_rr", "min_cases"}),
    )
    shared = {key: getattr(block, key) for key in ("period", "filter")}
    shared |= {
        "settle": block.settle or None,
        "design": Reports(strata=block.strata),
        "methods": {},
    }
    feeds = tuple(sorted(set(block.feed)))
    protocol = Protocol(
        product=ANY_NAME, event=ANY_NAME, feeds=feeds, records="cases", scan=rule, **shared
    )
    shared |= block.model_dump(include={"feed", "notify", "version", "description"})
    settings = WatchSettings(product=ANY_PRODUCT, event=ANY_EVENT, **shared)
    notify = tuple(around.notifiers if block.notify is None else dict.fromkeys(block.notify))
    entry = WatchEntry(name, settings, protocol.design, {}, notify, node)
    try:
        priorities = read_priorities(block.known, block.important)
    except InputError as error:
        error.file = shown(error.file)
        raise node.error(str(error)) from None
    return ScanEntry(Watch(name, ANY_PRODUCT, ANY_EVENT, protocol, entry), priorities, groups)


def digest_of_groups(packed: bytes) -> str:
    return hashlib.sha256(packed).hexdigest()


def read_priorities(known: Path | None, important: Path | None) -> Priorities:
    return Priorities(
        read_pairs(known, "product", "event") if known else (),
        listed_terms(read_text(important)) if important else (),
    )


def _check_feeds(node: Node, block: ScanBlock, around: Surroundings) -> None:
    formats = [around.feeds[name].format for name in block.feed]
    if any(one.kind != "cases" for one in formats):
        remedy = "For a table of them, give the feed `records: cases`."
        raise node.at("feed").error("A scan needs feeds of case reports.", remedy)
    if all(one.stratum_names is not None for one in formats):
        kept = sorted({name_key(name) for one in formats for name in one.stratum_names or ()})
        if not set(kept).issuperset(map(name_key, block.strata.named)):
            remedy = f"Their strata are: {', '.join(kept) or 'none'}."
            raise node.at("strata").error("The scan's feeds do not keep such a stratum.", remedy)
