"""Spontaneous reports against all other reports: hypergeometric under the null."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from monitor.designs.base.design import SPONTANEOUS, Incremental, NullSoFar
from monitor.designs.base.given import GivenRow
from monitor.designs.cases import spontaneous
from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.filters import Strata
from monitor.designs.cases.groupings import Grouping
from monitor.designs.shared.paths import TotalsPath
from monitor.designs.shared.totals import Margins, RiskEstimate, Totals
from monitor.errors import InputError, SettingError
from monitor.stats import distributions
from monitor.stats.disproportionality import stratified, stratum_terms
from monitor.stats.distributions import pack, unpack
from monitor.stats.intervals import mean_reaching, poisson_mean
from monitor.stats.null_counts import Hypergeometrics, Tables, table_cumulant

MOST_IN_A_TABLE = 200_000
_ALL_REPORTS = 10**12


class Reports(Incremental):
    """Spontaneous reports of the product and the event, against all the other reports.

    Each period and stratum is a two-by-two table, whose corner is hypergeometric under the null.
    Information is the reports of the event, in the tables that have the product.

    >>> Reports(strata={"age": [18, 65]}).needed_fields()
    ['age']
    """

    type: Literal["reports"] = "reports"
    strata: Strata = Strata()
    """What reports must have in common to be compared: `age` bands, `sex`, `serious`, `named`."""

    title = "All other reports"
    example: ClassVar = {"horizon": "200"}
    unit = "reports of the event"
    null_model = "hypergeometric"
    background = "concurrent"
    needs_margins = True
    case_noun = "report"
    # Cases over expected counts the product's own reports on both sides, so it leads only in the
    # looks of the first release, which have no odds ratio.
    estimates: ClassVar = {"odds_ratio": "stratified odds ratio", "rr": "reporting ratio"}
    case_feeds = ("cases",)
    case_settings = ("strata",)
    expects_its_cases = False  # many an event is reported far less with one product than the rest

    def path(self, step: CasesAtStep) -> TotalsPath:
        return spontaneous.path(step)

    def groupings(self, step: CasesAtStep) -> list[Grouping]:
        return spontaneous.groupings(step)

    def counted(self, step: CasesAtStep) -> CountedCases:
        return step.dated()

    def needed_fields(self) -> list[str]:
        strata = self.strata
        needs = {"age": strata.age, "sex": strata.sex, "seriousness": strata.serious}
        return [field for field, needed in needs.items() if needed]

    def follow(self, seen: Any, totals: Totals, depth: float, cumulants: bool) -> NullSoFar:
        information, *sums, grid = seen or (0, 0.0, 0.0, 0, 0, None)
        null = Tables(*sums)
        if cumulants:
            null.grid = unpack(grid) if grid else table_cumulant(0, 0, 0, self.null_rr)
        parts = []
        tables = totals.margins if totals.information > information else ()
        for (size, rows, columns), times in Counter(tables).items():
            if min(rows, columns) == 0:
                continue
            _check_size(rows, columns)
            part = distributions.hypergeometric(size, rows, columns, self.null_rr, depth)
            mean, variance = part.moments()
            null.mean += times * mean
            null.variance += times * variance
            null.least += times * max(0, rows + columns - size)
            null.most += times * min(rows, columns)
            if null.grid is not None:
                own = table_cumulant(size, rows, columns, self.null_rr)
                null.grid = np.add(null.grid, times * own)
            parts += [part] * times
        grid = None if null.grid is None else pack(null.grid)
        seen = [totals.information, null.mean, null.variance, null.least, null.most, grid]
        return NullSoFar(null, distributions.total(parts, depth) if parts else None, seen)

    def period_count(self, before: Totals, totals: Totals) -> Hypergeometrics | None:
        if totals.information <= before.information:
            return None
        for _, rows, columns in totals.margins:
            _check_size(rows, columns)
        return Hypergeometrics(totals.margins, self.null_rr)

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        cases, expected = totals.cases, totals.expected
        low, high = poisson_mean(cases)
        return (cases / expected, low / expected, high / expected) if expected else None

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        return mean_reaching(cases, chance, 1.0) / totals.expected if totals.expected else None

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return 1.0 if share == 1 else rr * share / (rr * share + 1 - share)

    def planned_totals(self, information: float, before: float, share: float) -> Totals:
        """Each batch is one table, so large that the count in its corner is binomial."""
        events = int(information)
        table = Margins(_ALL_REPORTS, round(share * _ALL_REPORTS), events - int(before))
        return Totals("", 0, events, expected=share * events, margins=(table,))

    def planned_with(self, share: float) -> str:
        return (
            f"Margins are unknown before the data. This plan takes the product to be in "
            f"{100 * share:g}% of the reports of every period and stratum (set share), "
            "and the event in a tiny part of them. rr is the reporting odds ratio. A watch uses "
            "the real margins, so its limits will differ."
        )

    def caveats(self, records: str) -> list[str]:
        return [
            f"{SPONTANEOUS}: publicity, other products given with this one, and early onsets all "
            "raise them."
        ]

    def check_given(self, row: GivenRow) -> None:
        for column in Margins._fields:
            if getattr(row, column) is None:
                raise self._lacks(column)
        reports, product, event = _margins(row)
        if not product + event - reports <= row.cases <= min(product, event):
            raise SettingError(
                "The cases do not fit the margins.",
                "Count the cases within with_product and with_event, and those within reports.",
                key="cases",
            )

    def totals_of_given(self, periods: Iterable[tuple[str, list[GivenRow]]]) -> Iterator[Totals]:
        totals, terms = None, stratum_terms([], [], [], []).sum(axis=0)
        for period, rows in periods:
            tables = [(*_margins(row), row.cases) for row in rows if row.reports]
            terms += stratum_terms(*np.reshape(tables, (-1, 4)).T).sum(axis=0)
            totals = spontaneous.add_tables(totals, period, [one for one in tables if all(one[:3])])
            if totals.information:
                yield replace(totals, details=stratified(terms))


def _margins(row: GivenRow) -> Margins:
    return Margins(row.reports or 0, row.with_product or 0, row.with_event or 0)


def _check_size(rows: int, columns: int) -> None:
    if min(rows, columns) > MOST_IN_A_TABLE:
        raise InputError(
            f"One period and stratum has {rows:,} reports of the product and {columns:,} "
            f"of the event. The limit is {MOST_IN_A_TABLE:,} for the smaller.",
            "Use a shorter period or more strata.",
        )
