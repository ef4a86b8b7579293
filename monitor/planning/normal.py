"""The tests of Pocock and of O'Brien and Fleming on normal measurements, in one sample or two.

Silva (2014). After n observations (in each sample), Z is the mean's excess over its null value,
or the difference of the two means, over its standard error sd·√(samples / n).
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from math import ceil, sqrt
from typing import Any, Literal

import numpy as np
from pydantic import Field

from monitor.errors import SettingError
from monitor.methods import ObrienFleming, Pocock
from monitor.methods.group import GroupRule
from monitor.planning.request import choose, plain, several, validated
from monitor.settings import Positive, Settings
from monitor.stats.group_constants import first_crossings, fractions
from monitor.stats.monotone_search import rising_root

NORMAL_DESIGNS = {"one-sample": 1, "two-sample": 2}
_TESTS: dict[str, type[GroupRule]] = {"pocock": Pocock, "obrien-fleming": ObrienFleming}


@dataclass(frozen=True)
class NormalPerformance:
    """What the test does at one true effect. Times are observations in each sample."""

    effect: float
    power: float
    time_to_signal: float | None
    length: float


@dataclass(frozen=True)
class NormalPlan:
    """What `plan_normal` finds. `critical_value` is the test's constant."""

    method: str
    design: str
    critical_value: float
    horizon: float | None
    false_alarm: float
    looks: list[float]
    """Observations in each sample, or fractions of the whole if there is no horizon."""
    critical_z: list[float]
    effect_to_signal: list[float] | None
    """The observed effect that reaches `critical_z` at each look."""
    performance: tuple[NormalPerformance, ...]

    def as_dict(self) -> dict[str, Any]:
        """The plan as `aemonitor plan --json` prints it."""
        return asdict(self)


class _Request(Settings):
    horizon: Positive | None
    sd: Positive
    effect: tuple[float, ...]
    power: float | None = Field(gt=0, le=0.999999)


def plan_normal(
    method: Literal["pocock", "obrien-fleming"],
    design: Literal["one-sample", "two-sample"],
    *,
    looks: int | Sequence[float],
    alpha: float = 0.05,
    horizon: float | None = None,
    sd: float = 1.0,
    effect: float | Iterable[float] = (),
    power: float | None = None,
) -> NormalPlan:
    """Plan a one-sided group test of a normal mean, or of two, with a known `sd`.

    `horizon` is the observations in each sample. `power`, with one `effect`, finds the least.

    >>> found = plan_normal("pocock", "two-sample", looks=5, alpha=0.025, effect=0.5, power=0.9)
    >>> round(found.critical_value, 3), found.horizon
    (2.413, 102)
    """
    samples, listed = choose(design, NORMAL_DESIGNS, "design"), plain("looks", looks)
    if horizon is None and isinstance(listed, list | tuple) and listed:
        horizon = listed[-1]
    given = {"horizon": horizon, "sd": sd, "effect": several(effect), "power": power}
    request = validated(_Request, given)
    values = {"horizon": request.horizon or 1, "looks": listed, "alpha": alpha}
    rule = validated(choose(method, _TESTS, "test of normal data"), values)
    assert not isinstance(rule.looks, str)
    times = fractions(rule.looks)
    bounds = np.array([rule.critical_z(time) for time in times.tolist()])
    spread = request.sd * sqrt(samples)
    horizon = _horizon(request, rule.alpha, times, bounds, spread)
    sizes = times * (horizon or 1)

    def at(effect: float) -> NormalPerformance:
        signals = first_crossings(times, bounds, effect * sqrt(sizes[-1]) / spread)
        chance, signal_time = min(1.0, float(signals.sum())), float(signals @ sizes)
        length = signal_time + (1 - chance) * float(sizes[-1])
        return NormalPerformance(effect, chance, signal_time / chance if chance else None, length)

    return NormalPlan(
        method,
        design,
        rule.constant,
        horizon,
        at(0.0).power,
        sizes.tolist(),
        bounds.tolist(),
        (bounds * spread / np.sqrt(sizes)).tolist() if horizon else None,
        tuple(map(at, request.effect)),
    )


def _horizon(
    request: _Request, alpha: float, times: Any, bounds: Any, spread: float
) -> float | None:
    target = request.power
    if target is None:
        if request.effect and request.horizon is None:
            raise SettingError("effect needs a horizon or a power.", "Give one.", key="effect")
        return request.horizon
    if request.horizon is not None:
        raise SettingError(
            "power cannot set a horizon that is already fixed.",
            "Leave horizon out, and give looks as a number of equal groups.",
            key="power",
        )
    if len(request.effect) != 1 or request.effect[0] < 1e-9 * spread or target <= alpha:
        raise SettingError(
            "power needs exactly one effect, above zero, and must be above alpha.",
            "Give the effect to detect.",
            key="effect",
        )
    drift = rising_root(lambda mean: float(first_crossings(times, bounds, mean).sum()) - target, 3)
    return max(len(times), ceil((drift * spread / request.effect[0]) ** 2))
