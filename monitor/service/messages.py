"""An alert's data put into words, as plain text and as HTML."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from monitor.config import NotifierConfig
from monitor.plugin import Alert
from monitor.service.runtime import Runtime
from monitor.service.wording import Message, word
from monitor.store.outbox import Delivery

_TEMPLATES = Environment(
    loader=PackageLoader("monitor.service"), autoescape=True, undefined=StrictUndefined
)

# What a look keeps when it is masked. Nearly every other figure would give its counts away.
_UNMASKED = {
    *("watch", "product", "event", "version", "design", "method", "rule", "look", "period"),
    *("decision", "threshold", "false_alarm", "signal", "status", "raised_at", "caveats", "url"),
}


def compose(runtime: Runtime, notifier: NotifierConfig, delivery: Delivery) -> Alert:
    below = notifier.settings.mask_below
    data = masked(delivery.data, below) if below else delivery.data
    message = word(delivery.type, data)
    return Alert(
        id=delivery.alert,
        type=delivery.type,
        timestamp=delivery.created_at,
        data=data,
        subject=" ".join(message.subject.split()),
        text=as_text(message),
        html=_TEMPLATES.get_template("alert.html").render(message=message),
        reached=delivery.reached,
    )


def masked(data: Any, below: int) -> Any:
    """The data, with the figures of every look that has a count from 1 to `below` - 1 removed."""
    if isinstance(data, list):
        return [masked(item, below) for item in data]
    if not isinstance(data, Mapping):
        return data
    if any(0 < (data.get(count) or 0) < below for count in ("cases", "controls")):
        kept = {key: value if key in _UNMASKED else None for key, value in data.items()}
        return kept | {"masked_below": below}
    return {key: masked(value, below) for key, value in data.items()}


def as_text(message: Message) -> str:
    width = max((len(label) for label, _ in message.facts), default=0)
    facts = "\n".join(f"{label:<{width}}  {value}" for label, value in message.facts)
    items = "\n".join(f"- {item}" for item in message.items)
    blocks = [*message.paragraphs, facts, items, *message.notes, message.url]
    return "\n\n".join(filter(None, blocks)) + "\n"
