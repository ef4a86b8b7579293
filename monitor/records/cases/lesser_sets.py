"""Keeping an older, empty or partial download from replacing a fuller one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.records.cases.blocks import NO_DAY, Array, Block, RowKind, block_of
from monitor.records.cases.index import CaseIndex

# Between VAERS's releases of 2014 and 2021, 1999 lost 1.0% of its reports.
MOST_LOST = 0.05
FEWEST_LOST = 3


class Lesser(NamedTuple):
    last_day: int
    """The last day on which a report of the set that stands was received."""
    fault: str


def lesser(index: CaseIndex, feed: str, name: str, blocks: Sequence[Block]) -> Lesser | None:
    """What is wrong with these blocks as a replacement for the set of this name, if anything."""
    rows, label = index.rows, index.labels.numbers.get((name,), -1)
    holds = (rows["set"] == label) & (rows["arrival"] > 0) & index.from_feeds([feed])
    standing = np.flatnonzero(holds & (rows["kind"] == RowKind.REPORT.value))
    if not len(standing):
        return None
    cases, days, newest = [np.empty(0, int)], rows["received"][standing], NO_DAY
    for block in blocks:
        if (own := _in_set(block, name)).any():
            cases.append(np.array([index.ids.numbers.get(one, -1) for one in block.ids])[own])
            newest = max(newest, int(block.rows["received"][own].max()))
    given = np.concatenate(cases)
    lost = ~np.isin(rows["case"][standing], given)
    gained = int((~np.isin(given, rows["case"][standing])).sum())
    if not len(given):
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
    kept = []
    for block in blocks:
        wanted = ~_in_set(block, name) | (block.rows["received"] > last_day)
        if wanted.all():
            kept.append(block)
        elif wanted.any():
            pairs = zip(block.statements(), wanted.tolist(), strict=True)
            kept.append(block_of([statement for statement, keep in pairs if keep]))
    return kept


def _in_set(block: Block, name: str) -> Array:
    labels = [number for number, label in enumerate(block.labels) if label == (name,)]
    return np.isin(block.rows["set"], labels)
