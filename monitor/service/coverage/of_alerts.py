"""Blind spots between a signal and a person."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from monitor.config import Config
from monitor.service.alerting import notices
from monitor.service.alerting.reminding import ESCALATED, REMINDER
from monitor.service.analysis.findings import is_alerting
from monitor.service.coverage.causes import AT_ONCE, NEVER, Cause, ServiceView
from monitor.store import coverage, outbox
from monitor.store.outbox import DELIVERED, FAILED, PENDING, Delivery

RAISED, EXCESS = "signal.raised", "watch.excess"
_ONCE_ONLY = {EXCESS: "a large excess in the watch", "scan.raised": "new signals of the scan"}
_RESEND = "`aemonitor alerts CONFIG --resend {}`"
ON_ITS_WAY = timedelta(hours=1)
NEWLY_LOGGED, _LOG = timedelta(days=7), "log"


def find(view: ServiceView) -> Iterator[Cause]:
    yield from _notifiers(view)
    yield from _unheard(view)
    muted = [
        analysis.watch
        for analysis in view.active.analyses.values()
        if analysis.protocol.methods
        and not any(is_alerting(view.config, analysis, key) for key in analysis.protocol.methods)
    ]
    yield Cause(coverage.MUTED, "", "None of its methods alerts.", muted, grace=NEVER)


def _notifiers(view: ServiceView) -> Iterator[Cause]:
    config, by_entry = view.config, defaultdict(list)
    for analysis in view.active.analyses.values():
        by_entry[analysis.entry].append(analysis.watch)
    failing, logged = view.open_troubles("delivery.failing"), []
    for entry, watches in by_entry.items():
        kind = "scan.raised" if entry in config.scans else RAISED
        names = _for_people(config, notices.about_watch(config, kind, entry, "", {}).notifiers)
        if names and all(config.notifiers[name].channel.is_log for name in names):
            logged += watches
        if not names:
            reason = (
                f"No notifier takes the signals. Name one under the watch's `notify` that has "
                f"{RAISED} among its `types`, or has no `types`."
            )
            yield Cause("no-notifier", "", reason, watches, grace=AT_ONCE)
        elif failing.keys() >= set(names):
            reason = f"Alerts are not reaching {' or '.join(names)}, and signals go nowhere else."
            since = max(failing[name].since for name in names)
            yield Cause("notifier-failing", "", reason, watches, "", since, AT_ONCE, None)
        elif not _for_people(config, notices.about_watch(config, EXCESS, entry, "", {}).notifiers):
            reason = f"Only the guard is left, and no notifier has {EXCESS} among its `types`."
            if guarded := sorted(coverage.guarded(view.connection, watches)):
                yield Cause("no-notifier", "", reason, guarded, EXCESS, grace=AT_ONCE)
    yield Cause(coverage.LOGGED, "", "It tells only the log.", logged, grace=NEVER)
    reason = (
        "Signals used to go to a person, and now go only to the log. Put the notifier back. "
        f"If this is meant, it lapses after {NEWLY_LOGGED.days} days."
    )
    yield Cause("no-notifier", "", reason, _newly_logged(view, logged), _LOG, grace=AT_ONCE)


def _newly_logged(view: ServiceView, watches: Sequence[str]) -> list[str]:
    """Of watches that tell only the log, the ones that lately had another notifier."""
    found, new = [], []
    for watch in watches:
        if spot := view.stored.get((watch, "no-notifier", _LOG)):
            found += [watch] if view.now - spot.since < NEWLY_LOGGED else []
        elif (watch, coverage.LOGGED, "") not in view.stored:
            new += [] if (watch, "no-notifier", "") in view.stored else [watch]
    if new and view.surveyed_at:
        found += coverage.started_before(view.connection, new, view.surveyed_at)
    return found


def _unheard(view: ServiceView) -> Iterator[Cause]:
    waiting = coverage.unacknowledged(view.connection)
    subjects, kinds = {f"watch:{watch}" for _, watch, _ in waiting}, (RAISED, REMINDER, ESCALATED)
    sent = defaultdict(list)
    for one in outbox.listed(view.connection, subject=subjects, type=kinds):
        sent[one.data.get("signal")].append(one)
    for signal, watch, raised_at in waiting:
        own, remedy = sent.get(signal, []), "Review it on the dashboard"
        if alert := next((one.alert for one in own if one.type == RAISED), None):
            remedy += f", or send it again with {_RESEND.format(alert)}"
        if (grace := _grace(view, own, raised_at)) is not None:
            reason = f"Signal {signal}, of the watch {watch}, has reached nobody. {remedy}."
            yield Cause("unheard", "", reason, [watch], str(signal), raised_at, grace)
    lacking = outbox.listed(view.connection, type=_ONCE_ONLY, status=(PENDING, FAILED))
    for alert in dict.fromkeys(one.alert for one in lacking):
        own = outbox.listed(view.connection, alert=[alert])
        watch, found_at = own[0].subject.removeprefix("watch:"), own[0].created_at
        if (grace := _grace(view, own, found_at)) is not None:
            reason = (
                f"Word of {_ONCE_ONLY[own[0].type]} {watch} has reached nobody. "
                f"Send it again with {_RESEND.format(alert)}."
            )
            yield Cause("unheard", "", reason, [watch], alert, found_at, grace)


def _grace(view: ServiceView, sent: Sequence[Delivery], since: datetime) -> timedelta | None:
    """How much longer these deliveries have. None if one has arrived, or it is too soon to ask."""
    tried = _for_people(view.config, [one.notifier for one in sent])
    own = [one for one in sent if one.notifier in tried]
    pending = [one for one in own if one.status == PENDING]
    arrived = any(one.status == DELIVERED or one.reached for one in own)
    if arrived or (pending and view.now - since < ON_ITS_WAY):
        return None
    # A delivery that waited out a downtime is about to be tried.
    return AT_ONCE if all(one.attempts > 1 for one in pending) else ON_ITS_WAY


def _for_people(config: Config, names: Sequence[str]) -> list[str]:
    """These notifiers without the log, unless there is no other among them."""
    known = config.notifiers
    others = [name for name in names if name not in known or not known[name].channel.is_log]
    return others or list(names)
