"""What is unsound or unwise in a config that is otherwise valid."""

from collections.abc import Iterator
from dataclasses import dataclass

from monitor.config import Config
from monitor.config.http import is_loopback
from monitor.config.watches import WatchEntry
from monitor.errors import InputError
from monitor.service import notices, protocols
from monitor.service.caveats import BY_DESIGN, SPONTANEOUS
from monitor.service.logs import describe
from monitor.service.runtime import beside
from monitor.store.database import DatabaseError


@dataclass(frozen=True)
class Check:
    warnings: list[str]
    notes: list[str]
    refused: list[InputError]


def check(config: Config) -> Check:
    warnings = list(_service_warnings(config))
    for entry in config.entries.values():
        warnings += (f"watch {entry.name}: {text}" for text in _watch_warnings(config, entry))
    try:
        with beside(config) as runtime, runtime.database.read() as connection:
            changes = protocols.compare(connection, config.watches)
    except DatabaseError as error:
        warnings.append(f"the running watches could not be compared. {describe(error)}")
        return Check(warnings, [], [])
    gone = [row.watch for row in changes.retire if row.watch not in config.watches]
    if gone:
        warnings.append(f"{len(gone):,} running watches will stop, such as {gone[0]}.")
    return Check(warnings, [], list(changes.refused.values()))


def _watch_warnings(config: Config, entry: WatchEntry) -> Iterator[str]:
    for key, method in entry.methods.items():
        yield from (f"method {key}: {text}" for text in method.warnings(entry.design))
    alerting = sum(method.alert for method in entry.methods.values())
    if entry.design.type in ("controls", "reports"):  # the methods speak for the others
        yield SPONTANEOUS if entry.design.type == "reports" else BY_DESIGN["controls"]
    if not alerting:
        yield "every method has `alert: false`, so nobody is told of a signal."
    elif not notices.taking(config, "signal.raised", entry.notify):
        yield "no notifier takes its signals, so nobody is told of one."


def _service_warnings(config: Config) -> Iterator[str]:
    watched = {name for entry in config.entries.values() for name in entry.settings.feed}
    for name, feed in config.feeds.items():
        if name not in watched:
            yield f"feed {name}: no watch uses it."
        elif feed.settings.stale_after is None:
            yield f"feed {name}: without `stale_after`, nobody is told if its data stop coming."
    http = config.settings.http
    if not (is_loopback(http.host) or http.tls or http.proxy):
        yield "http: tokens cross the network in clear text. Set `tls`, or put a proxy in front."
