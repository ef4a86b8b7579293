"""A second period's count of a rare event, given the first's: Yoshida and Iwasaki (2013).

The first period saw k cases in n patients, so with a uniform prior its risk p is
Beta(k + 1, n − k + 1). The second period's risk is rr·p, with p cut to under 1 / rr. In the limit
of a rare event, n·p is Gamma(k + 1) and the count is negative binomial.
"""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from scipy import special

from monitor.stats.distributions import Floats, window
from monitor.stats.monotone_search import least_count
from monitor.stats.quadrature import panels
from monitor.stats.tails import (
    binomial_at_least,
    hypergeometric_at_most,
    negative_binomial_at_least,
)

_SPREADS = np.concatenate([-np.geomspace(0.7, 45, 12), [0.0], np.geomspace(0.7, 45, 12)])


@dataclass(frozen=True)
class SecondPeriod:
    """The distribution of the second period's cases.

    >>> period = SecondPeriod(baseline_cases=0, baseline_patients=500, model="limit")
    >>> period.critical_count(500, alpha=0.05, mid_p=True), period.at_least(4, 500)
    (4, 0.0625)
    """

    baseline_cases: int
    baseline_patients: int
    rr: float = 1.0
    model: Literal["exact", "limit"] = "exact"

    def at_least(self, count: int, patients: int) -> float:
        """P(Y ≥ count) among so many patients. At the critical count this is the power."""
        if count <= 0:
            return 1.0
        if patients == 0 or (self.model == "exact" and count > patients):
            return 0.0
        if self.model == "limit":
            odds = self.rr * patients / self.baseline_patients
            return float(negative_binomial_at_least(count, self.baseline_cases + 1, odds))
        if self.rr == 1:
            # Give each patient of both periods, and one more of the first, a uniform number:
            # Y ≥ count exactly when at most k of the k + count smallest belong to the first period.
            k, first = self.baseline_cases, self.baseline_patients + 1
            return hypergeometric_at_most(k, first + patients, first, k + count)
        risks, weights = self.risks((count, patients))
        return min(float((weights * binomial_at_least(count, patients, risks)).sum()), 1)

    def exactly(self, count: int, patients: int) -> float:
        """P(Y = count), as in the paper's Tables 1 to 6."""
        return max(self.at_least(count, patients) - self.at_least(count + 1, patients), 0.0)

    def p_value(self, count: int, patients: int, mid_p: bool) -> float:
        tail = self.at_least(count, patients)
        return (tail + self.at_least(count + 1, patients)) / 2 if mid_p else tail

    def critical_count(self, patients: int, alpha: float, mid_p: bool) -> int | None:
        """The least count whose p-value is within alpha; None if even all patients' is not."""
        return least_count(
            lambda count: self.p_value(count, patients, mid_p) <= alpha * (1 + 1e-12),
            1,
            patients if self.model == "exact" else inf,
            guess=self.rr * (self.baseline_cases + 1) * patients / self.baseline_patients,
        )

    def only_later(self, first: int, earlier: int, count: int, patients: int) -> float:
        """P(under `first` cases among the earlier patients, and at least `count` among all)."""
        if earlier == 0:
            return self.at_least(count, patients)
        more, k = patients - earlier, self.baseline_cases
        if self.model == "limit":
            seen = np.arange(first)
            rr, n = self.rr, self.baseline_patients
            tail = np.append(1.0, negative_binomial_at_least(seen + 1, k + 1, rr * earlier / n))
            needed, odds = np.maximum(count - seen, 1), rr * more / (rr * earlier + n)
            onward = negative_binomial_at_least(needed, k + 1 + seen, odds)
            return float((-np.diff(tail) * np.where(seen < count, onward, 1.0)).sum())
        chance = 0.0
        nodes = np.column_stack(self.risks((first, earlier), (count, patients)))
        for block in np.array_split(nodes, 40):
            risks, weights = block[:, :1], block[:, 1:]
            least, most = earlier * risks[0, 0], earlier * risks[-1, 0]
            low, high = window(least, least, 45.0)[0], window(most, most, 45.0, first - 1)[1]
            if low <= high and weights.max() > 1e-25:
                counts = np.arange(low, high + 2, dtype=np.float64)
                mass = -np.diff(_binomial_tail(counts, earlier, risks))
                reaches = _binomial_tail(count - counts[:-1], more, risks)
                chance += float((weights * mass * reaches).sum())
        return float(chance)

    def risks(self, *limits: tuple[int, int]) -> tuple[Floats, Floats]:
        """Nodes and weights over the second period's risk, dense where the limits bite."""
        a, b = self.baseline_cases + 1, self.baseline_patients - self.baseline_cases + 1
        most = min(1.0, self.rr)
        edges = [np.array([0.0, most]), self.rr * _around(a, b)]
        edges += [_around(count, max(patients - count, 0) + 1) for count, patients in limits]
        if self.rr * a > a + b:  # most of the prior is cut off, and the rest piles up at the cut
            edges.append(1 - np.geomspace(0.1 / a, 1, 24))
        risks, weights = panels(np.clip(np.concatenate(edges), 0, most))
        logs = special.xlogy(a - 1, risks) + special.xlog1py(b - 1, -risks / self.rr)
        weights = weights * np.exp(logs - logs.max())
        return risks, weights / weights.sum()


def _around(a: float, b: float) -> Floats:
    mean = a / (a + b)
    result: Floats = mean + _SPREADS * np.sqrt(mean * (1 - mean) / (a + b + 1))
    return result


def _binomial_tail(counts: Floats, trials: int, risks: Floats) -> Floats:
    tail = binomial_at_least(np.clip(counts, 1, trials), trials, risks)
    return np.where(counts < 1, 1.0, np.where(counts > trials, 0.0, tail))
