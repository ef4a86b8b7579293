"""Priors on the excess risk, and the evidence that a count of cases gives under them.

The beta prior is that of Wang and Boukai (2025). The gamma prior is our extension of it, which
test_extensions.py checks by numerical integration. Both are written for t, the log of the excess
over the null.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import exp, log

import numpy as np
from scipy import special

from monitor.stats import tails
from monitor.stats.distributions import Floats
from monitor.stats.monotone_search import rising_root


@dataclass(frozen=True)
class Beta:
    """θ ~ Beta(a, b), where θ is the chance that an event is a case and has `odds` if null."""

    a: float
    b: float
    odds: float

    @cached_property
    def theta0(self) -> float:
        return self.odds / (1 + self.odds)

    def at_null(self, cases: float = 0, trials: float = 0) -> float:
        """The log of the posterior density of t at 0; with no data, of the prior's."""
        return tails.log_beta_kernel(self.a + cases, self.b + (trials - cases), self.theta0)

    def below(self, cases: float = 0, trials: float = 0) -> float:
        """log P(t ≤ 0), likewise."""
        return tails.log_beta_below(self.a + cases, self.b + (trials - cases), self.theta0)

    def above(self, cases: float = 0, trials: float = 0) -> float:
        """log P(t > 0), likewise."""
        return tails.log_beta_above(self.a + cases, self.b + (trials - cases), self.theta0)

    def log_density(self, t: Floats) -> Floats:
        return self.at_null() + self.a * t - (self.a + self.b) * np.log1p(self.theta0 * np.expm1(t))

    def log_stretch(self, t: Floats) -> Floats:
        """log dθ/dt, but for a constant."""
        return np.asarray(t - 2 * np.log1p(self.theta0 * np.expm1(t)))


@dataclass(frozen=True)
class Gamma:
    """exp(t) ~ Gamma(shape a, rate b). The methods are those of `Beta`."""

    a: float
    b: float

    def at_null(self, cases: float = 0, expected: float = 0) -> float:
        return tails.log_gamma_kernel(self.a + cases, self.b + expected)

    def below(self, cases: float = 0, expected: float = 0) -> float:
        return tails.log_gamma_below(self.a + cases, self.b + expected)

    def above(self, cases: float = 0, expected: float = 0) -> float:
        return tails.log_gamma_above(self.a + cases, self.b + expected)

    def log_density(self, t: Floats) -> Floats:
        return self.at_null() + self.a * t - self.b * np.expm1(t)

    def log_stretch(self, t: Floats) -> Floats:
        return t


Prior = Beta | Gamma


def informative_beta(odds: float, low: float, high: float, delta: float) -> Beta:
    """The beta prior with its mean at the null and probability `delta` on low ≤ θ ≤ high.

    >>> round(informative_beta(1.0, 0.9 / 1.9, 1.1 / 2.1, 0.55).a, 6)
    113.828847
    """
    a = _shape_holding(delta, lambda a: special.betainc(a, a / odds, [low, high]), 0.0)
    return Beta(a, a / odds, odds)


def informative_gamma(epsilon: float, delta: float) -> Gamma:
    """The gamma prior with mean 1 and probability `delta` within `epsilon` of it."""
    a = _shape_holding(
        delta, lambda a: special.gammainc(a, [a - a * epsilon, a + a * epsilon]), -2 * log(epsilon)
    )
    return Gamma(a, a)


def _shape_holding(delta: float, ends: Callable[[float], Floats], log_guess: float) -> float:
    """The shape at which the distribution function, given at two `ends`, rises by `delta`."""
    return exp(rising_root(lambda log_a: float(np.diff(ends(exp(log_a)))[0]) - delta, log_guess))
