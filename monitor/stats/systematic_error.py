"""Systematic error: fitting it from negative controls, and a null that allows for it.

Each control's true log relative risk t is a draw from one normal distribution, as in Schuemie et
al. (2014), Statistics in Medicine 33:209-218. Its count keeps its exact Poisson or binomial
likelihood, so controls with few cases, or none, count for what they are worth.
test_systematic_error.py checks the fit against OHDSI's EmpiricalCalibration.

In a watch, one such draw tilts the count at every look. Given t, a path that ends at x cases is
exp(x·t − K(t)) times as likely as with no error, whatever its earlier looks were. So one recursion
serves every t, and `mixed` averages that ratio over t. It works in logs, since the counts that
matter lie far in the tail. This part is our own, and test_calibrated.py checks it by simulation.
"""

from collections.abc import Sequence
from math import ceil, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.stats.distributions import Floats, binomial_log_ratios, log_sum
from monitor.stats.null_counts import Binomials, Poisson

MOST_MEAN, MOST_SD = 5.0, 3.0
_LEAST_SD = 1e-4
# Nodes crowd at an integrand's peak and thin out along its tails, which need not be normal.
_STEP = 0.075
_GRID = _STEP * np.arange(-54, 55)


class SystematicError(NamedTuple):
    """Of the log relative risk, where there is no true effect."""

    mean: float
    sd: float


class Likelihood:
    """Of counts of cases, each with its distribution where there is neither effect nor error.

    >>> error = Likelihood([20, 40], [Poisson(10.0), Poisson(20.0)]).fit()
    >>> round(error.mean, 4), error.sd
    (0.6931, 0.0)
    """

    def __init__(self, cases: Sequence[float], nulls: Sequence[Poisson | Binomials]) -> None:
        self._cases = np.array(cases, dtype=np.float64)[:, None]
        self._expected = np.array([[n.mean if isinstance(n, Poisson) else 0.0] for n in nulls])
        parts = [
            (owner, trials, log(odds))
            for owner, null in enumerate(nulls)
            if isinstance(null, Binomials)
            for trials, odds in null.parts
        ]
        owners, self._trials, self._logits = np.array(parts).reshape(-1, 3).T[:, :, None]
        self._owners = owners[:, 0].astype(int)

    def log_ratio(self, error: SystematicError) -> float:
        """The log-likelihood of an error, less that of none."""
        return self._with_slopes(error.mean, max(error.sd, _LEAST_SD))[0]

    def fit(self) -> SystematicError:
        from scipy.optimize import minimize  # slow to import, and few configs need it

        def loss(point: Floats) -> tuple[float, Floats]:
            value, slopes = self._with_slopes(*point)
            return -value, -slopes

        bounds = (-MOST_MEAN, MOST_MEAN), (_LEAST_SD, MOST_SD)
        expected = self._tilted(np.zeros_like(self._cases))[1].sum()
        pooled = np.clip(log((self._cases.sum() + 0.5) / (expected + 0.5)), *bounds[0])
        # The slope in sd vanishes at zero, so a search that strays there cannot leave.
        searches = [
            minimize(loss, [pooled, sd], jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12)
            for sd in (0.05, 0.5)
        ]
        mean, sd = min(searches, key=lambda found: found.fun).x.tolist()
        return SystematicError(mean, sd if sd > 10 * _LEAST_SD else 0.0)

    def _with_slopes(self, mean: float, sd: float) -> tuple[float, Floats]:
        peak, width = self._peaks(mean, sd)
        tilts = peak + width * np.sinh(_GRID)
        z = (tilts - mean) / sd
        cumulant, expected, _ = self._tilted(tilts)
        logs = self._cases * tilts - cumulant - z**2 / 2
        logs += np.log(_STEP * width * np.cosh(_GRID) / sd) - log(2 * pi) / 2
        each = log_sum(logs)
        scores = np.exp(logs - each[:, None]) * (self._cases - expected)
        return float(each.sum()), np.array([scores.sum(), (scores * z).sum()])

    def _peaks(self, mean: float, sd: float) -> tuple[Floats, Floats]:
        """Where each control's integrand is highest, by Newton's method, and its width there."""
        peak = np.full_like(self._cases, mean)
        for _ in range(200):
            _, expected, variance = self._tilted(peak)
            curvature = variance + 1 / sd**2
            step = (self._cases - expected - (peak - mean) / sd**2) / curvature
            peak += step.clip(-0.5, 0.5)
            if (step**2 * curvature).max() < 1e-6:
                break
        return peak, 1 / np.sqrt(curvature)

    def _tilted(self, tilts: Floats) -> tuple[Floats, Floats, Floats]:
        """Each control's cumulant function, mean and variance, at its row of tilts."""
        mean = self._expected * np.exp(tilts)
        cumulant, variance = mean - self._expected, mean.copy()
        logits = self._logits + tilts[self._owners]
        chance = special.expit(logits)
        rise = np.logaddexp(0, logits) - np.logaddexp(0, self._logits)
        np.add.at(cumulant, self._owners, self._trials * rise)
        np.add.at(mean, self._owners, self._trials * chance)
        np.add.at(variance, self._owners, self._trials * chance * (1 - chance))
        return cumulant, mean, variance


_REACH = 8.5  # standard deviations, beyond which the normal has 2e-17
_BLOCK = 256


def log_plus(log_mass: Floats, increment: Poisson | Binomials, size: int) -> Floats:
    """The log probabilities of the counts under `size`, after an independent increment."""
    for part in _log_masses(increment, size):
        short, long = sorted((log_mass[:size], part), key=len)
        log_mass = np.full(min(size, len(short) + len(long) - 1), -np.inf)
        for count, value in enumerate(short.tolist()):
            window = log_mass[count : count + len(long)]
            np.logaddexp(window, long[: len(window)] + value, out=window)
    return log_mass


def mixed(log_mass: Floats, null: Poisson | Binomials, mean: float, sd: float) -> Floats:
    """The probabilities of the counts 0, 1, ... with the error, from their logs without it.

    >>> logs = log_plus(np.zeros(1), Poisson(1.0), 3)
    >>> mixed(logs, Poisson(1.0), np.log(2), 0.0).round(4).tolist()
    [0.1353, 0.2707, 0.2707]
    """
    tilts, log_weights = _nodes(mean, sd, len(log_mass))
    offsets = log_weights - null.cumulant(tilts)
    counts = np.arange(len(log_mass))
    blocks = np.array_split(counts, ceil(len(counts) / _BLOCK))
    ratios = np.concatenate([log_sum(block[:, None] * tilts + offsets) for block in blocks])
    result: Floats = np.exp(log_mass + ratios)
    return result


def _nodes(mean: float, sd: float, size: int) -> tuple[Floats, Floats]:
    """The trapezoid rule, which is exact to rounding on a smooth bell at half its width."""
    if sd == 0:
        return np.array([mean]), np.zeros(1)
    step = min(0.5 / sqrt(1 + size * sd**2), 0.2 / sd)
    z = step * np.arange(-ceil(_REACH / step), ceil(_REACH / step) + 1)
    return mean + sd * z, -(z**2) / 2 - log_sum(-(z**2) / 2)


def _log_masses(count: Poisson | Binomials, size: int) -> list[Floats]:
    if isinstance(count, Poisson):
        k = np.arange(size)
        return [special.xlogy(k, count.mean) - count.mean - special.gammaln(k + 1)]
    parts = []
    for trials, odds in count.parts:
        ratios = binomial_log_ratios(trials, odds, 0, min(size - 1, trials))
        parts.append(np.append(0.0, ratios.cumsum()) - trials * np.log1p(odds))
    return parts
