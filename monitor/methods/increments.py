"""From a design's totals to the null count, and to what a look adds to the looks before it."""

from collections import Counter
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from monitor.designs import Cohort, Controls, Design, Margins, Totals
from monitor.errors import InputError
from monitor.methods.state import pack, unpack
from monitor.stats import distributions
from monitor.stats.distributions import DEPTH, Distribution
from monitor.stats.null_counts import Binomials, NullCount, Poisson, Tables, table_cumulant

MOST_IN_A_TABLE = 200_000


class Progress(NamedTuple):
    null: NullCount
    """The count of cases under the null, for the totals as they are now."""
    increment: Poisson | Binomials | Distribution | None
    """What the recursion has yet to cover. None if the look brings nothing new."""
    seen: Any
    """What it covers after this look, as JSON data."""


def null_odds(design: Design) -> float:
    """The odds that an event is a case (`controls`) or that a patient has the event (`cohort`)."""
    if isinstance(design, Cohort):
        risk = design.risk * design.null_rr
        return risk / (1 - risk)
    assert isinstance(design, Controls)
    return design.null_rr / design.ratio


def null_rate(design: Design) -> float:
    """Cases expected under the null for each unit of information; at most 1 where unknown."""
    if isinstance(design, Cohort | Controls):
        odds = null_odds(design)
        return odds / (1 + odds)
    return design.null_rr if design.type == "expected" else 1.0


def is_binomial(design: Design) -> bool:
    return design.type in ("controls", "cohort")


def planned_totals(design: Design, information: float, cases: int = 0) -> Totals:
    """Totals of `expected`, `controls` (at its own ratio), `cohort` or `two-period`."""
    if design.type == "expected":
        return Totals("", cases, information, expected=information)
    count = ceil(information - 1e-9)
    if isinstance(design, Controls):
        events = ((design.ratio, count),) if count else ()
        return Totals("", cases, count, controls=count - cases, events_by_ratio=events)
    return Totals("", cases, count, patients=count)


def follow(
    design: Design, seen: Any, totals: Totals, depth: float = DEPTH, cumulants: bool = False
) -> Progress:
    """Compare the totals with what earlier looks have seen, which is None at the first.

    `cumulants` asks for what a likelihood on `reports` needs.
    """
    if design.type == "controls":
        return _follow_events(design.null_rr, seen or [], totals.events_by_ratio)
    if design.type == "reports":
        return _follow_tables(design.null_rr, seen, totals.margins, depth, cumulants)
    before, now = seen or 0, totals.information
    if design.type == "expected":
        # Sums taken in another order differ in their last digits, which is no new information.
        grown = now > before * (1 + 1e-12)
        more = Poisson((now - before) * design.null_rr) if grown else None
        return Progress(Poisson(now * design.null_rr), more, now if grown else before)
    odds = null_odds(design)
    added = Binomials(((int(now - before), odds),)) if now > before else None
    return Progress(Binomials(((int(now), odds),)), added, max(now, before))


def _follow_events(null_rr: float, seen: Any, events: tuple[tuple[float, int], ...]) -> Progress:
    """New events under each ratio, less those that only replace withdrawn or re-rated ones.

    The recursion cannot forget an event. One whose ratio has risen stays as it was, which
    overstates its chance of being a case. One whose ratio has fallen gets a second trial that
    makes up the difference. Either way the tracked count is never under the real one.
    """
    null = Binomials(tuple([(count, null_rr / ratio) for ratio, count in events]))
    covered: dict[float, int] = dict(seen)
    now = dict(events)
    gone = sorted([ratio for ratio, count in covered.items() if count > now.get(ratio, 0)])
    spare = {ratio: covered[ratio] - now.get(ratio, 0) for ratio in gone}
    parts = []
    for ratio, count in sorted(events):
        new = count - covered.get(ratio, 0)
        for old in gone:
            moved = min(new, spare[old])
            if moved <= 0:
                continue
            new, spare[old] = new - moved, spare[old] - moved
            if ratio < old:
                parts.append((moved, null_rr * (old - ratio) / (ratio * (old + null_rr))))
                covered[old] -= moved
                covered[ratio] = covered.get(ratio, 0) + moved
        if new > 0:
            parts.append((new, null_rr / ratio))
            covered[ratio] = covered.get(ratio, 0) + new
    kept = [[ratio, count] for ratio, count in covered.items() if count]
    return Progress(null, Binomials(tuple(parts)) if parts else None, kept)


def _follow_tables(
    null_rr: float, seen: Any, margins: tuple[Margins, ...], depth: float, cumulants: bool
) -> Progress:
    tables, *sums, grid = seen or (0, 0.0, 0.0, 0, 0, None)
    null = Tables(*sums)
    if cumulants:
        null.grid = unpack(grid) if grid else table_cumulant(0, 0, 0, null_rr)
    parts = []
    for table, times in Counter(margins[tables:]).items():
        size, rows, columns = table
        if min(rows, columns) == 0:
            continue
        if min(rows, columns) > MOST_IN_A_TABLE:
            raise InputError(
                f"One period and stratum has {rows:,} reports of the product and {columns:,} of "
                f"the event. The limit is {MOST_IN_A_TABLE:,} for the smaller.",
                "Use a shorter period or more strata.",
            )
        part = distributions.hypergeometric(size, rows, columns, null_rr, depth)
        mean, variance = part.moments()
        null.mean += times * mean
        null.variance += times * variance
        null.least += times * max(0, rows + columns - size)
        null.most += times * min(rows, columns)
        if null.grid is not None:
            null.grid = np.add(null.grid, times * table_cumulant(size, rows, columns, null_rr))
        parts += [part] * times
    grid = None if null.grid is None else pack(null.grid)
    seen = [max(tables, len(margins)), null.mean, null.variance, null.least, null.most, grid]
    return Progress(null, distributions.total(parts, depth) if parts else None, seen)
