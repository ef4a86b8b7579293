"""Doubts about count rows. The sentences give no counts, which may have to be masked."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from monitor.designs.counts.own_counts import LedgerRow
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.records.periods import Period
from monitor.records.types import CountRow

# A period is out of line at more than TIMES the largest of at least EARLIER earlier ones.
TIMES = 10
EARLIER = 3
SHRUNK = 300  # a denominator that shrinks over this many times may now be in thousands
FAR_AHEAD = timedelta(days=31)
# Rows with no cases seem to be left out if this many are missing, and some have just a few cases.
SKIPS, FEW = 3, 2


class Sizes(NamedTuple):
    """How large the periods so far have been."""

    periods: int = 0
    """How many periods had a denominator above zero."""
    cases: int = 0
    exposure: float = 0.0
    latest: float = 0.0
    """The last denominator above zero."""

    def with_period(self, cases: int, exposure: float) -> "Sizes":
        most = max(self.cases, cases), max(self.exposure, exposure)
        return Sizes(self.periods + (exposure > 0), *most, exposure or self.latest)


class Omissions(NamedTuple):
    """Whether a feed leaves out its rows with no cases, and their denominators with them."""

    fewest: int | None = None
    """The fewest cases in any row."""
    ordinal: int | None = None
    strata: Sequence[str] = ()
    """The strata of the latest period, whose number is `ordinal`."""
    step: int = 0
    """The least distance from one period to the next."""
    skips: int = 0
    """How often that distance was about twice the least or more, or a stratum came or went."""

    def with_period(self, period: Period, rows: Sequence[CountRow]) -> "Omissions":
        if self.fewest == 0 or not rows:
            return self
        fewest = min(row.cases for row in rows)
        strata = sorted({row.stratum for row in rows})
        if fewest == 0:
            return Omissions(0)
        if self.fewest is None or self.ordinal is None:
            return Omissions(fewest, period.ordinal, strata)
        step = period.ordinal - self.ordinal
        shorter, longer = sorted((self.step or step, step))
        skips = self.skips + (longer > 1.5 * shorter) + len({*strata} ^ {*self.strata})
        return Omissions(min(self.fewest, fewest), period.ordinal, strata, shorter, skips)

    def doubts(self) -> Doubts:
        if not (self.skips and self.fewest and self.fewest <= FEW):
            return {}
        text = (
            "Some periods or strata have no rows, and no row has come with zero cases. If the feed "
            "leaves such rows out, their denominators are missing too, which favours a signal. "
            "Send them, or give the denominators in a feed of their own."
        )
        return {"zeros": Doubt(text, notice=self.skips >= SKIPS)}


def about_a_fall(period: Period) -> str:
    return (
        f"Period {period} has a lower running total than the period before it, "
        "which is taken to correct the earlier periods."
    )


def about_size(period: Period, cases: int, exposure: float, earlier: Sizes) -> Iterator[str]:
    times = f"over {TIMES} times that of any of the {earlier.periods} earlier periods"
    if cases and not exposure:
        yield f"Period {period} has cases but a denominator of zero."
    elif earlier.periods >= EARLIER and exposure > TIMES * earlier.exposure:
        yield f"Period {period} has a denominator {times}."
    elif earlier.periods >= EARLIER and cases > TIMES * max(earlier.cases, 1):
        yield f"Period {period} has a count of cases {times}."
    elif 0 < SHRUNK * exposure < earlier.latest:
        yield about_shrinking(period)


def about_shrinking(period: object) -> str:
    return (
        f"In period {period} a denominator falls to under 1/{SHRUNK} of the one before. If its "
        "unit has changed, as to thousands, too few cases are expected: send the rows again."
    )


def about_dates(changed: Sequence[LedgerRow], today: date) -> Iterator[str]:
    last = max((one.row.period for one in changed), default=None)
    if last and last.unit != "number" and last.first_day - today > FAR_AHEAD:
        yield (
            f"Period {last} is in the future. Once it is judged, every period before it "
            "counts as a revision and gets no look of its own. If it is mistyped, void its batch."
        )


def about_strata(
    read: Sequence[LedgerRow], changed: Sequence[LedgerRow], latest: dict[str, dict[str, int]]
) -> tuple[dict[str, dict[str, int]], list[str]]:
    """Rows under a new stratum add to the old ones, even where they were meant to replace them.

    `latest` has, for each series of running totals, the last period of each stratum so far. It is
    returned, brought up to date, with the sentences.
    """
    found, latest = [], dict(latest)
    if not any(one.row.stratum or one.cumulative for one in read):
        return latest, []
    strata: dict[tuple[int, Period], set[str]] = defaultdict(set)
    fresh: dict[tuple[int, Period], set[str]] = defaultdict(set)
    for some, sets in (read, strata), (changed, fresh):
        for one in some:
            sets[one.series, one.row.period].add(one.row.stratum)
    resplit = [
        period
        for (series, period), new in fresh.items()
        if (old := strata[series, period] - new) and (old == {""} or new == {""})
    ]
    if resplit:
        found.append(
            f"Period {min(resplit)} has come both whole and by stratum, and the rows add up."
        )

    cumulative = {one.series for one in changed if one.cumulative}
    for series, period in sorted(key for key in fresh if key[0] in cumulative):
        seen, now = latest.get(str(series), {}), strata[series, period]
        last = max(seen.values(), default=None)
        stopped = {stratum for stratum, ordinal in seen.items() if ordinal == last} - now
        if stopped and now - seen.keys():
            found.append(
                f"In period {period} one stratum has stopped and another has started. "
                "If it was only renamed, its running totals now count twice."
            )
        ordinals = {one: max(period.ordinal, seen.get(one, 0)) for one in sorted(now)}
        latest[str(series)] = {**seen, **ordinals}
    return latest, found
