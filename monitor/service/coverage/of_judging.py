"""Blind spots that judging has found in the data, and judging that fails or falls behind."""

from collections.abc import Iterator
from datetime import timedelta

from monitor.service.active import Analysis
from monitor.service.coverage.causes import AT_ONCE, Cause, ServiceView
from monitor.store import coverage

BEHIND = timedelta(minutes=15)
"""Data are late after this, and the service then has as long again, as it needs after downtime."""


def find(view: ServiceView) -> Iterator[Cause]:
    running = view.active.analyses
    for number, spots in coverage.found_in_judging(view.connection).items():
        if analysis := running.get(number):
            yield from _in_data(view, analysis, spots)
    for analysis in running.values():
        for key, method in analysis.protocol.methods.items():
            if reason := method.unavailable:
                yield Cause("no-plugin", "", reason, [analysis.watch], key, grace=AT_ONCE)
    for watch, failing in view.open_troubles("watch.failing").items():
        since = failing.since
        yield Cause("watch-failing", "", failing.reason, [watch], "", since, AT_ONCE, None)
    reason = (
        "Stored data have waited over half an hour to be judged. See `/healthz` and the log. "
        "If the service is only busy, this will pass."
    )
    failing_ones = view.open_troubles("watch.failing")
    for number, since in coverage.unjudged_since(view.connection, view.now - BEHIND).items():
        if number in running and running[number].watch not in failing_ones:
            yield Cause("backlog", "", reason, [running[number].watch], "", since, BEHIND)


def _in_data(view: ServiceView, analysis: Analysis, spots: list[list[str]]) -> Iterator[Cause]:
    protocol = analysis.protocol
    for kind, name, text in spots:
        # A screen's products and events come and go, and it takes up a new name by itself.
        if not (kind in ("names", "stopped") and analysis.entry in view.config.screens):
            yield Cause(kind, " ".join(protocol.feeds), text, [analysis.watch], name)
