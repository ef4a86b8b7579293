"""The customary measures of a two-by-two table of spontaneous reports."""

from math import exp, log2, sqrt
from typing import Any

from scipy.special import cython_special as special

_Z = 1.959963984540054  # the normal distribution's 97.5% point


def disproportionality(a: int, b: int, c: int, d: int) -> dict[str, Any]:
    """PRR, ROR and IC, each with its 95% interval. None stands for what is undefined.

    `a` reports have the product and the event, `b` the product only, `c` the event only and `d`
    neither. The two ratios have normal intervals on the log scale. The information component is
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


def _around(ratio: float, log_variance: float) -> list[float]:
    factor = exp(_Z * sqrt(log_variance))
    return [ratio / factor, ratio * factor]
