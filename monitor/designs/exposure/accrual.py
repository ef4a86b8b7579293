"""What case reports and count rows share once they are held against exposure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.designs.counts.doubts import EARLIER, TIMES
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.shared.calendar import Calendar
from monitor.designs.shared.doubts import Doubt, Doubts
from monitor.designs.shared.paths import TotalsPath, digest, sums_by_look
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

    def through(self, looks: Array) -> Array:
        return sums_by_look(self.values, self.periods, looks)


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
    periods = periods[(periods <= frontier) & (amounts.through(periods) > 0)]
    running, counts = amounts.through(periods), cases.through(periods).astype(np.int64)
    details = {name: one.through(periods).astype(np.int64) for name, one in shown.items()}

    def totals(index: int, _: Totals | None) -> Totals:
        name = calendar.name(int(periods[index]))
        found = design.totals_of(name, int(counts[index]), float(running[index]))
        return replace(found, details={key: int(own[index]) for key, own in details.items()})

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


def _out_of_line(amounts: ByPeriod, calendar: Calendar) -> Doubts:
    largest = np.maximum.accumulate(amounts.values)[EARLIER - 1 : -1]
    jumps = amounts.periods[EARLIER:][amounts.values[EARLIER:] > TIMES * largest]
    text = f"has a denominator over {TIMES} times that of any earlier one."
    names = map(calendar.name, jumps.tolist())
    return {f"large {name}": Doubt(f"Period {name} {text}", caveat=False) for name in names}
