"""A design in one file, as a contributor would write it: cases among a drug's share of events."""

from math import ceil
from typing import ClassVar, Literal

from monitor.designs.base import CountDesign, Incremental
from monitor.designs.base.design import NullSoFar
from monitor.designs.shared.totals import Totals
from monitor.settings import Probability
from monitor.stats import intervals
from monitor.stats.null_counts import Binomials


class Screening(CountDesign, Incremental):
    """Farrington's screening method: `controls` are the events among the unexposed."""

    type: Literal["screening"] = "screening"
    coverage: Probability

    title = "A known coverage"
    example: ClassVar = {"coverage": "0.25", "horizon": "200"}
    unit = "events"
    null_model = "binomial"
    background = "known"

    def odds(self, rr):
        return rr * self.coverage / (1 - self.coverage)

    def rate_at(self, rr, share=1.0):
        return self.odds(rr) / (1 + self.odds(rr))

    def missing_column(self, row):
        return "controls" if row.controls is None else None

    def add(self, totals, period, rows):
        cases = sum(row.cases for row in rows) + (totals.cases if totals else 0)
        controls = sum(row.controls for row in rows) + (totals.controls if totals else 0)
        return Totals(period, cases, cases + controls, controls, (cases + controls) * self.coverage)

    def period_count(self, before, totals):
        new = int(totals.information - before.information)
        return Binomials(((new, self.null_odds),)) if new else None

    def follow(self, seen, totals, depth, cumulants):
        null = Binomials(((int(totals.information), self.null_odds),))
        return NullSoFar(null, self.period_count(Totals("", 0, seen or 0), totals), null.most)

    def estimate(self, totals):
        return intervals.rate_ratio(totals.cases, totals.controls, self.odds(1))

    def rr_reaching(self, totals, cases, chance):
        others = int(totals.information) - cases
        return intervals.odds_reaching(cases, others, chance) / self.odds(1) if others else None

    def planned_totals(self, information, before, share):
        return Totals("", 0, ceil(information))

    def planned_with(self, share):
        return "The coverage is known exactly."

    def caveats(self, records):
        return ["Coverage may differ among the people at risk."]
