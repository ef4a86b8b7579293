"""Warnings that several methods give, with their exact figures."""

from functools import lru_cache

import numpy as np

from monitor.designs import Design
from monitor.methods.shared.plans import weekly_looks
from monitor.methods.shared.rule import Rule, incremental, staircase
from monitor.stats.staircase import Staircase

_MOST_CASES = 100_000

UNKNOWN_RATE = (
    "The false-alarm probability is an average over what the earlier period leaves unknown about "
    "the background rate. It does not cover a real change in that rate, or in how cases are found."
)


def percent(probability: float) -> str:
    """A probability as a warning gives it.

    >>> percent(0.104777)
    '10.5%'
    """
    return f"{100 * probability:.3g}%"


@lru_cache(maxsize=1024)
def wrong_rate(rule: Rule, design: Design) -> tuple[str, ...]:
    """What a background rate that is too low does to a rule that takes it as known."""
    horizon = rule.horizon_for(design)
    if not takes_rate_as_known(design) or horizon is None:
        return ()
    rate = design.null_rate
    if horizon * rate * design.overdispersion > _MOST_CASES:
        return (wrong_rate_warning(),)
    looks = rule.schedule(design, rule.planned_looks(design) or weekly_looks(design, horizon))
    steps = staircase(looks)
    if steps.floors is not None and steps.spared is not None:  # only a floor from zero up counts
        steps = Staircase(
            steps.times, steps.limits, floors=np.where(steps.spared, -1, steps.floors)
        )
    chances = [steps.power(incremental(design).arrivals(error)) for error in (1.1, 1.2)]
    return (wrong_rate_warning(*chances, basis=f"at {len(looks)} looks"),)


def wrong_rate_warning(*chances: float, basis: str = "") -> str:
    effect = "false alarms become far more likely"
    if chances:
        figures = " or ".join(map(percent, chances))
        effect = f"the chance of a false alarm {basis} is {figures}"
    return (
        f"The background rate is taken as known. If it is really 10% or 20% higher, {effect}. "
        "Set null_rr as a margin, or use the historical design for a rate from few cases."
    )


def takes_rate_as_known(design: Design) -> bool:
    return design.background == "known" and design.null_rr == 1
