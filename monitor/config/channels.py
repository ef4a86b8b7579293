"""Feeds and notifiers: the service's own keys beside those of a plugin."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field

from monitor.config.nodes import Node, UnsetError
from monitor.config.plugins import load_plugin
from monitor.config.schedule import Schedule
from monitor.config.validation import check_keys, keys_of, validate
from monitor.errors import shown
from monitor.plugin import Feed, Format, Notifier, Receiver
from monitor.settings import Duration, OneOrMany, Settings, Text

AlertType = Literal[
    "signal.raised",
    "signal.revised",
    "signal.reminder",
    "signal.escalated",
    "scan.raised",
    "scan.revised",
    "scan.reminder",
    "scan.escalated",
    "watch.ended",
    "watch.restated",
    "watch.excess",
    "watch.blind",
    "watch.retired",
    "watch.failing",
    "watch.refused",
    "watch.recovered",
    "data.suspect",
    "design.biased",
    "screen.full",
    "feed.rejected",
    "feed.failing",
    "feed.stale",
    "feed.recovered",
    "delivery.failing",
    "config.rejected",
    "store.created",
    "service.crashed",
    "summary",
    "heartbeat",
    "test",
]
ALERT_TYPES: tuple[AlertType, ...] = get_args(AlertType)

DEFAULT_DIGEST_ABOVE = 20


class FeedSettings(Schedule):
    type: str
    format: str | None = None
    cumulative: bool = False
    stale_after: Duration | None = None
    failing_after: int = Field(1, ge=1)
    """Polls that must fail in a row before `feed.failing` is sent."""
    stuck_after: Annotated[Duration, Field(gt=timedelta())] | None = None
    """How long a poll may show no progress before it is given up."""
    max_set_aside: float = Field(0.05, ge=0, le=1)
    """The share of a report file's rows that may be set aside before the file is rejected."""
    notify: OneOrMany[Text] | None = None


class NotifierSettings(Settings):
    type: str
    types: OneOrMany[AlertType] | None = None
    digest_above: int | None = Field(None, ge=1)
    mask_below: int | None = Field(None, ge=2)


@dataclass(frozen=True)
class FeedConfig:
    name: str
    settings: FeedSettings
    source: Feed | Receiver
    format: Format


@dataclass(frozen=True)
class NotifierConfig:
    name: str
    settings: NotifierSettings
    channel: Notifier

    def takes(self, alert_type: str) -> bool:
        """Whoever takes a type of alert about signals takes it about a scan's signals too."""
        types = self.settings.types
        return types is None or not {alert_type, alert_type.replace("scan.", "signal.")}.isdisjoint(
            types
        )

    @property
    def digest_above(self) -> int | None:
        """The number of alerts over which they go as one digest. By default, only for people."""
        default = DEFAULT_DIGEST_ABOVE if self.channel.for_people else None
        return self.settings.digest_above or default


def read_feed(name: str, node: Node, secrets: bool) -> FeedConfig:
    node.items(f"The feed {shown(name)}")
    source = load_plugin(node.at("type"), "feed")
    default = Node(source.default_format, node.file, node.line, node.column)
    reader = load_plugin(node.get("format") or default, "format")
    check_keys(node, keys_of(FeedSettings) | keys_of(source) | keys_of(reader), "A feed")
    return FeedConfig(
        name,
        validate(node.only(keys_of(FeedSettings)), FeedSettings),
        _plugin_settings(node, source, secrets),
        validate(node.only(keys_of(reader)), reader),
    )


def read_notifier(name: str, node: Node, secrets: bool) -> NotifierConfig:
    node.items(f"The notifier {shown(name)}")
    channel = load_plugin(node.at("type"), "notifier")
    check_keys(node, keys_of(NotifierSettings) | keys_of(channel), "A notifier")
    return NotifierConfig(
        name,
        validate(node.only(keys_of(NotifierSettings)), NotifierSettings),
        _plugin_settings(node, channel, secrets),
    )


def _plugin_settings(node: Node, plugin: type[BaseModel], secrets: bool) -> Any:
    try:
        return validate(node.only(keys_of(plugin)), plugin)
    except UnsetError:
        if secrets:
            raise
        return plugin.model_construct()  # a reading command never calls it
