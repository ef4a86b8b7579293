"""A scan from its margins to its ranking."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import isfinite
from typing import Any

import numpy as np
from scipy import sparse

from monitor.records.arrays import Array, among, unique
from monitor.records.cases.rows import NO_ROW
from monitor.records.periods import Period
from monitor.scanning import bystanders, scores, sequence, totals, triage
from monitor.scanning.incidence import Pairs
from monitor.scanning.tallies import Tallies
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
        self,
        tallies: Tallies,
        strong: totals.Strong,
        signals: sequence.Signals,
        lists: Priorities,
        prior: gamma_poisson.Prior | None = None,
    ) -> None:
        self._tallies, margins = tallies, tallies.margins
        self.settings, self._margins, self._lists = margins.settings, margins, lists
        self._products, self._events = margins.reports.products.names, margins.reports.events.names
        self._are_groups = margins.reports.events.are_groups
        self.reports = int(margins.sizes.sum())
        """How many were scanned."""
        periods = margins.tables[margins.sizes > 0, 0].tolist()
        self.first_period, self.last_period = (self._name(periods[n]) for n in (0, -1))
        self.products, self.events = (
            int(margins.tested.sum()),
            int((margins.reports_of("event") > 0).sum()),
        )
        """How many of each were tested, groups included."""
        self.notes: list[str] = []
        """What a reader should know about the input."""
        self._leading = unique(np.fromiter(signals, np.int64), strong.keys)
        self.prior = prior or gamma_poisson.fit(totals.for_the_prior(margins))
        """The gamma-Poisson prior, fitted to all pairs of single names."""
        pairs = Pairs.of(self._leading)
        counts = tallies.of_leading(pairs)
        evidence, is_strong = np.empty(len(pairs.event)), among(self._leading, strong.keys)
        evidence[is_strong] = strong.evidence
        evidence[~is_strong] = margins.evidence(Pairs.of(self._leading[~is_strong]))
        columns = scores.scores(margins, pairs, counts, evidence)
        causes = bystanders.explained_by(tallies, pairs, counts, columns["expected"])
        ranked = self._triaged(pairs, self._as_rows(pairs, columns), counts.events, causes, signals)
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
            pairs = Pairs.of(keys)
            found = self._as_rows(
                pairs,
                scores.scores(margins, pairs, self._tallies.of_any(pairs), margins.evidence(pairs)),
            )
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

    def _as_rows(self, pairs: Pairs, columns: dict[str, Array]) -> list[dict[str, Any]]:
        columns = columns | scores.shrunk(self._margins, pairs, columns["cases"], self.prior)
        listed = {
            name: [value if isfinite(value) else None for value in column.tolist()]
            for name, column in columns.items()
        }
        listed["product"] = list(map(self._products.__getitem__, pairs.product.tolist()))
        listed["event"] = list(map(self._events.__getitem__, pairs.event.tolist()))
        listed["group"] = self._are_groups[pairs.event].tolist()
        rows = [dict(zip(listed, row, strict=True)) for row in zip(*listed.values(), strict=True)]
        return [row | self._lists.flags(row["product"], row["event"]) for row in rows]

    def _triaged(
        self,
        pairs: Pairs,
        rows: list[dict[str, Any]],
        events: sparse.csr_array,
        causes: Array,
        signals: sequence.Signals,
    ) -> list[PairScores]:
        """`events` has what else each pair's cases report."""
        names, shared = {one: self._name(one) for one in set(signals.values())}, events.tocoo()
        overlaps: list[dict[int, int]] = [{} for _ in rows]
        most = 2 * shared.data >= self._margins.cases_of(pairs)[shared.row]
        for row, event, cases in zip(
            *(one[most].tolist() for one in (*shared.coords, shared.data)), strict=True
        ):
            overlaps[row][event] = cases
        scored = []
        for key, row, cause in zip(pairs.keys.tolist(), rows, causes.tolist(), strict=True):
            period = names[signals[key]] if key in signals else None
            row |= {"signal_period": period, "new": period == self.last_period}
            row["status"] = "signal" if period else "approaching"
            scored.append(
                PairScores(**row, explained_by=None if cause == NO_ROW else self._products[cause])
            )
        reports = self._margins.reports_of("product")[pairs.product].tolist()
        found = zip(scored, pairs.event.tolist(), overlaps, reports, strict=True)
        return list(triage.with_relatives(sorted(found, key=lambda one: triage.urgency(one[0]))))
