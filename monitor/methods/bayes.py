"""The Bayesian test of Wang and Boukai (2025): signal when the Bayes factor is small enough."""

from functools import lru_cache
from math import inf, log
from typing import Any, Literal

from scipy.special import cython_special as special

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods.shared import warnings
from monitor.methods.shared.evidence import EvidenceRule, likely_limit
from monitor.methods.shared.method import State
from monitor.methods.shared.priors import PriorSetting, describe_prior, prior_for
from monitor.methods.shared.rule import Limits
from monitor.methods.shared.state import Evidence
from monitor.settings import Probability
from monitor.stats.bayes_boundary import LogFactor
from monitor.stats.bayes_factors import TIE, BayesTest, Hypothesis, bounded_exp, grade
from monitor.stats.many_binomials import ManyBinomials
from monitor.stats.monotone_search import least_count
from monitor.stats.null_counts import NullCount, least_excess


class BayesRule(EvidenceRule):
    """What the standard and the modified test share."""

    hypothesis: Hypothesis = "greater"
    prior: PriorSetting = "centred"
    prior_null: Probability = 0.5
    """The prior probability of no excess. It moves `posterior_null` alone."""
    normalised: bool = False
    """Rescale the prior of `greater` to sum to 1 over excess risks. The paper does not."""

    @property
    def gives_e_values(self) -> bool:
        """Whether 1 / `statistic` is an e-value at any stopping time, fit for e-BH."""
        return self.normalised and self.hypothesis != "composite"

    def test_for(self, design: Design) -> BayesTest:
        return _test(self.prior, self.hypothesis, self.normalised, design)

    def check(self, design: Design) -> None:
        super().check(design)
        prior = self.test_for(design).prior
        if min(prior.above(), prior.below() if self.hypothesis == "composite" else 0) < log(1e-9):
            raise SettingError(
                "This prior gives one of the two hypotheses next to no weight.",
                "Choose a prior that reaches both sides of the null, such as centred.",
                key="prior",
            )

    def promised_alpha(self, design: Design) -> float | None:
        # 1 / B is a test martingale, so by Ville's inequality the threshold bounds the chance.
        return self.alpha or (self.threshold if self.gives_e_values else None)

    def setting_for_share(self, as_e_value: bool) -> str:
        if self.gives_e_values and self.horizon is None and not as_e_value:
            return "threshold"
        return super().setting_for_share(as_e_value)

    def planned_log_factor(self, design: Design) -> LogFactor:
        test, spread = self.test_for(design), design.overdispersion
        return test.conjugate_log_factor if spread == 1 else test.overdispersed_log_factor(spread)

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        test = self.test_for(design)
        cases = int(min(max(cases, null.least), null.most))  # recoded reports can leave the range
        log_factor = test.log_factor(null, cases)
        details = factor_details(log_factor, self.prior_null)
        details["hpd"] = _as_relative_risks(design, test.hpd(null, cases))
        if self.alpha is not None:
            details["limit_raised"] = state["raised"]
        return Evidence(bounded_exp(log_factor), self.threshold_for(design), details)

    def warnings(self, design: Design) -> list[str]:
        found = super().warnings(design)
        if self.prior in ("uniform", "jeffreys") and abs(log(design.null_odds or 1)) > 1e-9:
            found.append(
                f"The {self.prior} prior centres the chance of a case on 50%, but with no excess "
                f"risk it is {warnings.percent(design.null_rate)}. Use prior: centred."
            )
        return found

    def _least_under(self, design: Design, null: NullCount, level: float) -> int | None:
        """The least count in the harmful direction whose log B is under `level`."""
        test, guess = self.test_for(design), likely_limit(null, level)
        if isinstance(null, ManyBinomials) and guess < null.most:
            # Each count that is tried costs an integral, so first take a step of Newton's method.
            miss = test.log_factor(null, int(guess)) - level
            guess = int(guess) + miss * null.variance / (guess - null.mean)
        return least_count(
            lambda cases: test.log_factor(null, cases) < level - TIE,
            least_excess(null.mean),
            null.most if null.mean else 0,
            guess,
        )

    def _describe(self, name: str, design: Design) -> str:
        test = f"{self.hypothesis}, normalised" if self.normalised else self.hypothesis
        return f"{name} ({test}), {describe_prior(self.prior)}, {self._describe_boundary(design)}"


class Bayes(BayesRule):
    """Wang and Boukai's Bayesian test. It signals when the Bayes factor is under `threshold`.

    A threshold alone does not control false alarms: give `alpha` and `horizon` for one that does.

    >>> from monitor.designs import Controls
    >>> round(Bayes(prior="jeffreys", alpha=0.05, horizon=100).threshold_for(Controls()), 3)
    0.128
    """

    type: Literal["bayes"] = "bayes"

    title = "Bayesian"
    null_models = ("binomial", "poisson", "hypergeometric")

    def setting_for_share(self, as_e_value: bool) -> str:
        if as_e_value and self.gives_e_values and self.hypothesis == "greater":
            return "threshold"
        return super().setting_for_share(as_e_value)

    def describe(self, design: Design) -> str:
        return self._describe("Bayesian test", design)

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        return Limits(self._least_under(design, null, log(self.threshold_for(design))))


def factor_details(log_factor: float, prior_null: float) -> dict[str, Any]:
    """The fields that go with any Bayes factor."""
    return {
        "log_statistic": log_factor,
        "posterior_null": special.expit(log_factor + log(prior_null / (1 - prior_null))),
        "grade": grade(log_factor),
    }


@lru_cache(maxsize=4096)
def _test(prior: PriorSetting, hypothesis: Hypothesis, scaled: bool, design: Design) -> BayesTest:
    return BayesTest(prior_for(prior, design), hypothesis, scaled)


def _as_relative_risks(
    design: Design, excesses: tuple[float, float] | None
) -> list[float | None] | None:
    if excesses is None:
        return None
    risks = map(design.rr_of, excesses)
    return [None if risk == inf else risk for risk in risks]
