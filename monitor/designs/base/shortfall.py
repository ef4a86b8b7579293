"""Cases far from those expected: so few that a rise would be lost, or many that go untested."""

from collections.abc import Sequence
from typing import Any

from monitor.designs.base.design import Design
from monitor.designs.shared.doubts import Doubt, blind_spot
from monitor.stats.null_counts import Poisson, count_with

UNLIKELY = 1e-4
"""A shortfall must be less likely than this, even if the expected count were halved."""
# Shares of the cases expected. Passive reporting often catches a third, and a season can do more.
IN_ALL, LATELY = 1 / 4, 1 / 10
FEWEST_PERIODS = 3  # the latest one or two may be incomplete
MANY, BY_CHANCE = 1.5, 1e-6  # times the cases expected, and the chance of so many

_CAUSES = (
    "A real rise in the risk would be lost in that gap. Look for cases that are coded or dated "
    "otherwise, a rate or `per` in the wrong unit, and denominators that are running totals in a "
    "feed without `cumulative: true`."
)


def shortfall(design: Design, recent: Sequence[Sequence[Any]]) -> Doubt | None:
    """A blind spot if cases are far too few. Rows of `recent` end with total cases and baseline."""
    if not (recent and design.expects_its_cases):
        return None
    *_, cases, expected = recent[-1]
    if _too_few(design, cases, expected, IN_ALL):
        return blind_spot("shortfall", f"The cases are far fewer than expected. {_CAUSES}")
    for *_, earlier_cases, earlier_expected in recent[:-FEWEST_PERIODS]:
        if _too_few(design, cases - earlier_cases, expected - earlier_expected, LATELY):
            text = f"The cases have all but stopped, while more are expected. {_CAUSES}"
            return blind_spot("shortfall", text)
    return None


def surplus(design: Design, recent: Sequence[Sequence[Any]]) -> Doubt | None:
    """A blind spot if cases are far too many, for a watch on which no method could alert."""
    for *_, cases, baseline in [(0, 0.0), *recent[:-1]] if recent else ():
        more, mean = recent[-1][-2] - cases, (recent[-1][-1] - baseline) * design.null_rr
        if more >= MANY * mean > 0 and _count(design, mean).at_least(more) < BY_CHANCE:
            text = (
                "The cases are far more than expected, and no method could alert at the last look: "
                "each has `alert: false`, or waits for its `delay` or its next planned look. "
                "Look at the watch's chart now."
            )
            return blind_spot("untested", text)
    return None


def _count(design: Design, mean: float) -> Poisson:
    return count_with(mean, max(design.variance_ratio(design.blank()), 1))


def _too_few(design: Design, cases: int, baseline: float, share: float) -> bool:
    expected = baseline * min(design.null_rr, 1)
    if cases >= share * expected:
        return False
    return 1 - _count(design, expected / 2).at_least(cases + 1) < UNLIKELY
