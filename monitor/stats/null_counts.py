"""How a count of cases is distributed with no excess risk, and how excess risk tilts that.

In every model the likelihood ratio of x cases is exp(x·t − K(t)), where t is the log of the excess
(a ratio of rates or of odds) and K is the cumulant function. Poisson and binomial counts are those
of `maxsprt.py`. The others are our extensions, which test_extensions.py and test_overdispersed.py
check against numerical maximisation and integration.

>>> round(Poisson(1.0).llr(5), 4), round(Binomials(((10, 1.0),)).at_least(8) * 1024, 9)
(4.0472, 56.0)
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import exp, fsum, inf, log, log1p

import numpy as np
from scipy import special

from monitor.stats import distributions
from monitor.stats.distributions import DEPTH, Distribution, Floats, log_sum, negative_binomial
from monitor.stats.maxsprt import binomial_llr, poisson_llr
from monitor.stats.monotone_search import rising_root
from monitor.stats.tails import binomial_at_least, log_gamma_below, negative_binomial_at_least


@dataclass(slots=True, unsafe_hash=True)  # not frozen, which would slow every look
class Poisson:
    mean: float
    least = 0
    most = inf

    @property
    def variance(self) -> float:
        return self.mean

    def distribution(self, depth: float = DEPTH) -> Distribution:
        return distributions.poisson(self.mean, depth) if self.mean else distributions.ZERO

    def at_least(self, count: int) -> float:
        return exp(log_gamma_below(count, self.mean)) if count > 0 else 1.0

    def cumulant(self, t: Floats) -> Floats:
        return self.mean * np.expm1(t)

    def llr(self, cases: float) -> float:
        """MaxSPRT's statistic: the log-likelihood ratio, maximised over every excess."""
        return float(poisson_llr(cases, self.mean)) if cases > self.mean > 0 else 0.0


@dataclass(slots=True, unsafe_hash=True)
class Overdispersed(Poisson):
    """A negative binomial count, whose variance is `dispersion` (above 1) times its mean."""

    dispersion: float

    @property
    def odds(self) -> float:
        return self.dispersion - 1

    @property
    def size(self) -> float:
        return self.mean / self.odds

    @property
    def variance(self) -> float:
        return self.mean * self.dispersion

    def distribution(self, depth: float = DEPTH) -> Distribution:
        return negative_binomial(self.size, self.odds, depth) if self.mean else distributions.ZERO

    def at_least(self, count: int) -> float:
        return float(negative_binomial_at_least(count, self.size, self.odds)) if count > 0 else 1.0

    def cumulant(self, t: Floats) -> Floats:
        """K, which is infinite from t = log(d / (d − 1)) on. Here t is not the log of an excess."""
        with np.errstate(divide="ignore"):
            return -self.size * np.log1p(-np.minimum(self.odds * np.expm1(t), 1.0))

    def llr(self, cases: float) -> float:
        return float(poisson_llr(cases, self.mean, self.dispersion)) if self.mean else 0.0


def count_with(mean: float, dispersion: float) -> Poisson:
    """The count that has this mean, and a variance of `dispersion` times it."""
    return Poisson(mean) if dispersion == 1 else Overdispersed(mean, dispersion)


@dataclass(slots=True, unsafe_hash=True)
class Binomials:
    """A sum of binomial counts, each given as (trials, odds of a case)."""

    parts: tuple[tuple[int, float], ...]
    mean: float = field(init=False)
    variance: float = field(init=False)
    most: int = field(init=False)
    least = 0

    def __post_init__(self) -> None:
        self.mean = fsum([trials * odds / (1 + odds) for trials, odds in self.parts])
        self.variance = sum([trials * odds / (1 + odds) ** 2 for trials, odds in self.parts])
        self.most = sum([trials for trials, _ in self.parts])

    def distribution(self, depth: float = DEPTH) -> Distribution:
        parts = [distributions.binomial(trials, odds, depth) for trials, odds in self.parts]
        return parts[0] if len(parts) == 1 else distributions.total(parts, depth)

    def at_least(self, count: int) -> float:
        """The upper tail of a single binomial."""
        ((trials, odds),) = self.parts
        if not 0 < count <= trials:
            return float(count <= 0)
        return float(binomial_at_least(count, trials, odds / (1 + odds)))

    def cumulant(self, t: Floats) -> Floats:
        rise = np.expm1(t)
        result = np.zeros_like(rise)
        for trials, odds in self.parts:
            result += trials * np.log1p(odds / (1 + odds) * rise)
        return result

    def tilted(self, t: float) -> "Binomials":
        """The same trials with every odds multiplied by exp(t)."""
        return Binomials(tuple((trials, odds * exp(t)) for trials, odds in self.parts))

    def best_tilt(self, cases: float) -> float:
        """The maximum-likelihood t, for cases strictly between none and all."""
        guess = log(cases / (self.most - cases) * (self.most - self.mean) / self.mean)
        if len(self.parts) == 1:
            return guess
        trials, odds = self._columns()
        # Match the cases or the controls, whichever are fewer and so keep their precision.
        sign, fewer = (1, cases) if 2 * cases <= self.most else (-1, self.most - cases)
        logits, t = sign * np.log(odds), sign * guess
        # Newton's method is quick, but can stray where the odds lie in clusters far apart.
        for _ in range(8):
            chances = special.expit(logits + t)
            mean = float(chances @ trials)
            variance = mean - float(chances**2 @ trials)
            if abs(fewer - mean) >= 2 * variance:
                break
            step = (fewer - mean) / variance
            t += step
            if abs(step) < 1e-8:  # the error that is left is under its square
                return sign * t
        return sign * rising_root(
            lambda t: float(special.expit(logits + t) @ trials) - fewer, t, 0.1
        )

    def _columns(self) -> Iterable[Floats]:
        """The trials and the odds of the parts."""
        return np.array(self.parts).T

    def llr(self, cases: float) -> float:
        """The log-likelihood ratio, maximised over every excess common to the parts."""
        if cases <= self.mean:
            return 0.0
        if cases >= self.most:  # the limit as t grows without end
            return fsum(trials * log1p(1 / odds) for trials, odds in self.parts)
        if len(self.parts) == 1:
            return float(binomial_llr(cases, self.most, self.parts[0][1]))
        t = self.best_tilt(cases)
        return cases * t - float(self.cumulant(np.array(t)))


_GRID = np.linspace(-40.0, 40.0, 401)
_STENCIL = np.arange(20)
_STENCIL_WEIGHTS = (-1.0) ** _STENCIL * special.comb(len(_STENCIL) - 1, _STENCIL)


@dataclass(slots=True)
class Tables:
    """A sum of hypergeometric counts, summarised so that its size does not grow with them."""

    mean: float = 0.0
    variance: float = 0.0
    least: int = 0
    most: int = 0
    grid: Floats | None = None
    """K on a fixed grid, for the methods that need it. K adds up over tables."""

    def cumulant(self, t: Floats) -> Floats:
        """K by local polynomial interpolation, which is good to about 1e-13 for each report."""
        assert self.grid is not None
        inside = np.clip(t, _GRID[0], _GRID[-1])
        position = (inside - _GRID[0]) * ((len(_GRID) - 1) / (_GRID[-1] - _GRID[0]))
        first = np.clip(position.astype(int) - 9, 0, len(_GRID) - len(_STENCIL))
        nodes = first[..., None] + _STENCIL
        gaps = position[..., None] - nodes
        weights = _STENCIL_WEIGHTS / np.where(gaps == 0, 1e-100, gaps)
        values = (weights * self.grid[nodes]).sum(-1) / weights.sum(-1)
        result: Floats = values + (t - inside) * np.where(t > 0, self.most, self.least)
        return result

    def llr(self, cases: float) -> float:
        """The log-likelihood ratio, maximised over a common odds ratio.

        Without the grid it is the Poisson approximation, of observed to expected.
        """
        if self.grid is None or cases <= self.mean:
            return Poisson(self.mean).llr(cases)
        cases, tilts = min(cases, self.most), _GRID
        values = cases * tilts - self.grid
        for _ in range(4):
            best = int(values.argmax())
            tilts = np.linspace(tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)], 65)
            values = cases * tilts - self.cumulant(tilts)
        return max(float(values.max()), 0.0)


@dataclass(slots=True)
class Hypergeometrics:
    """A sum of tables' corners at one odds ratio. Each table is its (size, rows, columns)."""

    tables: tuple[tuple[int, int, int], ...]
    odds_ratio: float
    mean: float = field(init=False, default=0.0)
    variance: float = field(init=False, default=0.0)
    most: int = field(init=False, default=0)
    _logs: list[tuple[Floats, Floats]] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        for table in self.tables:
            least, logs = distributions.table_log_mass(*table)
            counts = np.arange(least, least + len(logs), dtype=np.float64)
            if self.odds_ratio != 1:
                logs += counts * log(self.odds_ratio)
                logs -= log_sum(logs)
            mean, variance = Distribution(least, np.exp(logs)).moments()
            self.mean += mean
            self.variance += variance
            self.most += min(table[1:])
            self._logs.append((counts, logs))

    def distribution(self, depth: float = DEPTH) -> Distribution:
        parts = (distributions.hypergeometric(*one, self.odds_ratio, depth) for one in self.tables)
        return distributions.total(parts, depth)

    def cumulant(self, t: Floats) -> Floats:
        terms = (log_sum(logs + t[..., None] * counts) for counts, logs in self._logs)
        return sum(terms, np.zeros_like(t))


def table_cumulant(size: int, rows: int, columns: int, odds_ratio: float) -> Floats:
    """One table's share of `Tables.grid`, when `odds_ratio` is the null."""
    least, logs = distributions.table_log_mass(size, rows, columns)
    counts = np.arange(least, least + len(logs))
    tilts = np.append(_GRID, 0.0) + log(odds_ratio)
    blocks = np.array_split(tilts, min(len(tilts), 1 + len(logs) // 1000))
    values = np.concatenate([log_sum(logs + block[:, None] * counts) for block in blocks])
    result: Floats = values[:-1] - values[-1]
    return result


def least_excess(mean: float) -> int:
    """The least count over the mean. Fewer cases are never a signal, whatever the statistic."""
    return int(mean * (1 + 1e-14)) + 1  # three events at a third each expect one, not 0.999...


NullCount = Poisson | Binomials | Tables
"""The running total of cases with no excess risk: its `mean`, `variance`, `most` and `llr`."""


def tilt(null: NullCount | Hypergeometrics, log_excess: Floats) -> tuple[Floats, Floats]:
    """The t that brings about an excess, and K(t), so that x·t − K(t) is its log-likelihood ratio.

    For an overdispersed count, t multiplies the odds by the excess, and so the mean. Multiplying
    the size would keep the dispersion, but that ratio needs each period's count, not the total.
    """
    if not isinstance(null, Overdispersed):
        return log_excess, null.cumulant(log_excess)
    t = -np.log1p(np.expm1(-log_excess) / null.dispersion)
    return t, null.size * np.log1p(null.odds / null.dispersion * np.expm1(log_excess))
