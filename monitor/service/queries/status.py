"""How the watches, feeds and alerts stand."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

from monitor.config import FeedConfig
from monitor.errors import nearest, quoted
from monitor.records.names import alike_names, name_key
from monitor.service.analysis import case_cache, case_view, settling
from monitor.service.analysis.findings import doubts_about
from monitor.service.analysis.state import read_state
from monitor.service.coverage import answer
from monitor.service.queries import family_status
from monitor.service.runtime import Runtime
from monitor.store import analyses, batches, counts, feeds, looks, outbox, overview, scans, troubles
from monitor.store.counts import Series
from monitor.store.encoding import chunks, to_second
from monitor.store.feeds import FeedState
from monitor.wording import counted, moment, scan_result, scan_scope, untested_crossing

LISTED = 50  # unmatched names, or rejections, shown for one feed


def status(runtime: Runtime) -> dict[str, Any]:
    with runtime.database.read() as connection:
        open_ones = troubles.open_ones(connection)
        report = {
            "coverage": answer.in_all(connection, runtime.now()),
            "watches": watches(runtime, connection)[0] + _unstarted(runtime, connection),
            "feeds": feed_states(runtime, connection),
            "alerts": outbox.status_counts(connection),
            "troubles": [one._asdict() | {"since": to_second(one.since)} for one in open_ones],
            "terms": _term_notes(runtime, connection),
            "scans": _scans(runtime, connection),
            **family_status.report(runtime, connection),
        }
    case_cache.save(runtime)
    return report


def _scans(runtime: Runtime, connection: Connection) -> list[dict[str, Any]]:
    """The latest round of each scan that has had one."""
    active = runtime.active(connection)
    scopes = (
        (active.analyses[one].watch, scans.scope(connection, one)) for one in sorted(active.scans)
    )
    return [{"scan": name} | scope for name, scope in scopes if scope]


def _term_notes(runtime: Runtime, connection: Connection) -> list[dict[str, str]]:
    """Terms that never occur in a watch's case reports, or have stopped: each once for a key."""
    running = runtime.active(connection).analyses.values()
    wanted = (analysis for analysis in running if analysis.watch in runtime.config.watches)
    found = case_view.term_notes(runtime, connection, wanted)
    notes = {(analysis.entry, note): None for analysis, note in found}
    return [{"watch": entry, "note": note} for entry, note in notes]


def watches(
    runtime: Runtime, connection: Connection, limit: int | None = None, offset: int = 0
) -> tuple[list[dict[str, Any]], int]:
    """Some watches, each with its last look under every method, and how many there are."""
    rows, total = overview.running(connection, limit, offset)
    latest = looks.latest(connection, [row["analysis"] for row in rows])
    doubts = _doubts(runtime, connection, [row["analysis"] for row in rows])
    covered = answer.of_watches(connection, [row["watch"] for row in rows])
    for row in rows:
        row |= covered[row["watch"]]
        row["doubts"] = doubts.get(row["analysis"], [])
        row["methods"] = {look["method"]: look for look in latest[row["analysis"]]}
    return rows, total


def _doubts(runtime: Runtime, connection: Connection, ids: list[int]) -> dict[int, list[str]]:
    running, moving = runtime.active(connection).analyses, settling.Sources(connection)
    return {
        number: [doubt.text for doubt in doubts_about(moving, running[number].protocol, state)]
        for some in chunks(ids, 500)
        for number, position in analyses.positions(connection, some).items()
        if number in running
        for state in [read_state(position.state)]
    }


def _unstarted(runtime: Runtime, connection: Connection) -> list[dict[str, Any]]:
    """Watches of the config that the service has not seen yet."""
    started = {analysis.watch for analysis in runtime.active(connection).analyses.values()}
    config, blank = (
        runtime.config,
        dict.fromkeys(("analysis", "period", "cases", "expected", "rr", "error")),
    )
    return [
        {"watch": w.id, "version": w.version, "product": w.product, "event": w.event}
        | blank
        | {"standing": analyses.NO_DATA, "looks": 0, "methods": {}, "doubts": []}
        | {"waiting": "The service has not started this watch yet."}
        | {"coverage": "blind", "blind_spots": []}
        for w in (*config.watches.values(), *(scan.watch for scan in config.scans.values()))
        if w.id not in started
    ]


def feed_states(runtime: Runtime, connection: Connection) -> list[dict[str, Any]]:
    states, rejected = feeds.states(connection), feeds.rejection_counts(connection)
    totals = batches.totals_by_feed(connection)
    trouble = {e.subject: e.type for e in troubles.open_ones(connection)}
    found = []
    for name, feed in runtime.config.feeds.items():
        state = states.get(name) or FeedState(name, runtime.now())
        found.append(
            {
                "feed": name,
                "type": feed.settings.type,
                "health": trouble.get(f"feed:{name}", "ok").removeprefix("feed."),
                "last_poll": to_second(state.last_poll),
                "next_poll": to_second(state.next_poll),
                "last_data": to_second(state.last_data),
                "error": state.error,
                "waiting": state.waiting,
                **totals.get(name, {"batches": 0, "records": 0, "set_aside": 0}),
                "rejected": rejected.get(name, 0),
                "rejections": [
                    {"name": one.name, "at": to_second(one.at), "reason": one.message}
                    for one in feeds.unmended(connection, name, LISTED)
                ],
                **_unmatched(runtime, connection, feed),
            }
        )
    return found


def _unmatched(runtime: Runtime, connection: Connection, feed: FeedConfig) -> dict[str, Any]:
    """Count rows that no watch counts, each name with the watched one that it most resembles."""
    runtime.catalogue.refresh(connection)
    active = runtime.active(connection)
    strays = {
        series.id: series
        for series in runtime.catalogue.all()
        if series.feed == feed.name and series.event_key and not active.watching(series)
    }
    rows = counts.row_counts(connection, strays)
    most = sorted(rows, key=lambda number: -rows[number])[:LISTED]
    watched = {
        f"{one.product} {one.event}": {
            "watch": one.watch,
            "product": one.product,
            "event": one.event,
        }
        for one in (active.on_feed(feed.name) or active.analyses.values() if most else ())
    }
    keys = {name: name_key(watch["product"]) for name, watch in watched.items()}
    products = set(keys.values())

    def shown(series: Series) -> dict[str, Any]:
        others = set() if series.product_key in products else products
        renamed = {key for key in others if alike_names(key, [series.product_key])}
        alike = [name for name, key in keys.items() if key in renamed]
        closest = nearest(f"{series.product} {series.event}", alike or watched)
        found = {"product": series.product, "event": series.event, "rows": rows[series.id]}
        return found | {"nearest": watched[closest] if closest else None}

    return {"unmatched_rows": sum(rows.values()), "unmatched": [shown(strays[n]) for n in most]}


def notes(report: dict[str, Any]) -> list[str]:
    """What a person should know about a status, in sentences."""
    told = (one for one in report["troubles"] if one["type"] != "watch.blind")
    found = [f"{one['type']} ({one['subject']}): {one['reason']}" for one in told]
    for feed in report["feeds"]:
        found += (f"Feed {feed['feed']}: {text}" for text in _feed_notes(feed))
    found += (
        f"Scan {one['scan']}: {scan_scope(one)} {scan_result(one)}" for one in report["scans"]
    )
    found += (f"Watch {w['watch']}: {w['waiting']}" for w in report["watches"] if w["waiting"])
    found += _watch_notes(report["watches"])
    found += (f"Watch {one['watch']}: {one['note']}" for one in report["terms"])
    return [*found, *family_status.notes(report)]


def _watch_notes(watches: list[dict[str, Any]]) -> Iterable[str]:
    """Each sentence once, however many watches it is said of."""
    said = defaultdict(list)
    for watch in watches:
        crossings = map(untested_crossing, watch["methods"].values())
        blind = (
            f"might not warn you, since {moment(spot['since'])}. {spot['reason']}"
            for spot in watch["blind_spots"]
        )
        for text in (*blind, *filter(None, crossings), *watch["doubts"]):
            said[text].append(watch["watch"])
    for text, (first, *others) in said.items():
        yield f"Watch {first}{f' and {len(others):,} more' if others else ''}: {text}"


def _feed_notes(feed: dict[str, Any]) -> Iterable[str]:
    if feed["waiting"]:
        yield feed["waiting"]
    for rejection in feed["rejections"]:
        yield f"rejected {rejection['reason']}"
    if feed["set_aside"]:
        yield f"{counted(feed['set_aside'], 'row')} set aside; `aemonitor set-aside` lists them."
    for stray in feed["unmatched"]:
        text = f"no watch counts {counted(stray['rows'], 'row')} of {quoted_pair(stray)}."
        yield (
            f"{text} The nearest watched is {quoted_pair(stray['nearest'])}."
            if stray["nearest"]
            else text
        )


def quoted_pair(named: dict[str, Any]) -> str:
    return f"{quoted(named['product'])} with {quoted(named['event'])}"
