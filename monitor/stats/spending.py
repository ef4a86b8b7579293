"""Alpha-spending functions: how much of alpha may be gone at a fraction of the horizon.

The Pocock and O'Brien–Fleming types are those of Lan and DeMets (1983), Biometrika 70:659-663,
one-sided.
"""

from math import e, erfc, log1p, sqrt

from scipy.special import cython_special as special


def power(alpha: float, fraction: float, rho: float) -> float:
    """alpha · t^rho: Silva (2014), equation 6.

    >>> power(0.05, 0.5, rho=2)
    0.0125
    """
    return float(alpha * fraction**rho)


def pocock(alpha: float, fraction: float) -> float:
    """alpha · ln(1 + (e − 1) t)."""
    return alpha * log1p((e - 1) * fraction)


def obrien_fleming(alpha: float, fraction: float) -> float:
    """2 − 2Φ(z / √t), where z has alpha / 2 above it."""
    return erfc(-special.ndtri(alpha / 2) / sqrt(2 * fraction)) if fraction > 0 else 0.0
