"""Which pairs signal, and when.

After each period, the weighted e-BH procedure is run on all pairs' e-values. One that has signalled
is stopped at the value that it had. That holds the false-discovery rate over pairs and over time.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from math import log

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array, among, unique
from monitor.scanning.incidence import Pairs
from monitor.scanning.margins import Margins
from monitor.scanning.tallies import Tallies
from monitor.scanning.totals import APPROACHING, Bound, Strong
from monitor.stats import scan_evidence

MOST_SIGNALS = 10**6  # more than these do not lower the bar any further
ROOM_FOR_PRODUCTS, ROOM_FOR_EVENTS = 32, 500  # names that even a small database is given room for
_CELLS_AT_ONCE = 64_000_000

Signals = dict[int, int]
"""By a pair's key, the period in which it signalled."""


class Bars:
    """Each pair's share of alpha, as the log of the evidence with which it signals by itself."""

    def __init__(self, margins: Margins) -> None:
        settings, tested, seen = margins.settings, margins.tested, margins.reports_of("event") > 0
        products, events = map(np.zeros, margins.shape)
        products[tested] = scan_evidence.shares(
            margins.first_seen("product")[tested], ROOM_FOR_PRODUCTS
        )
        events[seen] = scan_evidence.shares(margins.first_seen("event")[seen], ROOM_FOR_EVENTS)
        if settings.products:  # no more of them can appear
            products = tested / len(settings.products)
        with np.errstate(divide="ignore"):
            self._products, self._events = -np.log(products * settings.alpha), -np.log(events)

    def of(self, pairs: Pairs) -> Array:
        return np.asarray(self._products[pairs.product] + self._events[pairs.event])

    def level(self, pairs: Pairs, signals: int) -> Array:
        """A bound on each pair's chance of a false alarm, in a scan with so many signals."""
        return np.asarray(np.exp(-np.maximum(self.of(pairs) - log(max(signals, 1)), APPROACHING)))

    def least(self, pairs: Pairs) -> Array:
        """The evidence under which no number of other signals would let a pair signal."""
        return np.asarray(np.maximum(self.of(pairs) - log(MOST_SIGNALS), APPROACHING))


def from_the_start(margins: Margins) -> Signals:
    """The signals of a scan that has looked after every period."""
    (products, events), bars = margins.shape, Bars(margins)
    rows = max(_CELLS_AT_ONCE // max(events, 1), 1)
    by_period: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
    for start in range(0, products, rows):
        block = _Block(margins, slice(start, min(start + rows, products)), bars)
        for period, tables in margins.periods:
            by_period[period].append(block.step(period, tables))
    found: Signals = {}
    done = unique()
    for period, parts in by_period.items():
        keys, hurdles = map(np.concatenate, zip(*parts, strict=True))
        keys, hurdles = (own[~among(keys, done)] for own in (keys, hurdles))
        new = keys[_passing(hurdles, len(done))]
        found |= dict.fromkeys(new.tolist(), period)
        done = unique(done, new)
    return found


def going_on(tallies: Tallies, now: Strong, earlier: Mapping[int, int]) -> Signals:
    """The signals after more reports, which may have revised any period.

    A new one needs the evidence now: testing revised periods afresh would give chance more tries.
    An earlier one stands while the data, as now known, have had enough of it in some period.
    """
    margins = tallies.margins
    if not (periods := margins.tables[margins.sizes > 0, 0].tolist()):
        return {}
    bars, old = Bars(margins), unique(np.fromiter(earlier, np.int64))
    keys = unique(now.keys, old)
    evidence, bar = np.full(len(keys), -np.inf), bars.of(Pairs.of(keys))
    evidence[np.searchsorted(keys, now.keys)] = now.evidence

    def passing() -> Array:
        with np.errstate(over="ignore"):
            return among(keys, np.sort(keys[_passing(np.exp(bar - evidence))]))

    while len(weak := np.flatnonzero(among(keys, old) & ~passing())):
        evidence[weak] = _greatest(margins, Pairs.of(keys[weak]), tallies.by_table)
        old = old[~among(old, keys[weak])]
    return {key: earlier.get(key, periods[-1]) for key in keys[passing()].tolist()}


def _passing(hurdles: Array, others: int = 0) -> Array:
    """e-BH, as `stats.false_discovery` has it, with some others that have signalled already."""
    order = np.argsort(hurdles)
    ranks = np.minimum(others + np.arange(1, len(order) + 1), MOST_SIGNALS)
    return order[: np.flatnonzero(hurdles[order] < ranks).max(initial=-1) + 1]


def _greatest(
    margins: Margins, pairs: Pairs, counted: Callable[[Pairs], sparse.csr_array]
) -> Array:
    """The most evidence that each has had at the end of a period in which it could signal."""
    counts, found = counted(pairs).tocsc(), np.full(len(pairs.product), -np.inf)
    cases, handicap = np.zeros(len(found)), margins.handicap(pairs, slice(0))
    products, own = np.unique(pairs.product, return_inverse=True)
    for _, tables in margins.periods:
        cases += counts[:, tables].sum(axis=1)
        each = scan_evidence.handicaps(margins.null_share(products, tables))
        handicap += np.einsum("pt,ptr->pr", margins.event[pairs.event, tables], each[own])
        evidence = scan_evidence.log_evidence(cases, handicap)
        able = (cases >= margins.settings.min_cases) & (evidence >= APPROACHING)
        found[able] = np.maximum(found, evidence)[able]
    return found


class _Block:
    """Some products with every event: their running counts, and the pairs being followed."""

    def __init__(self, margins: Margins, products: slice, bars: Bars) -> None:
        self.margins, self.products, self.bars = margins, products, bars
        self.bound = Bound(margins, products)
        shape = len(self.bound.shares), len(margins.event)
        self.cases, self.expected = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        self.is_met = np.zeros(shape, bool)
        self.keys, self.handicap = unique(), margins.handicap(Pairs(unique(), unique()))

    def step(self, period: int, tables: slice) -> tuple[Array, Array]:
        """The pairs that could signal after this period, and the hurdle of each."""
        margins, start = self.margins, self.products.start
        events = np.ascontiguousarray(margins.event[:, tables].T)
        for rows in (slice(first, first + 32) for first in range(0, len(self.cases), 32)):
            self.expected[rows] += self.bound.shares[rows, tables] @ events  # within the cache
        new = margins.in_period(period, self.products).tocoo()
        cells = new.row.astype(np.int64) * self.cases.shape[1] + new.col
        self.cases.ravel()[cells] += new.data

        pairs = Pairs.of(self.keys)
        each = scan_evidence.handicaps(margins.null_share(self.products, tables))
        self.handicap += (events.T[pairs.event, None] @ each[pairs.product - start])[:, 0]
        # Evidence rises only with a case, so only a pair that has just had one can join them.
        joining = self._reaching(cells[~self.is_met.ravel()[cells]])
        self.is_met[joining.product - start, joining.event] = True
        self.keys = np.append(self.keys, joining.keys)
        self.handicap = np.vstack([self.handicap, margins.handicap(joining, slice(tables.stop))])

        pairs = Pairs.of(self.keys)
        cases = self.cases[pairs.product - start, pairs.event]
        evidence, bar = scan_evidence.log_evidence(cases, self.handicap), self.bars.of(pairs)
        able = evidence >= self.bars.least(pairs)
        found = self.keys[able], np.exp((bar - evidence)[able])
        going = ~able | (evidence <= bar)  # the others signal now, whatever the rest do
        self.keys, self.handicap = self.keys[going], self.handicap[going]
        return found

    def _reaching(self, cells: Array) -> Pairs:
        """Of some cells, those whose evidence may reach what a signal needs."""
        rows, events = np.divmod(cells, self.cases.shape[1] or 1)
        cases, expected = self.cases.ravel()[cells], self.expected.ravel()[cells]
        own, bound = self.bound.reaching(rows, cases, expected)
        pairs = Pairs(rows[own] + self.products.start, events[own])
        return Pairs.of(np.sort(pairs.keys[bound >= self.bars.least(pairs)]))
