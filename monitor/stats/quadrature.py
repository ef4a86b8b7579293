"""Integrals of smooth functions, by Gauss–Legendre rules on panels."""

import numpy as np

from monitor.stats.distributions import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)


def panels(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for the span of `edges`, which may come in any order.

    >>> nodes, weights = panels(np.array([0.0, 1.0, np.pi]))
    >>> float((weights * np.sin(nodes)).sum().round(12))
    2.0
    """
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
