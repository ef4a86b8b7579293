"""Integrals of smooth functions, as Σ weight · f(node) by a Gauss–Legendre rule on each panel."""

from functools import cache

import numpy as np

from monitor.stats.distributions import Floats

_rule = cache(np.polynomial.legendre.leggauss)


def panels(edges: Floats, order: int = 14) -> tuple[Floats, Floats]:
    """Nodes and weights for the span of `edges`, which may come in any order.

    >>> nodes, weights = panels(np.array([0.0, 1.0, np.pi]))
    >>> float((weights * np.sin(nodes)).sum().round(12))
    2.0
    """
    edges, (nodes, weights) = np.unique(edges), _rule(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
