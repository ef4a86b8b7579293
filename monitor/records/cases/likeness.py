"""Comparing many rows of one block, by 64 bits of what each says."""

from typing import get_args

import numpy as np

from monitor.records.arrays import Array
from monitor.records.cases.blocks import Block, RowKind, What, strata_of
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


def as_pieces(block: Block) -> Block:
    """Make each report a piece of its version, under a negative `part` that its content gives."""
    hashes = text_digest(list(map(repr, block.labels)))
    by_name = block.take(np.arange(len(block.ids)))
    for column in by_name.label_columns():
        column[:] = hashes[column] >> np.uint64(33)
    own = content(by_name, np.arange(len(block.ids))) >> np.uint64(33)
    block.rows["part"] = -1 - own.astype(np.int64)
    return block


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


def overwrites(block: Block, old: Array, new: Array) -> Array:
    """Whether each new report has the old row's version, but none of its products or events."""
    rows, found = block.rows, np.zeros(len(old), bool)
    same = (rows["version"][old] == rows["version"][new]) & (rows["kind"][new] == RowKind.REPORT)
    before, after = block.take(old[same]), block.take(new[same])
    for what in get_args(What):
        had, has = (digest(one.owners(what), one.items(what)["label"]) for one in (before, after))
        kept = before.owners(what)[np.isin(had, has)]
        found[same] |= np.bincount(kept, minlength=len(before.ids)) == 0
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
