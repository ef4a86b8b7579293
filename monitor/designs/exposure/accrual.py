"""What case reports and count rows share once they are held against a register of exposure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from monitor.designs.counts.doubts import EARLIER, TIMES
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.shared.calendar import Calendar, periods_of
from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.paths import TotalsPath, digest
from monitor.designs.shared.totals import Totals
from monitor.records.cases.blocks import Array

IMPLAUSIBLE = 1e-6
"""A silence before a feed's first record that is this unlikely shows where the feed begins."""


class ByPeriod(NamedTuple):
    """Something that each of some periods adds. The periods rise."""

    periods: Array
    values: Array

    @classmethod
    def of(cls, periods: Array, values: Array) -> "ByPeriod":
        """From values in any order, leaving out those that are zero."""
        distinct, own = np.unique(periods[values != 0], return_inverse=True)
        return cls(distinct.astype(np.int64), np.bincount(own, values[values != 0], len(distinct)))

    @classmethod
    def of_days(cls, first: int, daily: Array, calendar: Calendar) -> "ByPeriod":
        return cls.of(periods_of(first + np.arange(len(daily)), calendar.unit), daily)

    def by(self, looks: Array) -> Array:
        """The sum up to each of these periods."""
        running = np.append(0.0, self.values.cumsum())
        sums: Array = running[np.searchsorted(self.periods, looks, "right")]
        return sums


def path_against(
    design: Exposed,
    calendar: Calendar,
    amounts: ByPeriod,
    cases: ByPeriod,
    frontier: int,
    shown: Mapping[str, ByPeriod],
) -> TotalsPath:
    """A look for each period up to `frontier` in which the cases or their denominator grow."""
    periods = np.union1d(amounts.periods, cases.periods)
    periods = periods[(periods <= frontier) & (amounts.by(periods) > 0)]
    running, counts = amounts.by(periods), cases.by(periods).astype(np.int64)
    details = {name: one.by(periods).astype(np.int64) for name, one in shown.items()}

    def totals(index: int, _: Totals | None) -> Totals:
        name = calendar.name(int(periods[index]))
        found = design.totals_of(name, int(counts[index]), float(running[index]))
        own: dict[str, Any] = {key: int(values[index]) for key, values in details.items()}
        return replace(found, details=own)

    return TotalsPath(
        periods,
        totals,
        np.diff(counts, prepend=0),
        np.diff(running, prepend=0.0),
        digest(*details.values()) if details else None,
        doubts=_out_of_line(amounts, calendar),
    )


def begins_late(share_before: float, records: int) -> bool:
    """Whether a feed that had been running could hardly have had all its records so late."""
    return share_before > 0 and (1 - share_before) ** records < IMPLAUSIBLE


def _out_of_line(amounts: ByPeriod, calendar: Calendar) -> dict[str, Doubt]:
    largest = np.maximum.accumulate(amounts.values)[EARLIER - 1 : -1]
    jumps = amounts.periods[EARLIER:][amounts.values[EARLIER:] > TIMES * largest]
    text = f"has a denominator over {TIMES} times that of any earlier one."
    names = map(calendar.name, jumps.tolist())
    return {f"large {name}": Doubt(f"Period {name} {text}", caveat=False) for name in names}
