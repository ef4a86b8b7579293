"""A scan from its margins to its ranking."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import isfinite
from typing import Any

import numpy as np

from monitor.records.arrays import Array, among, unique
from monitor.records.cases.rows import NO_ROW
from monitor.records.periods import Period
from monitor.scanning import bystanders, scores, sequence, totals, triage
from monitor.scanning.incidence import Pairs
from monitor.scanning.margins import Margins
from monitor.scanning.triage import PairScores, Priorities
from monitor.stats import gamma_poisson

NO_SCOPE: dict[str, Any] = dict.fromkeys(("first_period", "last_period"))
NO_SCOPE |= dict.fromkeys(
    ("reports", "products", "events", "signals", "explained", "approaching"), 0
)
_PAIRS_AT_ONCE = 500_000


class Scan:
    """Every pair that has a case, as `PairScores`, the most urgent first.

    Iterate over it, or index it. The pairs after `signals` and `approaching` are scored only then.
    """

    def __init__(
        self, margins: Margins, strong: totals.Strong, signals: sequence.Signals, lists: Priorities
    ) -> None:
        self.settings, self._margins, self._lists = margins.settings, margins, lists
        self._products, self._events = margins.reports.products.names, margins.reports.events.names
        self._are_groups = margins.reports.events.are_groups
        self.reports = int(margins.sizes.sum())
        """How many were scanned."""
        periods = margins.tables[margins.sizes > 0, 0].tolist()
        self.first_period, self.last_period = (self._name(periods[n]) for n in (0, -1))
        self.products, self.events = int(margins.tested.sum()), int(margins.event.any(axis=1).sum())
        """How many of each were tested, groups included."""
        self.notes: list[str] = []
        """What a reader should know about the input."""
        self.prior = gamma_poisson.fit(totals.for_the_prior(margins))
        """The gamma-Poisson prior, fitted to all pairs of single names."""
        self._leading = unique(np.fromiter(signals, np.int64), strong.keys)
        ranked = self._triaged(Pairs.of(self._leading), signals)
        self.signals = [pair for pair in ranked if pair.status == "signal"]
        self.approaching = ranked[len(self.signals) :]
        """Pairs with an e-value of 100 or more that are not signals. They have no error rate."""

    def __len__(self) -> int:
        return int(np.diff(self._margins.cases.indptr) @ self._margins.tested)

    def __iter__(self) -> Iterator[PairScores]:
        yield from (*self.signals, *self.approaching)
        margins, every = self._margins, Pairs(*self._margins.cases.nonzero())
        rest = every.keys[margins.tested[every.product] & ~among(every.keys, self._leading)]
        ends = [*range(0, len(rest), _PAIRS_AT_ONCE), len(rest)]
        evidence = [margins.evidence(Pairs.of(rest[start:end])) for start, end in pairwise(ends)]
        rest = rest[np.argsort(-np.concatenate([[], *evidence]), kind="stable")]
        for start, end in pairwise(ends):
            keys, order = np.unique(rest[start:end], return_inverse=True)
            found = self._scored(Pairs.of(keys), scores.count(margins, Pairs.of(keys)))
            yield from (PairScores(**found[place]) for place in order.tolist())

    def __getitem__(self, place: Any) -> Any:
        return self.pairs[place]

    def __repr__(self) -> str:
        return f"<Scan of {self.reports:,} reports: {len(self.signals):,} signals>"

    @cached_property
    def pairs(self) -> list[PairScores]:
        return list(iter(self))

    def as_dicts(self) -> list[dict[str, Any]]:
        """Flat rows, as for a data frame."""
        return [pair.as_dict() for pair in self]

    def scope(self) -> dict[str, Any]:
        """What was scanned, and how much was found."""
        scanned = "first_period", "last_period", "reports", "products", "events"
        return {name: getattr(self, name) for name in scanned} | {
            "signals": len(self.signals),
            "explained": sum(pair.explained_by is not None for pair in self.signals),
            "approaching": len(self.approaching),
        }

    def _name(self, period: int) -> str:
        return str(Period(self.settings.period, period))

    def _scored(self, pairs: Pairs, counts: scores.PairCounts) -> list[dict[str, Any]]:
        columns = scores.scores(self._margins, pairs, counts, self.prior)
        rows = zip(*(column.tolist() for column in (*pairs, *columns.values())), strict=True)
        return [
            {name: one if isfinite(one) else None for name, one in zip(columns, row, strict=True)}
            | {"product": self._products[product], "event": self._events[event]}
            | {"group": bool(self._are_groups[event])}
            | self._lists.flags(self._products[product], self._events[event])
            for product, event, *row in rows
        ]

    def _triaged(self, pairs: Pairs, signals: sequence.Signals) -> list[PairScores]:
        counts = scores.count(self._margins, pairs, with_others=True)
        causes = bystanders.explained_by(self._margins, pairs, counts).tolist()
        reports, found = self._margins.product.sum(axis=1, dtype=float), []
        for n, (key, own) in enumerate(
            zip(pairs.keys.tolist(), self._scored(pairs, counts), strict=True)
        ):
            period = self._name(signals[key]) if key in signals else None
            pair = PairScores(
                **own,
                signal_period=period,
                status="signal" if period else "approaching",
                explained_by=None if causes[n] == NO_ROW else self._products[causes[n]],
                new=period == self.last_period,
            )
            row = slice(*counts.events.indptr[n : n + 2])
            overlaps = _overlaps(counts.events.indices[row], counts.events.data[row], pair.cases)
            found.append((pair, int(pairs.event[n]), overlaps, reports[pairs.product[n]]))
        return list(triage.with_relatives(sorted(found, key=lambda one: triage.urgency(one[0]))))


def _overlaps(events: Array, shared: Array, cases: int) -> triage.Overlaps:
    most = 2 * shared >= cases
    return dict(zip(events[most].tolist(), shared[most].tolist(), strict=True))
