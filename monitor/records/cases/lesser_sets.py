"""Keeping an older, empty or partial download from replacing a fuller one."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from monitor.records.cases.blocks import NO_DAY, Block, RowKind
from monitor.records.cases.changes import Held

# Between VAERS's releases of 2014 and 2021, 1999 lost 1.0% of its reports.
MOST_LOST = 0.05
FEWEST_LOST = 3


class Lesser(NamedTuple):
    last_day: int
    """The last day on which a report of the set that stands was received."""
    fault: str


def lesser(held: Held, name: str, blocks: Sequence[Block]) -> Lesser | None:
    """What is wrong with these blocks as a replacement for the set of this name, if anything."""
    stored = held.rows.block
    holds = stored.of_sets([name]) & (held.arrival > 0)
    holds &= stored.rows["kind"] == RowKind.REPORT.value
    if not holds.any():
        return None
    standing, days = list(compress(stored.ids, holds.tolist())), stored.rows["received"][holds]
    given, newest = set[str](), NO_DAY
    for block in blocks:
        own = block.of_sets([name])
        given.update(compress(block.ids, own.tolist()))
        newest = int(block.rows["received"][own].max(initial=newest))
    lost = ~np.fromiter(map(given.__contains__, standing), bool, len(standing))
    gained = len(given.difference(standing))
    if not given:
        fault = "is empty"
    elif (lost & (days > newest)).sum() >= max(FEWEST_LOST, gained):
        fault = "ends earlier than the one that is stored, so it seems to be an older download"
    elif lost.sum() >= max(FEWEST_LOST, MOST_LOST * len(standing)):
        fault = f"lacks {lost.mean():.0%} of the reports of the one that is stored"
    else:
        return None
    return Lesser(int(days.max()), fault)


def only_later(blocks: Sequence[Block], name: str, last_day: int) -> list[Block]:
    """The blocks without those reports of a set that were received by this day."""
    return [
        block.take(np.flatnonzero(~block.of_sets([name]) | (block.rows["received"] > last_day)))
        for block in blocks
    ]
