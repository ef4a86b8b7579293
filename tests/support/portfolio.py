"""A simulated portfolio of pairs, judged by the real config, steps and family rule.

Every pair expects the same cases each week, so a step's result depends only on the week and the
count. Each is computed once by the real step, and shared by all the pairs and runs that meet it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from monitor.config import load
from monitor.designs import Totals
from monitor.methods.look import Look
from monitor.service.families.family_rule import JOINED, FamilyState, as_evidence
from monitor.store.families import MemberChange
from tests.support.site import Site

ALPHA = 0.05


@dataclass
class Outcome:
    """Of each run."""

    false: np.ndarray
    true: np.ndarray

    @property
    def any_false(self):
        return self.false > 0

    @property
    def false_share(self):
        return self.false / np.maximum(self.false + self.true, 1)


def with_error(values):
    """The mean over runs, and its Monte Carlo standard error."""
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def protocols(folder, pairs, horizon):
    """A pair's protocol under each policy, as the config gives it."""
    maxsprt = {"type": "maxsprt", "horizon": horizon, "spending": {"type": "power", "rho": 1}}
    bayes = {"type": "bayes", "normalised": True, "horizon": horizon}
    endless = {"type": "bayes", "normalised": True}
    policies = {
        "no correction, MaxSPRT": {"methods": {"primary": maxsprt}},
        "family-wise, MaxSPRT": {"methods": {"primary": maxsprt}, "family": "any"},
        "family-wise, Bayes factor": {"methods": {"primary": endless}, "family": "any"},
        "false-discovery, Bayes factor": {"methods": {"primary": bayes}, "family": "share"},
    }
    site = Site(folder)
    site.configure(
        families={
            "any": {"type": "family-wise", "alpha": ALPHA, "capacity": pairs},
            "share": {"type": "false-discovery", "alpha": ALPHA, "capacity": pairs},
        },
        defaults={"product": "p", "event": "e", "feed": "weekly", "design": "expected"},
        watches=policies,
    )
    return {name: watch.protocol for name, watch in load(site.path).watches.items()}


class Steps:
    def __init__(self, protocol, weeks, weekly):
        self.protocol, self.weeks, self.weekly = protocol, weeks, weekly
        self.states = [None]
        for week in range(weeks):
            self.states.append(self._step(week, 0)[1])
        self.limits = np.array([self._step(w, 0)[0].cases_to_signal or 10**9 for w in range(weeks)])
        self.look = cache(self._look)

    def _step(self, week, cases):
        expected = (week + 1) * self.weekly
        totals = Totals(str(week + 1), cases, expected, expected=expected)
        return self.protocol.methods["primary"].step(
            self.protocol.design, self.states[week], totals
        )

    def _look(self, week, cases):
        judgement = self._step(week, cases)[0]
        totals = Totals(str(week + 1), cases, (week + 1) * self.weekly)
        return Look.of(week + 1, totals, (None, None), judgement)

    def signals(self, cases):
        """For running totals by pair and week, the pairs that signal."""
        membership = self.protocol.family
        if not (membership and membership.decides):
            return np.flatnonzero((cases >= self.limits).any(1))
        evidence = [
            one
            for pair in np.flatnonzero(self._ever_strong(cases)).tolist()
            for week, count in enumerate(cases[pair].tolist())
            for one in as_evidence(
                membership, MemberChange(pair, 0, "", 0, JOINED), week + 1, self.look(week, count)
            )
        ]
        verdicts = FamilyState().take(evidence)
        return np.array([one.analysis for one in verdicts if one.type == "signal.raised"])

    def _ever_strong(self, cases):
        """The rule ignores a pair whose Bayes factor never falls under alpha."""
        least = [
            next(
                x
                for x in range(10**6)
                if self.look(week, x).details["log_statistic"] < np.log(ALPHA)
            )
            for week in range(self.weeks)
        ]
        return (cases >= least).any(1)


def simulate(folder, *, null, raised, rr, weeks, weekly, runs, seed, overlap=0.0):
    """Each policy's outcome on the same data.

    `overlap` is the part of each pair's cases that all the pairs have in common.
    """
    found = protocols(folder, null + raised, weeks * weekly)
    policies = {name: Steps(protocol, weeks, weekly) for name, protocol in found.items()}
    rates = weekly * np.repeat([1.0, rr], [null, raised])[:, None] * np.ones(weeks)
    rng, tallies = np.random.default_rng(seed), {name: [] for name in policies}
    for _ in range(runs):
        common = rng.poisson(overlap * weekly, weeks)
        cases = (rng.poisson(rates - overlap * weekly) + common).cumsum(1)
        for name, steps in policies.items():
            pairs = steps.signals(cases)
            tallies[name].append([(pairs < null).sum(), (pairs >= null).sum()])
    return {name: Outcome(*np.array(rows).T) for name, rows in tallies.items()}
