"""The products and events that case reports name."""

from collections.abc import Iterable

import numpy as np

from monitor.records.cases.index import CaseIndex
from monitor.records.names import name_key, spelling_key
from monitor.records.numbering import Numbering

Names = dict[str, tuple[str, int]]
"""By `name_key`: the first spelling, and the number of cases that have ever had it in any."""


def names_in(index: CaseIndex, feeds: Iterable[str], batch: int) -> tuple[Names, Names]:
    """Products and events up to a batch, each under the most general of its names alone."""
    rows, labels = index.cases_through(feeds, batch), index.labels.values
    keys: Numbering[str] = Numbering()
    key_of = keys.of([spelling_key(name_key(label[0])) if label else "" for label in labels])

    def named(name: str) -> Names:
        items, places = getattr(index, name), index.items_of(name, rows)
        own, cases = items["label"][places], index.rows["case"][items["row"][places]]
        once = np.unique(key_of[own].astype(np.int64) << 32 | cases)
        counts = np.bincount(once >> 32).tolist()
        numbers, firsts = np.unique(key_of[own], return_index=True)
        return {
            name_key(labels[label][0]): (labels[label][0], counts[number])
            for number, label in zip(numbers.tolist(), own[firsts].tolist(), strict=True)
            if keys.values[number]
        }

    return named("products"), named("events")
