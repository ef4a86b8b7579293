"""Blind spots of every watch on a feed: it is gone, fails, has fallen silent, or leaves data."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from monitor.config import FeedConfig
from monitor.errors import quoted
from monitor.plugin import Feed
from monitor.service.alerting import notices
from monitor.service.coverage.causes import AT_ONCE, Cause, ServiceView
from monitor.stats.rhythm import REMEMBERED, longest_pause
from monitor.store import feeds, rhythms
from monitor.store.feeds import FeedState

SHORTEST_SILENCE = 7  # days, which no holiday lasts
UNLEARNT_SILENCE = 120  # days after a first delivery, which may be of a quarter
DAYS = {"week": 7, "month": 31, "quarter": 92}
LONGEST_WAIT, MOST_POLLS = timedelta(hours=1), 120


def find(view: ServiceView) -> Iterator[Cause]:
    for name in view.active.feeds:
        if feed := view.config.feeds.get(name):
            state = view.feeds.get(name) or FeedState(name, view.now)
            for search in _announced, _silence, _leftovers:
                yield from search(view, feed, state)
        else:
            reason = (
                f"The feed {quoted(name)} is not in the config, so nothing new can come from it. "
                "Put it back under that name, or raise the `version` of its watches."
            )
            yield Cause("no-feed", name, reason, view.on_feed(name), grace=AT_ONCE)


def patience(feed: FeedConfig) -> timedelta:
    """How long a feed may wait for the rest of a delivery."""
    return min(LONGEST_WAIT, MOST_POLLS * (feed.settings.every or LONGEST_WAIT))


def _announced(view: ServiceView, feed: FeedConfig, state: FeedState) -> Iterator[Cause]:
    """Find faults already told to the feed's notifiers, which its watches' may have missed."""

    def found(kind: str, notice: str, reason: str, since: datetime) -> Cause:
        told = notices.about_feed(view.config, notice, feed.name, {}).notifiers
        return Cause(kind, feed.name, reason, view.on_feed(feed.name), "", since, AT_ONCE, told)

    if failing := view.open_troubles("feed.failing").get(feed.name):
        reason = f"The feed {feed.name} cannot be polled. {failing.reason}"
        yield found("feed-failing", failing.type, reason, failing.since)
    if stale := view.open_troubles("feed.stale").get(feed.name):
        yield found("feed-stale", stale.type, stale.reason, state.last_data or state.since)
    for latest in feeds.unmended(view.connection, feed.name, 1):
        if state.last_data is None or latest.at > state.last_data:
            reason = (
                f"The feed {feed.name} has stored nothing since it rejected {quoted(latest.name)}. "
                "`aemonitor status` says why. This ends when it stores something new."
            )
            yield found("rejected", "feed.rejected", reason, latest.at)


def _silence(view: ServiceView, feed: FeedConfig, state: FeedState) -> Iterator[Cause]:
    """Find a feed with no `stale_after` that has been silent for longer than is usual for it."""
    # After downtime, only a poll can show that nothing came.
    seen = state.last_poll if isinstance(feed.source, Feed) else view.now
    if feed.settings.stale_after is not None or seen is None:
        return
    last = next(iter(rhythms.arrivals(view.connection, feed.name, 1)), None)
    days = (seen - (last or state.since)) / timedelta(days=1)
    if days <= SHORTEST_SILENCE:
        return
    if last is None:
        # A spare feed beside a working one may never be used.
        working = {one for one in view.active.feeds if rhythms.arrivals(view.connection, one, 1)}
        watches = [
            analysis.watch
            for analysis in view.active.on_feed(feed.name)
            if working.isdisjoint(analysis.protocol.feeds)
        ]
        what = "'s new data were all voided" if state.last_data else " has never brought data"
        reason = f"The feed {feed.name}{what}. {state.waiting or ''}".strip()
        yield Cause("silent", feed.name, reason, watches, since=state.since)
    elif days > (limit := _longest_silence(view, feed)):
        reason = (
            f"The feed {feed.name} has brought nothing new since {last:%Y-%m-%d}. Going by its "
            f"earlier data, a pause should last at most {limit:.0f} days. Ask its source, or set "
            "`stale_after` if this is normal."
        )
        yield Cause("silent", feed.name, reason, view.on_feed(feed.name), since=last)


def _longest_silence(view: ServiceView, feed: FeedConfig) -> float:
    """The days for which a feed may be silent, going by its past gaps and its kind of period."""
    days = rhythms.arrivals(view.connection, feed.name, REMEMBERED + 1)[::-1]
    gaps = [abs((later.date() - earlier.date()).days) for earlier, later in pairwise(days)]
    periods = (2 * DAYS.get(unit, 1) for unit in rhythms.feed_units(view.connection, feed.name))
    return max(longest_pause(gaps), UNLEARNT_SILENCE / len(days) ** 1.5, SHORTEST_SILENCE, *periods)


def _leftovers(view: ServiceView, feed: FeedConfig, state: FeedState) -> Iterator[Cause]:
    watches = view.on_feed(feed.name)
    for text in state.leftovers.get("held", ()):
        reason = f"The feed {feed.name} is holding data back. {text}"
        yield Cause("waiting", feed.name, reason, watches, text, grace=patience(feed))
    if untaken := state.leftovers.get("untaken"):
        first, *others = untaken
        more = f" and other files, such as {quoted(others[-1], 200)}" if others else ""
        reason = (
            f"No feed reads {quoted(first, 200)}{more}, in the folder of the feed {feed.name}. "
            "Widen its `path`, move what is not its data away, or list that under its `ignore`. "
            "If an upload has broken off, have it made again."
        )
        # The detail is the newest file, so that one which is never cleared does not hide the next.
        yield Cause("untaken", feed.name, reason, watches, first)
