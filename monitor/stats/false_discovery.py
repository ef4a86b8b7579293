"""The weighted e-BH procedure of Wang and Ramdas (2022), JRSS B 84:822-852.

A hypothesis with the share s of alpha and the e-value e has the hurdle 1 / (s·e): it can be
rejected once more hypotheses than that are, itself included. Among R rejections each then has
1/R < s·e, so the false ones make up at most Σ s·e over the true nulls, whose mean is at most alpha.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Rejections(NamedTuple):
    rejected: int
    """How many are rejected: those whose hurdle is under this number."""
    reach: int
    """The most that one further hypothesis, however strong, could bring that number to."""


def step_up(hurdles: Iterable[float]) -> Rejections:
    """The largest set in which every hurdle is under the set's size.

    >>> step_up([0.5, 2.9, 2.5, 4.5])
    Rejections(rejected=3, reach=5)
    """
    ordered = np.sort(np.fromiter(hurdles, np.float64))
    ranks = np.arange(1, len(ordered) + 1)
    rejected = ranks[ordered < ranks].max(initial=0)
    return Rejections(int(rejected), int(ranks[ordered < ranks + 1].max(initial=0)) + 1)
