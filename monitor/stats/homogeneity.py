"""Whether counts vary more about a common relative risk than their null allows.

Pearson's statistic for homogeneity, Σ (x − r·e)² / (r·e) with r = Σx / Σe, kept as running sums.
Periods are joined until each block expects enough cases for the chi-squared distribution to hold.
The joining is our own, and test_settling.py shows what it flags.
"""

from typing import NamedTuple

from scipy.special import cython_special as special

BLOCK = 3.0  # expected cases
FEWEST_BLOCKS = 5
FEWEST_CASES = 2  # in the average block


class Overdispersion(NamedTuple):
    times: float
    """The variance seen, over the one allowed."""
    chance: float
    """Of so much, with the variance that is allowed."""


class Variation(NamedTuple):
    blocks: int = 0
    cases: int = 0
    expected: float = 0.0
    squares: float = 0.0
    """Σ x² / e."""
    top_cases: int = 0
    top_expected: float = 1.0
    """Of the block with the highest x / e."""

    def up_to(self, cases: int, expected: float) -> "Variation":
        """With one more period, after which these are the running totals."""
        x, e = cases - self.cases, expected - self.expected
        if e < BLOCK:
            return self
        top = (x, e) if x * self.top_expected > self.top_cases * e else self[4:]
        return Variation(self.blocks + 1, cases, expected, self.squares + x * x / e, *top)

    def excess(self, allowed: float) -> Overdispersion | None:
        """Against a variance of `allowed` times the mean. None if there are too few cases to say.

        One block that outweighs all the others is left out: that is a jump, not a spread.

        >>> seen = Variation()
        >>> for number, cases in enumerate([2, 14, 16, 28, 30, 42], 1):
        ...     seen = seen.up_to(cases, 5.0 * number)
        >>> [round(figure, 4) for figure in seen.excess(1.0)]
        [4.2857, 0.0007]
        """
        blocks, cases, expected, squares, x, e = self
        if blocks < FEWEST_BLOCKS or cases - x < FEWEST_CASES * blocks or allowed <= 0:
            return None
        pearson = squares * expected / cases - cases
        rest = (squares - x * x / e) * (expected - e) / (cases - x) - (cases - x)
        if rest < pearson / 2:
            blocks, pearson = blocks - 1, rest
        pearson = max(pearson, 0.0) / allowed
        return Overdispersion(pearson / (blocks - 1), special.chdtrc(blocks - 1, pearson))
