"""Finding a case's rows by its id.

Each batch adds its own entries to the buckets, so none is rewritten. One id needs one bucket. An
entry has 41 bits of a hash, so now and then another case's rows are found too.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from sqlalchemy import Connection, select, update

from monitor.records.arrays import Array, among, distinct, run_starts, unique
from monitor.records.hashing import text_digest
from monitor.records.threads import two_at_once
from monitor.store import bulk
from monitor.store.encoding import chunks
from monitor.store.schema.cases import case_ids

BUCKETS = 1024
_AT_ONCE = 32
_ENTRY = np.dtype("<i8")  # the rest of the hash, and then 32 bits of the row's number
_REST = 31
_Fetched = Sequence[Any]  # rows of a bucket and its entries


def keys_of(ids: Sequence[str]) -> Array:
    hashes = (text_digest(some) >> np.uint64(23) for some in chunks(ids, 20_000))
    return np.concatenate([np.empty(0, np.uint64), *hashes]).astype(np.int64)


def add(connection: Connection, batch: int, first_row: int, ids: Sequence[str]) -> None:
    keys, named = keys_of(ids), np.flatnonzero(np.fromiter(map(bool, ids), bool, len(ids)))
    order = named[np.argsort(keys[named], kind="stable")]
    buckets, entries = keys[order] >> _REST, keys[order] % 2**_REST << 32 | first_row + order
    rows = [
        {"bucket": int(buckets[start]), "batch": batch, "entries": _packed(entries[start:end])}
        for start, end in pairwise([*run_starts(buckets).tolist(), len(order)])
    ]
    bulk.insert_all(connection, case_ids, rows)


def rows_of(connection: Connection, ids: Sequence[str], through: int) -> Array:
    """The numbers of the rows, of any feed, that may have one of these ids."""
    wanted = unique(keys_of(ids))

    def found(fetched: _Fetched) -> Array:
        numbers = []
        for keys, rows in _entries(fetched):
            ends = np.searchsorted(wanted, (keys[[0, -1]] >> _REST) + [0, 1] << _REST)
            numbers.append(rows[found_among(keys, wanted[slice(*ends)])])
        return unique(*numbers)

    some = _fetched(connection, through, distinct(wanted >> _REST).tolist())
    return unique(*two_at_once(found, some))


def found_among(keys: Array, ordered: Array) -> Array:
    """The places of the keys that are among some others."""
    seen = np.zeros(2**18, bool)  # a sieve, which is much quicker than the search
    seen[ordered & 0x3FFFF] = True
    likely = np.flatnonzero(seen[keys & 0x3FFFF])
    return likely[among(keys[likely], ordered)]


def buckets(
    connection: Connection, through: int, wanted: Sequence[int] = range(BUCKETS)
) -> Iterator[tuple[Array, Array]]:
    """The keys and the row numbers in these buckets, a few whole buckets at a time."""
    return chain.from_iterable(map(_entries, _fetched(connection, through, wanted)))


def _fetched(connection: Connection, through: int, wanted: Sequence[int]) -> Iterator[_Fetched]:
    c = case_ids.c
    query = select(c.bucket, c.entries).where(c.batch <= through).order_by(c.bucket, c.batch)
    for some in chunks(wanted, _AT_ONCE):
        yield connection.execute(query.where(c.bucket.in_(list(some)))).all()


def _entries(rows: _Fetched) -> Iterator[tuple[Array, Array]]:
    """About 2**15 at a time, which stay in the processor's cache."""
    sizes = np.array([len(row[1]) for row in rows], int) // _ENTRY.itemsize
    heads = np.array([row[0] << _REST for row in rows], np.int64)
    firsts = run_starts(heads)
    firsts = firsts[run_starts((sizes.cumsum() - sizes)[firsts] >> 15)]
    for own in map(slice, firsts.tolist(), [*firsts[1:].tolist(), None]):
        if len(entries := np.frombuffer(b"".join([row[1] for row in rows[own]]), _ENTRY)):
            yield heads[own].repeat(sizes[own]) | entries >> 32, entries & 0xFFFFFFFF


def buckets_of(ids: Sequence[str]) -> list[int]:
    return list(unique(keys_of(ids) >> _REST).tolist())


def buckets_in(connection: Connection, batches: Sequence[int]) -> list[int]:
    own = bulk.among(connection, case_ids.c.batch, batches)
    return sorted(connection.scalars(select(case_ids.c.bucket).where(own).distinct()))


def remove(connection: Connection, id_: str, numbers: Array) -> None:
    c = case_ids.c
    own = c.bucket == buckets_of([id_])[0]
    for batch, data in connection.execute(select(c.batch, c.entries).where(own)).all():
        entries = np.frombuffer(data, _ENTRY)
        if (gone := among(entries & 0xFFFFFFFF, numbers)).any():
            left = {"entries": _packed(entries[~gone])}
            connection.execute(update(case_ids).where(own, c.batch == batch).values(left))


def _packed(entries: Array) -> bytes:
    return entries.astype(_ENTRY).tobytes()
