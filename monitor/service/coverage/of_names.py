"""Blind spots in the names of a feed's rows: they match nothing, or have drifted."""

from collections.abc import Iterator

from monitor.designs.counts.doubts import FEW
from monitor.errors import quoted
from monitor.records.periods import Period
from monitor.service.active import Analysis
from monitor.service.coverage.causes import Cause
from monitor.service.coverage.feed_rows import LONG, NO_END, SETTLED, FeedRows, pair
from monitor.service.coverage.streams import (
    BY_CHANCE,
    FEWEST_EVENTS,
    SUDDEN,
    events_in,
    moved_since,
)

RENAMED = "If it was renamed, give both names in a definition and raise the watch's `version`."


def unmatched(feed: FeedRows, analysis: Analysis) -> Iterator[Cause]:
    """Report a watch whose names match no series in any of its feeds of this kind."""
    has_product = any(map(analysis.protocol.product.matches, feed.products))
    what = "event" if has_product else "product"
    hint = instead(feed, analysis)
    if not (hint or _would_have_sent(feed, has_product)):
        return
    lacking = quoted(analysis.event) + f" for {quoted(analysis.product)}"
    lacking = lacking if has_product else quoted(analysis.product)
    reason = (
        f"The feed {feed.feed} has no row with the {what} {lacking}.{hint} Correct the name "
        "in the config or at the source. If there has only been nothing to count, send zeros."
    )
    kind = "denominator" if feed.exposure else "names"
    yield Cause(kind, feed.feed, reason, [analysis.watch], f"no {what}")


def instead(feed: FeedRows, analysis: Analysis) -> str:
    """A sentence about rows that may have been meant for this watch, or else nothing."""
    stray = next(feed.lookalikes(analysis.protocol), None)
    return f" It has rows of {pair(stray)}, which no watch counts." if stray else ""


def _would_have_sent(feed: FeedRows, has_product: bool) -> bool:
    """Whether a missing row is suspect: a feed that omits zeros has none for a rare event."""
    clock = feed.clock
    if feed.exposure or clock.sends_zeros:
        return True
    is_sparse = min(tick.fewest for tick in clock.ticks) <= FEW
    return len(clock.ticks) >= SETTLED and not (has_product and is_sparse)


def drifted(feed: FeedRows, analysis: Analysis) -> Iterator[Cause]:
    """Find events that have moved to a similar name, while the old name's rows go on."""
    own = feed.owners[analysis.id]
    if feed.exposure or not own:
        return
    respelt, newest = set(feed.lookalikes(analysis.protocol)), feed.clock.ordinals[-1]
    for stray in feed.lookalikes(analysis.protocol, wider=True):
        # A longer form of an event's name may be another event, so only its latest rows count.
        theirs = feed.rows([stray], -NO_END if stray in respelt else newest, LONG)
        begun = min((row.ordinal for row in theirs if row.events), default=None)
        if begun is None:
            continue
        ours = feed.rows(own, begun) if stray in respelt else feed.rows(own, newest, LONG)
        since = moved_since(ours, theirs, BY_CHANCE / 10 if stray in respelt else SUDDEN)
        # A rare event has too few of its own to tell by, but the new name may have enough.
        if since is None and stray in respelt and events_in(theirs) >= FEWEST_EVENTS:
            is_later = min(row.batch for row in theirs) > own[0].first_batch
            is_new = is_later or any(row.ordinal < begun for row in ours)
            is_empty = not any(row.events for row in ours if row.ordinal >= begun)
            since = begun if is_new and is_empty else None
        if since is not None:
            reason = (
                f"From period {Period(feed.unit, since)} the feed {feed.feed} has had more events "
                f"of {pair(stray)}, which no watch counts, and fewer of {pair(own[0])}. {RENAMED}"
                " If the two are not the same, give the other a watch of its own."
            )
            yield Cause("stopped", feed.feed, reason, [analysis.watch], "rows")
            return
