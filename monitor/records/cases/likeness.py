"""Comparing many rows of one block, by 64 bits of what each says."""

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import Block, What, strata_of
from monitor.records.hashing import digest, set_digest, text_digest

_ALWAYS_KEPT = "version", "part", "received", "sex", "serious"


def content(block: Block, places: Array) -> Array:
    """What each row says of its case, whatever the order of its products and events."""
    some = block.take(places)
    return digest(
        _as_first_kept(some, dates=True),
        some.rows["strata"],
        some.rows["outcomes"],
        text_digest(some.numbers),
        _of_items(some, "product", "label", "role", "given", "dose", "lot"),
    )


def fills_in(block: Block, old: Array, new: Array, *, dates: bool = True) -> Array:
    """Whether each new row differs from a brief old one only in what that could not keep."""
    rows, found = block.rows, np.zeros(len(old), bool)
    brief = np.flatnonzero(rows["brief"][old])
    old, new = old[brief], new[brief]
    pairs, own = np.unique(
        rows["strata"][old].astype(np.int64) << 32 | rows["strata"][new], return_inverse=True
    )
    more_strata = [
        set(strata_of(block.labels[pair >> 32])) <= set(strata_of(block.labels[pair % 2**32]))
        for pair in pairs.tolist()
    ]
    before, after = (_as_first_kept(block.take(places), dates) for places in (old, new))
    found[brief] = (before == after) & np.array(more_strata, bool)[own]
    return found


def _as_first_kept(block: Block, dates: bool) -> Array:
    return digest(
        *(block.rows[name] for name in _ALWAYS_KEPT),
        block.rows["age"].copy().view(np.uint64),
        block.rows["ruled_out"] > 0,
        _of_items(block, "product", "label", "role", "dose", *["given"] * dates),
        _of_items(block, "event", "label", *["onset"] * dates),
    )


def _of_items(block: Block, what: What, *fields: str) -> Array:
    each = digest(*(block.items(what)[field] for field in fields))
    return set_digest(each, block.owners(what), len(block.ids))
