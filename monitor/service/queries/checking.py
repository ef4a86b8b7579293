"""What is unsound or unwise in a config that is otherwise valid."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from monitor.config import Config
from monitor.config.http import is_loopback
from monitor.config.screens import EVERY
from monitor.config.watches import WatchEntry
from monitor.errors import InputError
from monitor.service.alerting import notices
from monitor.service.families import negative_controls
from monitor.service.logs import describe
from monitor.service.queries import family_status
from monitor.service.queries.false_alarms import Alike, Outlook, alike, outlook
from monitor.service.runtime import Runtime, beside
from monitor.service.scans.scanner import rule_of
from monitor.service.watches import protocols, retiring
from monitor.store.database import DatabaseError
from monitor.wording import scan_certainty

LARGE_SCREEN = 1000  # pairs
NAMED = 3  # of the watches that share a warning
_NUMBER = re.compile(r"\d[\d,]*(\.\d+)?(e-?\d+)?")


@dataclass(frozen=True)
class Check:
    warnings: list[str]
    notes: list[str]
    refused: list[InputError]
    outlook: Outlook


def check(config: Config) -> Check:
    warnings = list(_service_warnings(config))
    groups = alike(config)
    warnings += _once_each(_watch_warnings(config, groups))
    refused, pairs = [], {}
    try:
        with beside(config) as runtime, runtime.database.read() as connection:
            changes = protocols.compare(connection, config)
            screens = family_status.screens(runtime, connection)
            warnings += _running_warnings(config, changes, screens)
            warnings += _once_each(_bias_warnings(runtime, connection))
        refused = list(changes.refused.values())
        refused += [retiring.no_watches(config)] if changes.spared else []
        pairs = {screen["screen"]: screen["pairs"] for screen in screens}
    except DatabaseError as error:
        warnings.append(f"the running watches could not be compared. {describe(error)}")
    expected = outlook(config, groups, pairs)
    notes = [*_once_each(expected.by_watch), *expected.notes]
    for name, scan in config.scans.items():
        notes.append(f"Scan {name}: {scan_certainty(rule_of(scan.watch.protocol).alpha)}")
        if not notices.taking(config, "scan.raised", scan.watch.entry.notify):
            warnings.append(
                f"scan {name}: no notifier takes its signals, so nobody is told of one."
            )
    warnings += (
        f"watch {name}: so many pairs are slow to judge one by one. Under `scans:`, every pair is "
        "tested in seconds, with a false-discovery rate."
        for name, entry in config.entries.items()
        if _is_large_screen(entry, pairs.get(name, 0))
    )
    return Check(warnings, notes, refused, expected)


def _is_large_screen(entry: WatchEntry, started: int) -> bool:
    products, events = entry.settings.names
    is_large = (
        products == events == (EVERY,) or max(started, len(products) * len(events)) >= LARGE_SCREEN
    )
    return is_large and entry.design.needs_margins


def _once_each(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """One line for all the watches of which the same is said, if only with other figures."""
    names, texts = defaultdict(list), defaultdict[str, dict[str, None]](dict)
    shapes: dict[str, str] = {}
    for name, text in remarks:
        shape = shapes.get(text) or shapes.setdefault(text, _NUMBER.sub("", text))
        names[shape].append((name, text))
        texts[shape][text] = None
    lines = []
    for shape, said in names.items():
        (first, text), some = said[0], ", ".join(name for name, _ in said[:NAMED])
        if len(said) > NAMED:
            whose = f" The figures are those of {first}." if len(texts[shape]) > 1 else ""
            lines.append(f"watches {some} and {len(said) - NAMED:,} more: {text}{whose}")
        else:
            lines += (f"watch {name}: {text}" for name, text in said)
    return lines


def _watch_warnings(config: Config, groups: Sequence[Alike]) -> Iterator[tuple[str, str]]:
    for group in groups:
        model = group.entries[0]
        shared = [
            f"method {key}: {text}"
            for key, method in (model.methods.items() if group.examined else ())
            for text in method.warnings(model.design)
        ]
        for entry in group.entries:
            yield from ((entry.name, text) for text in (*shared, *_entry_warnings(config, entry)))


def _entry_warnings(config: Config, entry: WatchEntry) -> Iterator[str]:
    of_counts = any(config.feeds[feed].format.kind == "counts" for feed in entry.settings.feed)
    # The methods speak of the background themselves, and with figures.
    yield from entry.design.caveats("counts" if of_counts else "cases")
    if not any(method.alert for method in entry.methods.values()):
        yield "every method has `alert: false`, so nobody is told of a signal."
    elif not notices.taking(config, "signal.raised", entry.notify):
        yield "no notifier takes its signals, so nobody is told of one."
    if entry.name in config.screens:
        if entry.family is None:
            yield "a screen with no `family` raises more false alarms with every pair that appears."
        if entry.design.background != "concurrent":
            yield "a screen's feed must also send the rows with no cases, or false alarms multiply."


def _service_warnings(config: Config) -> Iterator[str]:
    watched = {name for entry in config.entries.values() for name in entry.settings.feed}
    for name, feed in config.feeds.items():
        if name not in watched:
            yield f"feed {name}: no watch uses it."
        elif feed.settings.stale_after is None:
            yield f"feed {name}: without `stale_after`, nobody is told if its data stop coming."
    joined = {entry.settings.family for entry in config.entries.values()}
    yield from (
        f"family {name}: no watch is in it." for name in config.families if name not in joined
    )
    http = config.settings.http
    if not (is_loopback(http.host) or http.tls or http.proxy):
        yield "http: tokens cross the network in clear text. Set `tls`, or put a proxy in front."


def _running_warnings(
    config: Config, changes: protocols.ConfigChanges, screens: Iterable[Mapping[str, object]]
) -> Iterator[str]:
    if gone := changes.gone:
        yield f"{len(gone):,} running watches will stop, such as {gone[0].watch}."
    for screen in screens:
        if screen["left_out"] and screen["screen"] in config.screens:
            yield f"watch {screen['screen']}: there is no room for {screen['left_out']:,} pairs."


def _bias_warnings(runtime: Runtime, connection: Connection) -> Iterator[tuple[str, str]]:
    """Warn of watches whose controls show bias, and of others with their feeds and design."""
    entries = runtime.config.entries
    for study in negative_controls.studies(runtime, connection):
        if not (concern := study.concern()):
            continue
        yield study.entry, f"the design looks biased. {concern}"
        biased = entries[study.entry]
        for entry in entries.values():
            same_feeds = set(entry.settings.feed) == set(biased.settings.feed)
            telling = (method for method in entry.methods.values() if method.alert)
            exposed = any(method.allowed_error is None for method in telling)
            like = same_feeds and entry.design.type == biased.design.type and entry is not biased
            if like and exposed and not entry.settings.negative_controls:
                yield (
                    entry.name,
                    f"it has the feed and the design of {biased.name}, which look biased.",
                )
