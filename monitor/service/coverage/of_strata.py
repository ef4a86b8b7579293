"""Blind spots in strata whose rows go on with no cases, as when a site's extract breaks."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import exp

from monitor.designs.shared.calendar import days_of
from monitor.errors import InputError, quoted
from monitor.records.periods import Period
from monitor.service.active import Analysis, row_design
from monitor.service.coverage.causes import Cause
from monitor.service.coverage.feed_rows import LATEST, LONG, SETTLED, FeedRows, Streams
from monitor.service.coverage.streams import (
    SUDDEN,
    StreamRow,
    chance_of_zeros,
    events_in,
    has_fallen_off,
    last_zeros,
    periods_without_events,
)


def at_zero(feed: FeedRows, analysis: Analysis, exposure: Sequence[FeedRows]) -> Iterator[Cause]:
    own = feed.owners[analysis.id]
    doubted = {stratum for one in own for stratum in feed.at_zero.get(one.id, ()) if stratum}
    if not doubted or analysis.protocol.cumulative:
        return
    streams = feed.streams(own, feed.clock.ordinals[-1])
    given = {e: e.streams(e.owners[analysis.id], e.clock.ordinals[0]) for e in exposure}
    year = feed.streams(own, feed.clock.ordinals[-1], LONG)
    expected = [one for source in exposure or [feed] for one in _expected(source, analysis)]
    for stratum in sorted(doubted):
        ours, others = _apart(streams, stratum)
        zeros = last_zeros(ours)
        if not zeros or any(_has_ended(e, _apart(rows, stratum)[0]) for e, rows in given.items()):
            continue
        by_share = chance_of_zeros(ours, others, zeros)
        ours, others = _apart(year, stratum)
        zeros = periods_without_events(ours)
        first, end = (days_of(Period(feed.unit, zeros[n]))[n] for n in (0, -1))
        lately = [(name, cases) for name, day, cases in expected if first <= day < end]
        due = sum(cases for name, cases in lately if name == stratum)
        # A feed may catch only some of the cases expected, at every site alike.
        caught = events_in(row for row in others if row.ordinal in zeros)
        share = caught / max(sum(cases for name, cases in lately if name != stratum), caught, 1)
        if min(exp(-share * due), by_share) < SUDDEN:
            lapse = f"this lapses after about {LATEST} periods"
            remedy = "give its rows a denominator of 0" if due else lapse
            reason = (
                f"In the feed {feed.feed}, the stratum {quoted(stratum)} has had no events since "
                f"period {Period(feed.unit, zeros[0])} or before, while others have. Ask its "
                f"source. If it has closed, {remedy}."
            )
            yield Cause("stopped", feed.feed, reason, [analysis.watch], f"zeros {stratum}")


def _expected(feed: FeedRows, analysis: Analysis) -> Iterator[tuple[str, int, float]]:
    """Each row's stratum and first day, and the cases that the watch's design expects of it."""
    design = row_design(analysis.protocol)
    streams = feed.streams(feed.owners[analysis.id], feed.clock.ordinals[0], LONG)
    for (_, stratum), rows in streams.items():
        for row in rows:
            period = Period(feed.unit, row.ordinal)
            alone = row.values.row("", "", period, stratum)._replace(cases=0)
            if design and not design.missing_column(alone):
                with suppress(InputError):  # judging will say what is wrong with it
                    due = design.baseline(design.add(None, "", [alone]))
                    yield stratum, days_of(period)[0], due


def _apart(streams: Streams, stratum: str) -> tuple[list[StreamRow], list[StreamRow]]:
    """One stratum's rows, and those of all the others."""
    ours: list[StreamRow] = []
    others: list[StreamRow] = []
    for (_, name), rows in streams.items():
        (ours if name == stratum else others).extend(rows)
    return ours, others


def _has_ended(exposure: FeedRows, rows: list[StreamRow]) -> bool:
    """Whether a stratum's exposure has stopped or dwindled, which explains its zeros."""
    rows.sort(key=lambda row: row.ordinal)
    return bool(rows) and (
        exposure.clock.behind(rows[-1].ordinal) >= SETTLED or has_fallen_off(rows)
    )
