"""Why count rows look wrong. The sentences give no counts, which may have to be masked."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from monitor.designs.count_rows import Entry
from monitor.records.periods import Period

# A period is out of line at more than TIMES the largest of at least EARLIER earlier ones.
TIMES = 10
EARLIER = 3
# Information has fallen far when it is under this share of its peak, and by at least so much.
FALLEN_SHARE = 0.8
FALLEN_BY = 5
FAR_AHEAD = timedelta(days=31)

FALLEN = (
    "Revised data have lowered the information well under what was judged before. The limits "
    "stay those of the larger figure, so the watch is slow to signal until the data catch up. "
    "Void the earlier batch that overstated it."
)


class Sizes(NamedTuple):
    """How many periods have had a denominator, and the largest so far."""

    periods: int = 0
    cases: int = 0
    exposure: float = 0.0

    def with_period(self, cases: int, exposure: float) -> "Sizes":
        periods = self.periods + (exposure > 0)
        return Sizes(periods, max(self.cases, cases), max(self.exposure, exposure))


def about_size(period: Period, cases: int, exposure: float, earlier: Sizes) -> Iterator[str]:
    times = f"over {TIMES} times that of any of the {earlier.periods} earlier periods"
    if cases < 0 or exposure < 0:
        yield f"Period {period} has lower running totals than the period before it."
    elif cases and not exposure:
        yield f"Period {period} has cases but a denominator of zero."
    elif earlier.periods >= EARLIER and exposure > TIMES * earlier.exposure:
        yield f"Period {period} has a denominator {times}."
    elif earlier.periods >= EARLIER and cases > TIMES * max(earlier.cases, 1):
        yield f"Period {period} has a count of cases {times}."


def about_dates(periods: Collection[Period], today: date) -> Iterator[str]:
    last = max(periods, default=None)
    if last and last.unit != "number" and last.first_day - today > FAR_AHEAD:
        yield (
            f"Period {last} is in the future. Once it is judged, every period before it "
            "counts as a revision and gets no look of its own. If it is mistyped, void its batch."
        )


def about_strata(entries: Sequence[Entry], changed: Sequence[Entry]) -> Iterator[str]:
    """Rows under a new stratum add to the old ones, even where they were meant to replace them."""
    strata: dict[int, dict[Period, set[str]]] = defaultdict(lambda: defaultdict(set))
    for entry in entries:
        strata[entry.series][entry.row.period].add(entry.row.stratum)
    fresh: dict[tuple[int, Period], set[str]] = defaultdict(set)
    for entry in changed:
        fresh[entry.series, entry.row.period].add(entry.row.stratum)

    resplit = [
        period
        for (series, period), new in fresh.items()
        if (old := strata[series][period] - new) and (old == {""} or new == {""})
    ]
    if resplit:
        yield f"Period {min(resplit)} has come both whole and by stratum, and the rows add up."

    for series in {entry.series for entry in changed if entry.cumulative}:
        seen: set[str] = set()
        for (_, before), (period, now) in pairwise(sorted(strata[series].items())):
            seen |= before
            if (series, period) in fresh and now - seen and before - now:
                yield (
                    f"In period {period} one stratum has stopped and another has started. "
                    "If it was only renamed, its running totals now count twice."
                )


def has_fallen(information: float, peak: float) -> bool:
    return information < FALLEN_SHARE * peak and peak - information >= FALLEN_BY
