"""Who is told of what, and telling them of each trouble once."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote, urlencode

import structlog
from sqlalchemy import Connection

from monitor.config import Config, NotifierConfig
from monitor.plugin import Feed
from monitor.service.runtime import Runtime
from monitor.store import outbox, troubles
from monitor.store.outbox import NewAlert

log = structlog.get_logger()

_OPERATIONAL = (
    "watch.blind",
    "watch.failing",
    "watch.refused",
    "watch.recovered",
    "screen.full",
    "design.biased",
)


def taking(config: Config, kind: str, names: Iterable[str] | None = None) -> list[str]:
    """The notifiers, among `names` or else all, whose `types` allow this type of alert."""
    chosen = config.notifiers if names is None else dict.fromkeys(names)
    return [name for name in chosen if config.notifiers[name].takes(kind)]


def recipients(notifier: NotifierConfig | None) -> list[str]:
    try:
        return list(notifier.channel.recipients()) if notifier else []
    except Exception:  # a faulty plugin must not keep an alert from the others
        return []


def last_resort(config: Config) -> list[str]:
    """Who is told of lost surveillance if no notifier takes that: the people who get signals."""
    known = config.notifiers
    return [name for name in taking(config, "signal.raised") if known[name].channel.for_people]


def _with_specialists(config: Config, kind: str, names: Iterable[str] | None) -> list[str]:
    """The named notifiers that take this type, plus any other that lists it under `types`."""
    asking = [name for name, one in config.notifiers.items() if kind in (one.settings.types or ())]
    return taking(config, kind, None if names is None else [*names, *asking])


def watch_url(config: Config, watch: str, **pair: str) -> str:
    query = urlencode({"id": watch, **pair}, quote_via=quote, errors="replace")
    return f"{config.settings.http.url}/watch?{query}"


def about_service(config: Config, kind: str, subject: str, data: Mapping[str, Any]) -> NewAlert:
    """A notice to every notifier that takes its type."""
    return NewAlert(kind, subject, data, taking(config, kind))


def about_watch(
    config: Config, kind: str, entry: str, watch: str, data: Mapping[str, Any]
) -> NewAlert:
    """An alert to the watch's notifiers. Its findings go to nobody else."""
    names = config.entries[entry].notify if entry in config.entries else None
    route = _with_specialists if kind in _OPERATIONAL else taking
    return NewAlert(kind, f"watch:{watch}", {"watch": watch, **data}, route(config, kind, names))


def about_feed(config: Config, kind: str, feed: str, data: Mapping[str, Any]) -> NewAlert:
    """A notice to the feed's own notifiers, or else those of its watches, or else all."""
    names: Iterable[str] | None = config.feeds[feed].settings.notify
    if names is None:
        entries = [entry for entry in config.entries.values() if feed in entry.settings.feed]
        names = [name for entry in entries for name in entry.notify] or None
    notifiers = _with_specialists(config, kind, names)
    return NewAlert(kind, f"feed:{feed}", {"feed": feed, **data}, notifiers)


def send(runtime: Runtime, connection: Connection, *alerts: NewAlert) -> list[str]:
    for alert in alerts:
        if not alert.notifiers:
            log.warning("no notifier takes this alert", type=alert.type, subject=alert.subject)
    return outbox.post(connection, runtime.now(), alerts)


def announce(runtime: Runtime, connection: Connection, alert: NewAlert) -> None:
    """Send a notice with a `reason`, unless that trouble is open already."""
    reason = alert.data["reason"]
    if troubles.begin(connection, runtime.now(), alert.type, alert.subject, reason):
        log.error(alert.type, subject=alert.subject, reason=reason)
        send(runtime, connection, alert)


def feed_recovered(runtime: Runtime, connection: Connection, feed: str, kind: str) -> None:
    """End a feed's trouble of type `feed.failing` or `feed.stale`, if it has one."""
    if trouble := troubles.end(connection, kind, f"feed:{feed}"):
        data = {"after": kind, "since": trouble.since.isoformat()}
        send(runtime, connection, about_feed(runtime.config, "feed.recovered", feed, data))


def end_moot_troubles(config: Config, connection: Connection) -> None:
    """On adopting a config, end the troubles that it mends or no longer has a subject for."""
    for trouble in troubles.open_ones(connection):
        name = trouble.subject.partition(":")[2]
        feed = config.feeds.get(name)
        moot = {
            "config.rejected": trouble.subject == "config",
            "delivery.failing": name not in config.notifiers,
            "feed.failing": feed is None or not isinstance(feed.source, Feed),
            "feed.stale": feed is None or feed.settings.stale_after is None,
        }
        if moot.get(trouble.type):
            troubles.end(connection, trouble.type, trouble.subject)


def failure_is_unheard(runtime: Runtime) -> bool:
    """Whether a notifier fails with no other to say so. Only a missing heartbeat can then tell."""
    config, heartbeat = runtime.config, runtime.config.settings.heartbeat
    if heartbeat is None:
        return False
    with runtime.database.read() as connection:
        open_ones = troubles.open_ones(connection, "delivery.failing")
    failing = {trouble.subject.removeprefix("notifier:") for trouble in open_ones}
    # If the heartbeat's own notifier fails, that shows anyway, and it needs heartbeats to recover.
    silent = failing - set(taking(config, "heartbeat", heartbeat.notify))
    return bool(silent) and failing.issuperset(taking(config, "delivery.failing"))
