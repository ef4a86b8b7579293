"""The `prior` setting, and the prior that it names on each design."""

from functools import lru_cache
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from monitor.designs import Design
from monitor.errors import SettingError, quoted
from monitor.settings import Settings
from monitor.stats.priors import Beta, Gamma, Prior, informative_beta, informative_gamma


class ExplicitPrior(Settings):
    """Beta(a, b) on the chance of a case, or shape a and rate b on the excess."""

    a: float = Field(ge=0.05, le=1e9)
    b: float = Field(ge=0.05, le=1e12)


class InformativePrior(Settings):
    """Centred on the null, with probability `delta` that the excess is within 1 ± `epsilon`."""

    epsilon: float = Field(ge=0.001, lt=1)
    delta: float = Field(ge=0.01, le=0.9999)


def _parse(value: object) -> object:
    """Pick the form first, so that an error speaks of that form alone."""
    if isinstance(value, dict):
        informative = "epsilon" in value or "delta" in value
        return (InformativePrior if informative else ExplicitPrior).model_validate(value)
    if isinstance(value, Settings) or value in ("centred", "uniform", "jeffreys"):
        return value
    raise SettingError(
        f"{quoted(value)} is not a prior.",
        "Give centred, uniform, jeffreys, {a: 1, b: 1} or {epsilon: 0.1, delta: 0.55}.",
    )


PriorSetting = Annotated[
    Literal["centred", "uniform", "jeffreys"] | ExplicitPrior | InformativePrior,
    BeforeValidator(_parse),
]


@lru_cache(maxsize=1024)
def prior_for(setting: PriorSetting, design: Design) -> Prior:
    odds = design.null_odds
    return _gamma(setting, design) if odds is None else _beta(setting, design, odds)


def describe_prior(setting: PriorSetting) -> str:
    if isinstance(setting, ExplicitPrior):
        return f"prior (a {setting.a:g}, b {setting.b:g})"
    if isinstance(setting, InformativePrior):
        return f"informative prior (epsilon {setting.epsilon:g}, delta {setting.delta:g})"
    return "Jeffreys prior" if setting == "jeffreys" else f"{setting} prior"


def _beta(setting: PriorSetting, design: Design, odds: float) -> Beta:
    if isinstance(setting, ExplicitPrior):
        return Beta(setting.a, setting.b, odds)
    if isinstance(setting, InformativePrior):
        factors = 1 - setting.epsilon, 1 + setting.epsilon
        low, high = (design.rate_at(design.null_rr * factor) for factor in factors)
        if high >= 1:
            raise SettingError(
                "With this epsilon the risk could pass 1.",
                f"Give an epsilon under {1 / design.null_rate - 1:.3g}.",
                key="prior",
            )
        return informative_beta(odds, low, high, setting.delta)
    if setting == "centred":
        return Beta(max(odds, 1.0), max(1 / odds, 1.0), odds)
    shape = 1.0 if setting == "uniform" else 0.5
    return Beta(shape, shape, odds)


def _gamma(setting: PriorSetting, design: Design) -> Gamma:
    if isinstance(setting, ExplicitPrior):
        return Gamma(setting.a, setting.b)
    if isinstance(setting, InformativePrior):
        return informative_gamma(setting.epsilon, setting.delta)
    if setting == "centred":
        return Gamma(1.0, 1.0)
    raise SettingError(
        f"The {setting} prior is improper on the design {design.type}: it gives no Bayes factor.",
        "Use centred, {a: SHAPE, b: RATE} or {epsilon, delta}.",
        key="prior",
    )
