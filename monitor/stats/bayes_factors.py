"""Bayes factors of no excess to excess, in logs: Wang and Boukai (2025), equations 13 to 17.

B is the probability of the cases under the null over that under an excess, each averaged over its
prior. With a conjugate prior it is a ratio of the posterior to the prior. Our extensions (a
changing ratio, hypergeometric or overdispersed counts) integrate the likelihood ratio numerically,
and test_extensions.py checks them against scipy's integrator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import exp, log, sqrt
from typing import Literal

import numpy as np

from monitor.stats.distributions import Floats, log_sum
from monitor.stats.null_counts import Binomials, NullCount, Overdispersed, Poisson, tilt
from monitor.stats.posterior_intervals import beta_hpd_odds, gamma_hpd, numerical_hpd
from monitor.stats.priors import Beta, Gamma, Prior
from monitor.stats.quadrature import panels

Hypothesis = Literal["greater", "two-sided", "composite"]

TIE = 1e-9
"""Bayes factors within this relative distance of each other are equal."""

_REACH = 600.0  # the span of t that is integrated; exp(t) still fits a float


@dataclass(frozen=True)
class BayesTest:
    """A prior and a pair of hypotheses.

    >>> test = BayesTest(Beta(1, 1, odds=1.0), "two-sided")
    >>> round(exp(test.log_factor(Binomials(((218, 1.0),)), 130)), 4)
    0.2055
    """

    prior: Prior
    hypothesis: Hypothesis
    normalised: bool = False

    @cached_property
    def _constant(self) -> float:
        """The part of log B that the prior alone decides."""
        if self.hypothesis == "composite":
            return self.prior.above() - self.prior.below()
        return self._log_scale - self.prior.at_null()

    @cached_property
    def _log_scale(self) -> float:
        """What rescaling the prior cut to t > 0 adds to log B. The paper leaves it out."""
        return self.prior.above() if self.normalised and self.hypothesis == "greater" else 0.0

    def conjugate_log_factor(self, cases: float, size: float) -> float:
        """log B for cases among `size` trials (beta) or against `size` expected (gamma)."""
        prior = self.prior
        if self.hypothesis == "two-sided":
            return self._constant + prior.at_null(cases, size)
        null = prior.below if self.hypothesis == "composite" else prior.at_null
        return self._constant + null(cases, size) - prior.above(cases, size)

    def log_factor(self, null: NullCount, cases: int) -> float:
        size = self._conjugate_size(null)
        if size is None:
            return float(self.log_factors(null, np.array([float(cases)]))[0])
        return self.conjugate_log_factor(cases, size)

    def log_factors(self, null: NullCount, counts: Floats) -> Floats:
        """log B at each of a rising run of counts."""
        size = self._conjugate_size(null)
        if size is not None:
            return np.array([self.conjugate_log_factor(x, size) for x in counts.tolist()])
        return self._from_integrals(partial(self._log_integrals, null, counts))

    def overdispersed_log_factor(self, dispersion: float) -> Callable[[int, float], float]:
        """log B from cases and their null mean, for a search that tries many means close together.

        Placing the panels is most of the work, so means within a standard deviation share them.
        """

        @cache
        def terms(cases: int, near: float, low: float, high: float) -> tuple[Floats, Floats]:
            edges = self._edges(Overdispersed(near, dispersion), cases, low, high)[1]
            nodes, weights = panels(edges)
            per_case, per_expected = tilt(Overdispersed(1.0, dispersion), nodes)
            return cases * per_case + self.prior.log_density(nodes) + np.log(weights), per_expected

        def log_integral(cases: int, mean: float, low: float, high: float) -> Floats:
            scale = sqrt(cases + 1)
            near = mean and exp(round(log(mean) * scale) / scale)
            logs, per_expected = terms(cases, near, low, high)
            return log_sum(logs - mean * per_expected)

        return lambda cases, mean: float(self._from_integrals(partial(log_integral, cases, mean)))

    def _from_integrals(self, log_integral: Callable[[float, float], Floats]) -> Floats:
        """log B, given the log of the integral of likelihood ratio × prior over a span of t."""
        above = log_integral(0.0, _REACH)
        if self.hypothesis == "greater":
            return self._log_scale - above
        below = log_integral(-_REACH, 0.0)
        if self.hypothesis == "two-sided":
            return -np.logaddexp(below, above)
        return self._constant + below - above

    def log_marginals(self, null: NullCount, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """log B, and the log of each hypothesis's marginal probability over the point null's."""
        factors = self.log_factors(null, counts)
        if self.hypothesis == "two-sided":
            return factors, np.zeros_like(factors), -factors
        if self.hypothesis == "greater":
            return factors, np.zeros_like(factors), self._log_scale - self.prior.above() - factors
        excess = -BayesTest(self.prior, "greater", normalised=True).log_factors(null, counts)
        return factors, factors + excess, excess

    def hpd(self, null: NullCount, cases: int) -> tuple[float, float] | None:
        """The 95% HPD interval under the whole prior, found for θ or the rate, as exp(t)."""
        prior, size = self.prior, self._conjugate_size(null)
        if isinstance(null, Overdispersed):
            # The quasi-likelihood, whose spread is right at every excess and not only near none.
            return gamma_hpd(
                prior.a + cases / null.dispersion, prior.b + null.mean / null.dispersion
            )
        if size is not None and isinstance(prior, Gamma):
            return gamma_hpd(prior.a + cases, prior.b + size)
        if size is not None and isinstance(prior, Beta):
            odds = beta_hpd_odds(prior.a + cases, prior.b + (size - cases))
            return odds and (odds[0] / prior.odds, odds[1] / prior.odds)
        ends = numerical_hpd(
            lambda t: self._log_integrand(null, cases, t),
            prior.log_stretch,
            self._edges(null, cases, -_REACH, _REACH)[1],
        )
        return ends and (exp(ends[0]), exp(ends[1]))

    def _conjugate_size(self, null: NullCount) -> float | None:
        if type(null) is Poisson:
            return null.mean
        if isinstance(null, Binomials) and isinstance(self.prior, Beta):
            parts = null.parts
            if not parts or (len(parts) == 1 and parts[0][1] == self.prior.odds):
                return null.most
        return None

    def _log_integrand(self, null: NullCount, cases: float, t: Floats) -> Floats:
        per_case, cumulant = tilt(null, t)
        return cases * per_case + (self.prior.log_density(t) - cumulant)

    def _log_integrals(self, null: NullCount, counts: Floats, low: float, high: float) -> Floats:
        """The log of ∫ likelihood ratio × prior dt from `low` to `high`, for each count."""
        first, edges = self._edges(null, counts[0], low, high)
        if len(counts) > 1:
            last, more = self._edges(null, counts[-1], low, high)
            edges = np.concatenate([edges, more, np.linspace(first, last, 24)])
        nodes, weights = panels(edges)
        per_case, cumulant = tilt(null, nodes)
        logs = self.prior.log_density(nodes) - cumulant + np.log(weights)
        blocks = np.array_split(counts, 1 + len(counts) // 500)
        return np.concatenate([log_sum(block[:, None] * per_case + logs) for block in blocks])

    def _edges(
        self, null: NullCount, cases: float, low: float, high: float
    ) -> tuple[float, Floats]:
        """The integrand's peak, and panels that widen away from it. It is log-concave."""
        start, stop = low, high
        while True:
            grid = np.linspace(start, stop, 65)
            logs = self._log_integrand(null, cases, grid)
            i = int(logs.argmax())
            near = slice(max(i - 1, 0), i + 2)
            step = float(grid[1] - grid[0])
            if step < 1e-15 * max(1.0, abs(start)) or (step < 1 and np.ptp(logs[near]) < 0.5):
                break
            start, stop = grid[near][0], grid[near][-1]
        reach = step * np.expm1(0.4 * np.arange(np.log1p(2 * _REACH / step) / 0.4 + 1)) / 0.4
        edges = np.unique(np.clip(np.append(grid[i] - reach, grid[i] + reach), low, high))
        heights = self._log_integrand(null, cases, edges)
        matters = (heights > heights.max() - 60).nonzero()[0]
        return float(grid[i]), edges[max(matters[0] - 1, 0) : matters[-1] + 2]


def grade(log_factor: float) -> str:
    """Jeffreys' grade of the evidence against the null (Wang and Boukai, Table 2).

    >>> grade(np.log(0.2055))
    'substantial'
    """
    tenth = log_factor / log(10) + TIE
    grades = ((-2, "decisive"), (-1, "strong"), (-0.5, "substantial"), (0, "bare mention"))
    return next((name for edge, name in grades if tenth < edge), "none")


def bounded_exp(log_value: float) -> float:
    """exp, held under the largest float, so that a look never holds an infinity."""
    return exp(min(log_value, 709.0))
