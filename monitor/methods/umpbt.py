"""The uniformly most powerful Bayesian test: Wang and Boukai (2025), section 3.4.

Its alternative is the single excess that lets the fewest cases bring B under the threshold. That
excess has t·K'(t) − K(t) = −ln(threshold), so B is under the threshold exactly when the maximised
log-likelihood ratio is over −ln(threshold).
"""

from math import exp, log, sqrt
from typing import Any, Literal

import numpy as np

from monitor.designs import Design
from monitor.methods.bayes import factor_details
from monitor.methods.shared.evidence import EvidenceRule
from monitor.methods.shared.method import State
from monitor.methods.shared.rule import Limits
from monitor.methods.shared.state import Evidence
from monitor.stats.bayes_boundary import LogFactor
from monitor.stats.bayes_factors import TIE, bounded_exp
from monitor.stats.monotone_search import least_count, rising_root
from monitor.stats.null_counts import Binomials, NullCount


class Umpbt(EvidenceRule):
    """The uniformly most powerful Bayesian test, which needs a `threshold` but no prior.

    >>> Umpbt(threshold=0.1).designs
    ('controls', 'cohort')
    """

    type: Literal["umpbt"] = "umpbt"

    title = "Most powerful Bayesian"
    null_models = ("binomial",)

    def describe(self, design: Design) -> str:
        return f"uniformly most powerful Bayesian test, {self._describe_boundary(design)}"

    def planned_log_factor(self, design: Design) -> LogFactor:
        odds = design.null_odds or 1.0
        return lambda cases, trials: -Binomials(((int(trials), odds),)).llr(cases)

    def boundary(self, design: Design, null: NullCount, information: float) -> Limits:
        level = log(self.threshold_for(design)) - TIE
        guess = null.mean + sqrt(-2 * level * null.variance)
        return Limits(least_count(lambda cases: -null.llr(cases) < level, 1, null.most, guess))

    def read(self, design: Design, null: NullCount, cases: int, state: State) -> Evidence:
        assert isinstance(null, Binomials)
        threshold = self.threshold_for(design)
        needed = -log(threshold)
        details: dict[str, Any] = dict.fromkeys(
            ("log_statistic", "posterior_null", "grade", "hpd", "theta1")
        )
        if self.alpha is not None:
            details["limit_raised"] = state["raised"]
        if null.llr(null.most) <= needed + TIE:  # too few events for any alternative to get there
            return Evidence(None, threshold, details)

        def surplus(t: float) -> float:
            return t * null.tilted(t).mean - float(null.cumulant(np.array(t))) - needed

        guess = min(sqrt(2 * needed / null.variance), 10.0)
        t = rising_root(lambda t: surplus(max(t, 0.0)), guess, guess / 4) if needed else 0.0
        log_factor = float(null.cumulant(np.array(t))) - cases * t
        odds = (design.null_odds or 1.0) * exp(t)
        details.update(factor_details(log_factor, 0.5), theta1=odds / (1 + odds))
        return Evidence(bounded_exp(log_factor), threshold, details)
