"""Which watches could warn anybody, as last surveyed: for commands, pages, metrics, alerts."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection

from monitor.service.coverage.causes import TITLES, kind_of
from monitor.service.coverage.survey import TIMER
from monitor.store import coverage, overview, timers
from monitor.store.analyses import NO_DATA
from monitor.store.encoding import to_second

OUT_OF_DATE = timedelta(minutes=10)


def in_all(connection: Connection, now: datetime) -> dict[str, Any]:
    """How many watches are `covered`, only `guarded`, or `blind`, and the causes of the last."""
    standings = overview.standing_counts(connection)
    watches = sum(standings.values())
    blind, guarded = coverage.blind_count(connection), coverage.guarded_count(connection)
    timer = timers.get(connection, TIMER)
    counts = {"covered": max(watches - blind - guarded, 0), "guarded": guarded, "blind": blind}
    causes = [
        one | _named(one["cause"]) | {"since": to_second(one["since"])}
        for one in coverage.by_cause(connection)
    ]
    text = _in_words(**counts) if watches else "Nothing is being watched."
    if standings[NO_DATA]:
        text += f" Watches with nothing judged yet: {standings[NO_DATA]:,}."
    if logged := coverage.logged_count(connection):
        text += f" Watches that would tell only the log: {logged:,}."
    if watches and timer is None:
        text = "The service has not yet checked whether its watches could warn you."
    elif timer and now - timer.set_at > OUT_OF_DATE:
        text += f" All this is as of {timer.set_at:%Y-%m-%d %H:%M} UTC, when the service last ran."
    return {
        **counts,
        "causes": causes,
        "checked_at": timer and to_second(timer.set_at),
        "text": text,
    }


def of_watches(connection: Connection, watches: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each watch, its `coverage` in a word, and its `blind_spots`, the oldest first."""
    spots, guarded = defaultdict(list), coverage.guarded(connection, watches)
    for spot in coverage.told(connection, watches):
        shown = {"reason": spot.reason, "since": to_second(spot.since)}
        spots[spot.watch].append(_named(spot.cause) | shown)
    return {
        watch: {
            "coverage": "blind" if spots[watch] else "guarded" if watch in guarded else "covered",
            "blind_spots": spots[watch],
        }
        for watch in watches
    }


def _in_words(covered: int, guarded: int, blind: int) -> str:
    total = covered + guarded + blind

    def some(count: int) -> str:
        if count == total:
            return {1: "the watch", 2: "both watches"}.get(total, f"all {total:,} watches")
        return f"{count:,} of {total:,} watches"

    lead = "If a risk rose today,"
    large = f"only a large excess would be told by {some(guarded)}, with no test left to alert"
    if blind:
        return f"{lead} {some(blind)} might not warn you{f', and {large}' if guarded else ''}."
    return f"{lead} {large}." if guarded else f"{lead} {some(covered)} could warn you."


def _named(cause: str) -> dict[str, str]:
    return {"cause": kind_of(cause), "title": TITLES.get(kind_of(cause), cause)}
