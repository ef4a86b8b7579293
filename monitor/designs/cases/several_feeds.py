"""Counting once a case that several of a watch's feeds have."""

import numpy as np

from monitor.designs.cases.duplicates import ages_agree, sexes_agree
from monitor.designs.cases.slices import CaseSlice
from monitor.records.arrays import Array, run_starts
from monitor.records.cases.rows import Rows
from monitor.records.numbering import Numbering


def correction(rows: Rows, same_id: str, after: int, through: int) -> CaseSlice:
    """What to add to the feeds' own changes between two batches. `rows` has all of some ids'."""
    now = np.zeros(len(rows.numbers), np.int8)
    now[outranked(rows, same_id, after)] += 1
    now[outranked(rows, same_id, through)] -= 1
    own = np.flatnonzero(now)
    return CaseSlice(rows.take(own), now[own])


def outranked(rows: Rows, same_id: str, batch: int) -> Array:
    """All but one of each person's rows. The highest version stays, or the feed last by name."""
    places = rows.standing(batch)
    persons = Numbering[str]().of([rows.block.ids[n] for n in places.tolist()]).astype(np.int64)
    if same_id == "if-same-day":
        persons = persons << 32 | rows.block.rows["received"][places]
    feeds = Numbering(sorted(set(rows.feeds))).of(rows.feeds[places])
    order = np.lexsort((-feeds, ~rows.block.rows["version"][places], persons))
    places, starts = places[order], run_starts(persons[order])
    best = places[starts].repeat(np.diff(starts, append=len(places)))
    is_same = same_id == "always" or ~_strangers(*map(rows.block.rows.take, (places, best)))
    return np.asarray(places[(places != best) & is_same])


def _strangers(one: Array, other: Array) -> Array:
    """Whether two rows are of different patients. A follow-up may correct the sex or the age."""
    sexes, ages = ~sexes_agree(one["sex"], other["sex"]), ~ages_agree(one["age"], other["age"])
    return np.where(one["version"] == other["version"], sexes | ages, sexes & ages)
