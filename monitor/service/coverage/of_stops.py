"""Blind spots in a feed's rows that stop coming, or that turn to zeros."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter

from monitor.designs.shared.calendar import days_of
from monitor.errors import quoted
from monitor.records.periods import Period
from monitor.service.active import Analysis
from monitor.service.coverage import of_names
from monitor.service.coverage.causes import Cause
from monitor.service.coverage.feed_rows import LATEST, NO_END, SETTLED, FeedRows, Streams, pair
from monitor.service.coverage.streams import StreamRow, zeros_since
from monitor.stats.rhythm import is_off_season
from monitor.store import rhythms
from monitor.store.counts import Series

_LAPSES = f"this lapses after about {LATEST} periods"
_place = attrgetter("ordinal", "batch")


class Stops:
    """Asks the store once which of a feed's series are in doubt, and then reads only those."""

    def __init__(self, feed: FeedRows) -> None:
        self.feed = feed

    def stopped(self, analysis: Analysis, exposure: Sequence[FeedRows]) -> Iterator[Cause]:
        """Find rows that have stopped coming: all of a watch's, or one term's or stratum's."""
        feed, own = self.feed, self.feed.owners[analysis.id]
        behind = {key: rows for one in own for key, rows in self._lagging.get(one.id, {}).items()}
        stopped = {
            key: rows[-1]
            for key, rows in behind.items()
            if not rows[-1].closes and feed.clock.has_stopped(rows, feed.exposure)
            if not any(
                one.is_zero_from(analysis, key[1], days_of(Period(feed.unit, rows[-1].ordinal))[0])
                for one in exposure
            )
        }
        if not stopped:
            return
        last, latest = max(feed.last[one.id] for one in own), max(stopped.values(), key=_place)
        if latest.ordinal == last and all(one.id in self._lagging for one in own):
            yield from self._all_stopped(analysis, latest)
            return
        for (number, stratum), row in stopped.items():
            if self._is_lately(row.ordinal) and not self._is_replaced(own, row.ordinal):
                goes_on = stratum and feed.last[number] > row.ordinal
                what = f"the stratum {quoted(stratum)}" if goes_on else pair(feed.series[number])
                reason = (
                    f"The feed {feed.feed} has had no row of {what} after period "
                    f"{Period(feed.unit, row.ordinal)}, while others go on. Send the missing rows. "
                    f"If it is out of use, {_LAPSES}."
                )
                detail = f"{number} {stratum}" if goes_on else str(number)
                yield self._cause(analysis, reason, detail, row)

    def emptied(self, analysis: Analysis, exposure: Sequence[FeedRows]) -> Iterator[Cause]:
        """Find rows that turn to all zeros. With a denominator left, that is a shortfall."""
        feed, own = self.feed, self.feed.owners[analysis.id]
        if not own or any(one.id not in feed.at_zero for one in own):
            return
        given = (one.rows(one.owners[analysis.id], one.clock.ordinals[-1]) for one in exposure)
        if analysis.protocol.exposure and not any(map(zeros_since, given)):
            return
        rows = feed.rows(own, feed.clock.ordinals[-1])
        since = zeros_since(rows)
        if since is not None and not any(row.amount for row in rows if row.ordinal >= since):
            reason = (
                f"From period {Period(feed.unit, since)} the feed {feed.feed} has suddenly had "
                f"nothing but zeros for {pair(own[0])}. Ask its source. If the product is out of "
                f"use, {_LAPSES}."
            )
            yield self._cause(analysis, reason, "rows")

    def _all_stopped(self, analysis: Analysis, latest: StreamRow) -> Iterator[Cause]:
        feed, own = self.feed, self.feed.owners[analysis.id]
        if analysis.entry in feed.view.config.screens and not self._is_lately(latest.ordinal):
            return
        instead = of_names.instead(feed, analysis)
        if instead or not self._is_off_season(own):
            reason = (
                f"The feed {feed.feed} has had no row of {pair(own[0])} after period "
                f"{Period(feed.unit, latest.ordinal)}, while its other rows go on.{instead} "
                f"{of_names.RENAMED} If it is out of use, remove the watch, or send one row of "
                "zeros with a denominator of 0 (beside `controls`, in a column `patients`)."
            )
            yield self._cause(analysis, reason, "rows", latest)

    def _cause(
        self, analysis: Analysis, reason: str, detail: str, last: StreamRow | None = None
    ) -> Cause:
        feed = self.feed
        kind, since = "denominator" if feed.exposure else "stopped", None
        if last:
            since = feed.stored_at(last.batch)
        return Cause(kind, feed.feed, reason, [analysis.watch], detail, since)

    @cached_property
    def _lagging(self) -> dict[int, Streams]:
        """The rows of each used series that has a stratum over two periods behind."""
        feed, ordinals = self.feed, self.feed.clock.ordinals
        used = {one.id for own in feed.owners.values() for one in own}
        if len(ordinals) < SETTLED:
            return {}
        first, connection = Period(feed.unit, ordinals[0]), feed.view.connection
        lately = rhythms.with_lagging_strata(connection, used, first, feed.end, ordinals[-SETTLED])
        by_last = defaultdict(list)
        for one in used:
            if one in lately or feed.last[one] < ordinals[0]:
                by_last[min(feed.last[one], ordinals[0])].append(feed.series[one])
        found: dict[int, Streams] = defaultdict(dict)
        for last, series in by_last.items():
            for key, rows in feed.streams(series, last).items():
                found[key[0]][key] = rows
        return dict(found)

    def _is_lately(self, ordinal: int) -> bool:
        clock = self.feed.clock
        days = (clock.ordinals[-1] - ordinal) if self.feed.unit == "day" else None
        return clock.behind(ordinal) <= LATEST or (days is not None and days <= 7 * LATEST)

    def _is_replaced(self, own: Sequence[Series], ordinal: int) -> bool:
        """Whether rows that the watch counts began under another name just as these ended."""
        clock = self.feed.clock
        streams = self.feed.streams(own, ordinal).values()
        return any(0 < clock.behind(ordinal) - clock.behind(s[0].ordinal) <= 1 for s in streams)

    def _is_off_season(self, own: Sequence[Series]) -> bool:
        feed = self.feed
        ordinals = [
            *sorted({row.ordinal for row in feed.rows(own, -NO_END)}),
            feed.clock.ordinals[-1],
        ]
        *days, today = (days_of(Period(feed.unit, ordinal))[0] for ordinal in ordinals)
        return feed.unit != "number" and is_off_season(days, today)
