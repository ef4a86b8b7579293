"""The case reports that a watch can see: those of its feeds, as of one batch, and its filter.

A population holds no reports, only histograms of them. Watches with the same feeds and filter
share one, and with it whatever has been worked out `once`.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, TypeVar, cast

from monitor.designs.cases.days import DayCounts
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.cases.groupings import Grouping, Received
from monitor.designs.cases.slices import CaseSlice
from monitor.records.cases.histograms import Histogram

T = TypeVar("T")


@dataclass(eq=False)
class Population:
    filter: CaseFilter
    count: Callable[[Sequence[Grouping]], list[Histogram]]
    """Ask for several at once: each call may have to read the whole ledger."""
    count_since: Callable[[Grouping, int], Histogram]
    """What the batches after a given one have added."""
    results: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        """The cases that pass the filter."""
        return self.days_passing.total

    def of(self, grouping: Grouping) -> Histogram:
        return self.count([grouping])[0]

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Do some work for the first watch that asks with this key, and keep it for the others."""
        if key not in self.results:
            self.results[key] = work()
        return cast(T, self.results[key])

    def without(self, cases: CaseSlice) -> "Population":
        def count(groupings: Sequence[Grouping]) -> list[Histogram]:
            whole = zip(groupings, self.count(groupings), strict=True)
            return [histogram + grouping.count(cases, -1) for grouping, histogram in whole]

        return replace(self, count=count)

    @cached_property
    def received(self) -> Histogram:
        return self.of(Received(self.filter))

    @cached_property
    def days_received(self) -> DayCounts:
        """Of all the cases, filtered out or not."""
        return self.received.derived(days_in)

    @cached_property
    def days_passing(self) -> DayCounts:
        return self.received.derived(days_in, "passes")

    @property
    def unfiltered(self) -> int:
        return self.days_received.total

    def newest(self, today: date) -> int:
        """The last day on which a case was received, dates in the future apart; else NO_DAY."""
        return self.days_received.until(today.toordinal() + 1).last


def days_in(histogram: Histogram, only: str | None = None) -> DayCounts:
    """The cases that stand, by day. `only` is a key that must be true."""
    return DayCounts.of(histogram["day"], histogram["now"] * (histogram[only] if only else 1))
