"""The customary measures of two-by-two tables of spontaneous reports.

The PRR is that of Evans, Waller and Davis (2001), Pharmacoepidemiol Drug Saf 10:483-486, and the
IC that of Norén, Hopstadius and Bate (2013), Stat Methods Med Res 22:57-69.
"""

from math import exp, log2, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cython_special as special

from monitor.stats.distributions import Floats

_Z = 1.959963984540054  # the normal distribution's 97.5% point


def disproportionality(a: int, b: int, c: int, d: int) -> dict[str, Any]:
    """PRR, ROR and IC, each with its 95% interval. None stands for what is undefined.

    `a` reports have the product and the event, `b` the product only, `c` the event only and `d`
    neither. The proportional reporting ratio is a / (a + b) over c / (c + d), and the reporting
    odds ratio ad / bc, with normal intervals on the log scale. The information component is
    log2((a + 1/2) / (E + 1/2)), and its interval is that of a Gamma(a + 1/2, E + 1/2) posterior.

    >>> round(disproportionality(129, 4632, 478, 16988)["prr"], 2)
    0.99
    """
    prr = a / (a + b) * (c + d) / c if a + b and c else None
    ror = a * d / (b * c) if b and c else None
    found: dict[str, Any] = {
        "prr": prr,
        "prr_interval": _around(prr, b / a / (a + b) + d / c / (c + d)) if prr else None,
        "ror": ror,
        "ror_interval": _around(ror, 1 / a + 1 / b + 1 / c + 1 / d) if ror else None,
    }
    shape, rate = a + 0.5, (a + b) * (a + c) / max(a + b + c + d, 1) + 0.5
    ends = [log2(special.gammaincinv(shape, tail) / rate) for tail in (0.025, 0.975)]
    return found | {"ic": log2(shape / rate), "ic_interval": ends}


def crude_scores(a: Floats, b: Floats, c: Floats, d: Floats) -> dict[str, Floats]:
    """The estimates of `disproportionality` for many tables. What is undefined is not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "prr": a / (a + b) * (c + d) / c,
            "ror": a * d / (b * c),
            "ic": np.log2((a + 0.5) / ((a + b) * (a + c) / (a + b + c + d) + 0.5)),
        }


def excess_and_variance(n: Floats, rows: Floats, columns: Floats, a: Floats) -> Floats:
    """Mantel and Haenszel's Σ (a − E) and its null variance, over a last axis of tables."""
    share = rows / np.maximum(n, 1)
    variance = share * (1 - share) * columns * (n - columns) / np.maximum(n - 1, 1)
    return np.array([(a - share * columns).sum(axis=-1), variance.sum(axis=-1)])


def stratum_terms(
    reports: ArrayLike, with_product: ArrayLike, with_event: ArrayLike, cases: ArrayLike
) -> Floats:
    """A row for each table. The sum of the rows is all that `stratified` needs."""
    n, a = np.asarray(reports, float), np.asarray(cases, float)
    b, c = with_product - a, with_event - a
    d = n - a - b - c
    r, s, p, q = a * d / n, b * c / n, (a + d) / n, (b + c) / n
    return np.stack([r, s, p * r, p * s + q * r, q * s, (q + 1 / n) * r + (p + 1 / n) * s], -1)


def stratified(sums: Floats) -> dict[str, Any]:
    """The odds ratio of Mantel and Haenszel (1959), Σ ad/n over Σ bc/n, and its 95% interval.

    The interval is that of Robins, Breslow and Greenland (1986). Where the estimate is zero or
    infinite that has none, and the one end that exists is Sato's (1990): the odds ratio ψ at
    which Σ (ad − ψ·bc)/n is 1.96 times its standard deviation. None is infinite or undefined.

    >>> found = stratified(stratum_terms([20, 10], [5, 4], [4, 2], [2, 1]).sum(axis=0))
    >>> round(found["odds_ratio"], 9)  # (2·13/20 + 1·5/10) / (3·2/20 + 3·1/10)
    3.0
    """
    r, s, pr, mixed, qs, w = sums.tolist()
    interval: list[float | None] | None = None
    if r and s:
        interval = [*_around(r / s, (pr / r**2 + mixed / (r * s) + qs / s**2) / 2)]
    elif r or s:
        interval = [r**2 / (_Z**2 * w), None] if r else [0.0, _Z**2 * w / s**2]
    return {"odds_ratio": r / s if s else None, "odds_ratio_interval": interval}


def _around(ratio: float, log_variance: float) -> list[float]:
    factor = exp(_Z * sqrt(log_variance))
    return [ratio / factor, ratio * factor]
