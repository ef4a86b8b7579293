"""`watches:`, with `defaults:` inherited and lists of products and events expanded."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product as pairs
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from monitor.config.channels import FeedConfig, NotifierConfig
from monitor.config.definitions import Definitions
from monitor.config.discretion import unexpected
from monitor.config.families import Family, Membership, at_share, join
from monitor.config.filters import with_strata
from monitor.config.nodes import Node
from monitor.config.protocol import Protocol
from monitor.config.screens import ANY_NAME, EVERY, NegativeControls, Screen
from monitor.config.validation import check_keys, choose, keys_of, locate, validate
from monitor.designs import DESIGNS, Design
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.shared.terms import Terms
from monitor.errors import InputError, SettingError, quoted, shown
from monitor.methods.installed import is_usable, method_types
from monitor.methods.shared.method import Method
from monitor.records.names import name_key
from monitor.records.periods import CalendarUnit
from monitor.settings import Duration, OneOrMany, Positive, Settings, Text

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
    family: Text | None = None
    weight: Positive = 1.0
    """Each of these watches gets this part of the family's capacity."""
    negative_controls: bool | OneOrMany[NegativeControls] = False
    min_reports: int = Field(1, ge=1)
    """In a screen of case reports, the reports that a product or an event needs to enter it."""

    @property
    def names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The products and the events, whether one or many were given."""
        return self.products or (self.product or "",), self.events or (self.event or "",)

    @property
    def is_screen(self) -> bool:
        return (EVERY,) in (self.products, self.events)

    @model_validator(mode="after")
    def _names_product_and_event(self) -> Self:
        for key in ("product", "event"):
            one, many = getattr(self, key), getattr(self, f"{key}s")
            if one and many:
                raise SettingError(f"Both `{key}` and `{key}s` are set.", "Keep one.", key=key)
            if not (one or many):
                raise SettingError(f'The key "{key}" is missing.', f"Add `{key}` or `{key}s`.")
            if one == EVERY or (many and len(many) > 1 and EVERY in many):
                raise SettingError(
                    f'"{EVERY}" stands for every {key} that appears.',
                    f'Write `{key}s: "{EVERY}"`, with no other name.',
                    key=key if one else f"{key}s",
                )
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
    family: Membership | None = None

    def is_control(self, product: str, event: str) -> bool:
        """Whether one of its pairs is known to be unrelated."""
        marked = self.settings.negative_controls
        return marked if isinstance(marked, bool) else any(m.covers(product, event) for m in marked)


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
    families: Mapping[str, Family] = field(default_factory=dict)
    stored_methods: Callable[[str], Mapping[str, Method]] = lambda entry: {}
    """The methods that a key under `watches:` has been running with."""
    rules: dict[str, "_Rules"] = field(default_factory=dict)
    """A cache of the designs and methods read so far: thousands of watches may be written alike."""


_Rules = tuple[Design, dict[str, Method], Membership | None]


def read_entry(name: str, node: Node, defaults: Node, around: Surroundings) -> WatchEntry:
    own = node.items(f"The watch {shown(name)}")
    check_keys(defaults, keys_of(WatchSettings), "`defaults`")
    replaced = {"product": "products", "products": "product", "event": "events", "events": "event"}
    inherited = {k: v for k, v in defaults.items("").items() if replaced.get(k) not in own}
    node = node.having(inherited | own)
    if (filter := node.get("filter")) and isinstance(filter.value, dict):
        node = node.having(inherited | own | {"filter": with_strata(filter, node, around.feeds)})
    settings = validate(node, WatchSettings)
    check_names(node.at("feed"), around.feeds, "feed")
    check_names(node.at("notify"), around.notifiers, "notifier")
    check_names(node.at("family"), around.families, "family")
    if "weight" in own and settings.family is None:
        raise node.at("weight").error("A weight needs a family.", "Add `family`, or remove it.")

    key = json.dumps([settings.design, settings.methods, settings.family, settings.weight])
    if key not in around.rules:
        around.rules[key] = _read_rules(name, node, settings, around)
    design, methods, membership = around.rules[key]
    _check_feeds(node, settings, design, around.feeds)
    _check_screen(node, settings, design, around.feeds)
    if not isinstance(settings.negative_controls, bool):
        for controls in settings.negative_controls:
            controls.check_among(node.at("negative_controls"), *settings.names)
    notify = tuple(around.notifiers if settings.notify is None else dict.fromkeys(settings.notify))
    return WatchEntry(name, settings, design, methods, notify, node, membership)


def _read_rules(name: str, node: Node, settings: WatchSettings, around: Surroundings) -> _Rules:
    design = _typed(node.at("design"), DESIGNS, "design")
    methods = {}
    for key, block in node.at("methods").items("`methods`").items():
        if key == "type" and isinstance(block.value, str):
            raise block.error("A method needs a name.", "Write `primary: {type: ...}`.")
        methods[key] = _read_method(name, key, block, around)
        try:
            methods[key].check(design)
        except InputError as error:
            raise locate(error, block) from None
        if methods[key].is_plugin():
            _try_wording(block, methods[key], design)
    if not methods:
        raise node.at("methods").error(
            "The watch has no method.", "Add one, such as `primary: {type: maxsprt, horizon: 100}`."
        )
    if settings.family is None:
        return design, methods, None
    family = around.families[settings.family]
    membership = join(node, settings.family, family, settings.weight, methods)
    for key in membership.methods:
        methods[key] = at_share(node.at("methods").at(key), methods[key], design, membership)
    return design, methods, membership


def _try_wording(block: Node, method: Method, design: Design) -> None:
    """A fault in a plugin's words would otherwise show only when a signal has to be stored."""
    try:
        " ".join([method.describe(design), *method.caveats(design)])
    except Exception as error:
        cause = f"The method's plugin fails in `describe` or `caveats`: {unexpected(error)}."
        raise block.error(cause, "Tell its author.") from None


def _read_method(entry: str, key: str, block: Node, around: Surroundings) -> Method:
    """Read a method. If its plugin has gone, keep it as stored, so that no other watch stops."""
    given = block.plain()
    given = given if isinstance(given, dict) else {"type": given}
    if not is_usable(given.get("type")):
        stored = around.stored_methods(entry).get(key)
        if stored and stored.type == given.get("type"):
            return stored.model_validate(stored.model_dump() | {"alert": given.get("alert", True)})
    return _typed(block, method_types(given), "method")


def expand(entry: WatchEntry, around: Surroundings) -> Iterator[Watch]:
    settings = entry.settings
    products, events = settings.names
    if len(products) * len(events) > MAX_WATCHES:
        raise entry.node.error(f"This makes over {MAX_WATCHES:,} watches.", "Shorten the lists.")
    terms = {name: around.definitions.terms(name) for name in (*products, *events)}
    shared = _protocol(entry, around, terms[products[0]], terms[events[0]])
    if not (settings.products or settings.events):
        yield Watch(entry.name, products[0], events[0], shared, entry)
        return
    for product, event in pairs(products, events):
        protocol = shared.model_copy(update={"product": terms[product], "event": terms[event]})
        yield Watch(f"{entry.name}/{product}/{event}", product, event, protocol, entry)


def screen_of(entry: WatchEntry, around: Surroundings) -> Screen:
    def listed(names: tuple[str, ...]) -> dict[str, Terms] | None:
        return None if EVERY in names else {name: around.definitions.terms(name) for name in names}

    settings = entry.settings
    products, events = map(listed, settings.names)
    return Screen(
        name=entry.name,
        version=settings.version,
        protocol=_protocol(entry, around, ANY_NAME, ANY_NAME),
        products=products,
        events=events,
        min_reports=settings.min_reports,
    )


def _protocol(entry: WatchEntry, around: Surroundings, product: Terms, event: Terms) -> Protocol:
    settings, feeds = entry.settings, sorted(set(entry.settings.feed))
    records = _records(settings, around.feeds)
    exposure = tuple(feed for feed in feeds if around.feeds[feed].format.kind == "exposure")
    return Protocol(
        product=product,
        event=event,
        feeds=tuple(feeds),
        records=records,
        exposure=exposure if records == "counts" else (),
        cumulative=tuple(f for f in feeds if around.feeds[f].settings.cumulative),
        design=entry.design,
        methods={
            key: method if method.alert else method.model_copy(update={"alert": True})
            for key, method in entry.methods.items()
        },
        settle=settings.settle or None,
        period=settings.period,
        filter=settings.filter,
        family=entry.family,
    )


def check_names(node: Node, known: Mapping[str, object], what: str) -> None:
    """Refuse a name, or a list of names, that the config does not define."""
    if node.value is not None:
        for name in node.value if isinstance(node.value, list) else [node]:
            choose(name, known, what, from_config=True)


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
    if "cases" in kinds:
        raise node.at("feed").error(
            "These feeds mix count rows with case reports, which could count a case twice.",
            "Give each kind its own watch.",
        )
    try:
        design.check_count_feeds(with_exposure="exposure" in kinds)
    except InputError as error:
        raise locate(error, node.at("design")) from None
    if settings.period != "week":
        raise node.at("period").error(
            "`period` groups case reports, and this feed has count rows.",
            "Remove it: the rows give their own periods.",
        )
    if settings.filter != CaseFilter():
        raise node.at("filter").error(
            "A filter needs case reports, and this feed has count rows.",
            "Choose rows with the feed's `where` instead.",
        )


def _check_screen(
    node: Node, settings: WatchSettings, design: Design, feeds: Mapping[str, FeedConfig]
) -> None:
    of_cases = settings.is_screen and _records(settings, feeds) == "cases"
    if of_cases and design.background != "concurrent":
        raise node.at("design").error(
            "A screen of case reports would watch only the names that have had a case, which "
            f"biases the design {design.type}.",
            "Use the design reports or controls, or list the products and events.",
        )
    if settings.min_reports > 1 and not of_cases:
        raise node.at("min_reports").error("This is for a screen of case reports.", "Remove it.")
