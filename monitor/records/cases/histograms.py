"""How many cases have each combination of some keys.

A histogram is a sum over rows, so a batch changes it by the rows that it adds, less those that it
ends. That is what keeps the cost of a step apart from the size of the ledger.
"""

import io
import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from monitor.records.arrays import Array, among, run_starts
from monitor.records.hashing import digest

T = TypeVar("T")

_NONE = np.empty(0, np.int64)


def cell_of(*keys: Array) -> Array:
    return digest(*keys).view(np.int64)


class Entries(NamedTuple):
    """What some rows count under. A row counts once under each distinct combination of keys."""

    places: Array
    keys: Mapping[str, Array]
    """Whole numbers, one for each of `places`."""
    texts: Mapping[int, str] = {}
    """What the keys that are hashes stand for."""


@dataclass(frozen=True, eq=False)
class Histogram:
    """Each cell's `now` counts the cases that stand, and `ever` the rows that have ever stood."""

    columns: Mapping[str, Array] = field(default_factory=dict)
    """The keys, `now` and `ever`, in the order of `cell`, which is a hash of the keys."""
    texts: Mapping[int, str] = field(default_factory=dict)
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name] if self.columns else _NONE

    def __len__(self) -> int:
        return len(self["cell"])

    @classmethod
    def of(cls, entries: Entries, now: Array, ever: Array, sign: int = 1) -> "Histogram":
        """`now` and `ever` say what each row adds. With a `sign` of -1, it is taken away."""
        places, keys, texts = entries
        own = np.flatnonzero(now[places] | ever[places])
        if not len(own):
            return EMPTY
        cells = cell_of(*(key[own] for key in keys.values()))
        if (np.diff(places[own]) <= 0).any():
            once = np.unique(digest(cells, places[own]), return_index=True)[1]
            own, cells = own[once], cells[once]
        order = np.argsort(cells)
        own, starts = own[order], run_starts(cells[order])
        columns = {name: key[own[starts]].astype(np.int64) for name, key in keys.items()}
        for name, weights in ("now", now), ("ever", ever):
            columns[name] = sign * np.add.reduceat(weights[places[own]], starts, dtype=np.int64)
        return cls(columns | {"cell": cells[order[starts]]}, texts)

    def __add__(self, other: "Histogram") -> "Histogram":
        if not (len(self) and len(other)):
            return self if len(self) else other
        at, known = np.searchsorted(self["cell"], other["cell"]), among(other["cell"], self["cell"])
        columns = {}
        for name, own in self.columns.items():
            if name in ("now", "ever"):
                own = own.copy()
                own[at[known]] += other[name][known]
            columns[name] = own if known.all() else np.insert(own, at[~known], other[name][~known])
        if not (used := (columns["now"] | columns["ever"]) != 0).all():
            columns = {name: column[used] for name, column in columns.items()}
        # Of two spellings the least stays, so that the order of batches makes no difference.
        more = {n: text for n, text in other.texts.items() if text < self.texts.get(n, text + "~")}
        return Histogram(columns, {**self.texts, **more} if more else self.texts)

    def derived(self, work: Callable[..., T], *arguments: Hashable) -> T:
        """`work(self, *arguments)`, done once. A batch that changes nothing keeps the histogram."""
        if (key := (work, *arguments)) not in self._derived:
            self._derived[key] = work(self, *arguments)
        return cast(T, self._derived[key])

    def where(self, chosen: Array) -> "Histogram":
        return Histogram({name: one[chosen] for name, one in self.columns.items()}, self.texts)

    def by_text(self, key: str, counts: Array) -> dict[str, int]:
        """The sum of `counts` for each text that a key stands for, unless it is zero."""
        hashes, own = np.unique(self[key], return_inverse=True)
        totals = np.bincount(own, counts, len(hashes)).astype(np.int64).tolist()
        pairs = zip(hashes.tolist(), totals, strict=True)
        return dict(sorted((self.texts[one], total) for one, total in pairs if total))

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        return 8 * len(self) * len(self.columns) + 150 * (len(self.texts) + len(self.columns))

    def to_bytes(self) -> bytes:
        import pyarrow as pa

        table = pa.table(dict(self.columns), metadata={"texts": json.dumps([*self.texts.items()])})
        options, sink = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False), io.BytesIO()
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        return sink.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Histogram":
        import pyarrow as pa

        table = pa.ipc.open_stream(data).read_all()
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return cls(columns, dict(json.loads(table.schema.metadata[b"texts"])))


EMPTY = Histogram()
