"""`watches:`, with `defaults:` inherited and lists of products and events expanded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product as pairs
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from monitor.config.channels import FeedConfig, NotifierConfig
from monitor.config.definitions import Definitions
from monitor.config.nodes import Node
from monitor.config.protocol import Protocol
from monitor.config.validation import check_keys, choose, keys_of, locate, validate
from monitor.designs import DESIGNS, CountDesign, Design
from monitor.designs.filters import CaseFilter
from monitor.errors import InputError, SettingError, quoted
from monitor.methods import METHODS
from monitor.methods.base import Method
from monitor.records.names import name_key
from monitor.records.periods import CalendarUnit
from monitor.settings import Duration, OneOrMany, Settings, Text

S = TypeVar("S", bound=Settings)

MAX_WATCHES = 1_000_000


class WatchSettings(Settings):
    product: Text | None = None
    products: OneOrMany[Text] | None = Field(None, min_length=1)
    event: Text | None = None
    events: OneOrMany[Text] | None = Field(None, min_length=1)
    feed: OneOrMany[Text] = Field(min_length=1)
    design: Any
    methods: Any
    notify: OneOrMany[Text] | None = None
    """Every notifier, if left out."""
    version: int = Field(1, ge=1, le=10**9)
    settle: Duration | None = None
    period: CalendarUnit = "week"
    filter: CaseFilter = CaseFilter()
    description: str = ""

    @model_validator(mode="after")
    def _names_product_and_event(self) -> Self:
        for key in ("product", "event"):
            one, many = getattr(self, key), getattr(self, f"{key}s")
            if one and many:
                raise SettingError(f"Both `{key}` and `{key}s` are set.", "Keep one.", key=key)
            if not (one or many):
                raise SettingError(f'The key "{key}" is missing.', f"Add `{key}` or `{key}s`.")
            seen: set[str] = set()
            for name in many or ():
                if name_key(name) in seen:
                    raise SettingError(
                        f"{quoted(name)} is listed twice.", "Remove one.", key=f"{key}s"
                    )
                seen.add(name_key(name))
        return self


@dataclass(frozen=True)
class WatchEntry:
    """One key under `watches:`: what its watches share."""

    name: str
    settings: WatchSettings
    design: Design
    methods: dict[str, Method]
    notify: tuple[str, ...]
    node: Node


@dataclass(frozen=True)
class Watch:
    id: str
    product: str
    event: str
    protocol: Protocol
    entry: WatchEntry

    @property
    def design(self) -> Design:
        return self.protocol.design

    @property
    def methods(self) -> dict[str, Method]:
        return self.protocol.methods

    @property
    def version(self) -> int:
        return self.entry.settings.version


@dataclass(frozen=True)
class Surroundings:
    """The rest of the config, as far as a watch refers to it."""

    feeds: Mapping[str, FeedConfig]
    notifiers: Mapping[str, NotifierConfig]
    definitions: Definitions


def read_entry(name: str, node: Node, defaults: Node, around: Surroundings) -> WatchEntry:
    own = node.items(f"The watch {name}")
    check_keys(defaults, keys_of(WatchSettings), "`defaults`")
    replaced = {"product": "products", "products": "product", "event": "events", "events": "event"}
    inherited = {k: v for k, v in defaults.items("").items() if replaced.get(k) not in own}
    node = node.having(inherited | own)
    settings = validate(node, WatchSettings)
    check_names(node.at("feed"), around.feeds, "feed")
    check_names(node.at("notify"), around.notifiers, "notifier")

    design = _typed(node.at("design"), DESIGNS, "design")
    _check_feeds(node, settings, design, around.feeds)
    methods = {}
    for key, block in node.at("methods").items("`methods`").items():
        if key == "type" and isinstance(block.value, str):
            raise block.error("A method needs a name.", "Write `primary: {type: ...}`.")
        methods[key] = _typed(block, METHODS, "method")
        try:
            methods[key].check(design)
        except InputError as error:
            raise locate(error, block) from None
    if not methods:
        raise node.at("methods").error(
            "The watch has no method.", "Add one, such as `primary: {type: maxsprt, horizon: 100}`."
        )
    notify = tuple(around.notifiers if settings.notify is None else dict.fromkeys(settings.notify))
    return WatchEntry(name, settings, design, methods, notify, node)


def expand(entry: WatchEntry, around: Surroundings) -> Iterator[Watch]:
    settings = entry.settings
    products = settings.products or (settings.product or "",)
    events = settings.events or (settings.event or "",)
    if len(products) * len(events) > MAX_WATCHES:
        raise entry.node.error(f"This makes over {MAX_WATCHES:,} watches.", "Shorten the lists.")
    feeds = tuple(dict.fromkeys(settings.feed))
    terms = {name: around.definitions.terms(name) for name in (*products, *events)}
    shared = Protocol(
        product=terms[products[0]],
        event=terms[events[0]],
        feeds=tuple(sorted(feeds)),
        records=_records(settings, around.feeds),
        cumulative=tuple(sorted(f for f in feeds if around.feeds[f].settings.cumulative)),
        design=entry.design,
        methods={key: m.model_copy(update={"alert": True}) for key, m in entry.methods.items()},
        settle=settings.settle or None,
        period=settings.period,
        filter=settings.filter,
    )
    listed = settings.products or settings.events
    for product, event in pairs(products, events):
        protocol = shared.model_copy(update={"product": terms[product], "event": terms[event]})
        watch_id = f"{entry.name}/{product}/{event}" if listed else entry.name
        yield Watch(watch_id, product, event, protocol, entry)


def check_names(node: Node, known: Mapping[str, object], what: str) -> None:
    """Refuse a name, or a list of names, that the config does not define."""
    if node.value is not None:
        for name in node.value if isinstance(node.value, list) else [node]:
            choose(name, known, what)


def _typed(node: Node, types: Mapping[str, type[S]], what: str) -> S:
    if isinstance(node.value, str):  # `design: controls` is short for {type: controls}
        node = node.having({"type": node})
    node.items(f"A {what}")
    return validate(node, choose(node.at("type"), types, f"{what} type"))


def _records(
    settings: WatchSettings, feeds: Mapping[str, FeedConfig]
) -> Literal["counts", "cases"]:
    return "counts" if any(feeds[f].format.kind == "counts" for f in settings.feed) else "cases"


def _check_feeds(
    node: Node, settings: WatchSettings, design: Design, feeds: Mapping[str, FeedConfig]
) -> None:
    kinds = {feeds[name].format.kind for name in settings.feed}
    if "counts" not in kinds:
        try:
            design.check_case_feeds(kinds)
        except InputError as error:
            raise locate(error, node.at("design")) from None
        return
    if len(kinds) > 1:
        raise node.at("feed").error(
            "These feeds mix count rows with other records, which could count a case twice.",
            "Give each kind its own watch.",
        )
    if not isinstance(design, CountDesign):
        raise node.at("design").error(
            f"The design {design.type} needs case reports, and this feed has count rows.",
            "Set the feed's `format`, or `records: cases`, or choose another design.",
        )
    try:
        design.check_count_feeds()
    except InputError as error:
        raise locate(error, node.at("design")) from None
    if settings.filter != CaseFilter():
        raise node.at("filter").error(
            "A filter needs case reports, and this feed has count rows.",
            "Choose rows with the feed's `where` instead.",
        )
