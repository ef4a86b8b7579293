"""Cases against a known background rate: Poisson under the null."""

from math import fsum
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from monitor.designs.base.design import SPONTANEOUS, Incremental, NullSoFar
from monitor.designs.exposure.exposed import CountedBy
from monitor.designs.exposure.rates import Rate, Rates, daily_rates
from monitor.designs.exposure.with_cases import ExposedCases
from monitor.designs.shared.calendar import days_of
from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.designs.shared.windows import Completeness, days_in, within
from monitor.errors import InputError, SettingError, quoted
from monitor.records.arrays import Array
from monitor.records.names import name_key
from monitor.records.periods import Period
from monitor.records.types import CountRow, RecordKind
from monitor.settings import Positive
from monitor.stats.intervals import mean_reaching, poisson_mean
from monitor.stats.null_counts import Poisson, count_with

DAYS_IN_A_YEAR = 365.25


class Expected(ExposedCases, Incremental):
    """Cases against those that a known background rate leads one to expect.

    Rows give `expected`, or else person-time or doses for `rate` to multiply. Information is the
    expected count, and the null is Poisson.

    >>> Expected(rate=2, per=100_000, null_rr=1.2).unit
    'expected events'
    """

    type: Literal["expected"] = "expected"
    rate: Rate | None = None
    """Events for each unit of person-time, or as `rate_unit` says, where no `expected` is given."""
    rates: Rates = ()
    """A rate for each stratum, as a mapping or the name of a CSV file. `rate` serves the rest."""
    per: Positive = 1.0
    """How many units the rates are for, such as 100000."""
    rate_unit: Literal["person-year", "person-day", "dose"] | None = None
    """What a rate is per, where the denominator is doses. Leave it out for person-time."""
    completeness: Completeness = ()
    """For case reports: the share reported by so many days after onset, as {7: 0.5, 28: 0.9}."""
    counted_by: Literal["dose", "onset"] = "dose"
    """Whether a count row's period is that of its cases' doses, or of their onsets."""
    dispersion: float = Field(1.0, ge=1, le=100)
    """The variance of a period's count over its mean. Above 1, the null is negative binomial."""

    title = "A known rate"
    example: ClassVar = {"horizon": "20"}
    unit = "expected events"
    null_model = "poisson"
    background = "known"
    case_settings = ("completeness", "count_undated")

    @model_validator(mode="after")
    def _has_cases_to_expect(self) -> Self:
        if self.rate is not None and not np.any(self.rate):
            raise SettingError("The rate is zero.", "Give a rate above zero.", key="rate")
        return self

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        super().check_case_feeds(kinds)
        self._check_rates(needs_window=True)
        if self.counted_by != "dose":
            raise SettingError(
                "`counted_by` is for count rows, and this feed has case reports.",
                "Remove it: the reports give their own dates.",
                key="counted_by",
            )

    def check_count_feeds(self, with_exposure: bool) -> None:
        super().check_count_feeds(with_exposure)
        if with_exposure or self.rate_unit:
            self._check_rates(self.rate_unit != "dose" or self.counted_by == "onset")
        if not self.rate_unit and (self.risk_window or self.counted_by != "dose"):
            key = "risk_window" if self.risk_window else "counted_by"
            raise SettingError(
                f"On count rows, `{key}` goes with doses, and the design has no `rate_unit`.",
                "Add `rate_unit` if the denominator is doses, or else remove it.",
                key=key,
            )

    def _check_rates(self, needs_window: bool) -> None:
        if not (self.rate or self.rates):
            raise SettingError("The design has no background rate.", "Add `rate` or `rates`.")
        if self.rate_unit and needs_window and not self.risk_window:
            raise SettingError(
                "Doses give an expected count only for a risk window.",
                "Add its first and last day after the dose, as in `risk_window: [1, 21]`.",
            )

    def caveats(self, records: str) -> list[str]:
        if records == "cases":
            return [
                f"{SPONTANEOUS}. If these are such reports, many events go unreported, and "
                "unverified or duplicate reports add to the cases."
            ]
        if self.rate_unit and self.counted_by == "onset":
            return [
                "Each row's cases are taken to be those whose onset is in its period "
                "(`counted_by: onset`). If they are those of its doses, too few are expected at "
                "first, which favours a signal."
            ]
        by_dose = (
            "Each row's cases are taken to be those of the doses given in its period "
            "(`counted_by: dose`). If they are counted by onset, too many are expected at first, "
            "which delays a signal."
        )
        return [by_dose] if self.rate_unit else []

    def missing_column(self, row: CountRow) -> str | None:
        if not self.rate_unit and row.expected is not None:
            return None
        if not (self.rate or self.rates):
            return "expected"
        return self.measure if getattr(row, self.measure) is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0.0)
        expected = before.information + fsum(map(self._expected, rows))
        return self.totals_of(period, before.cases + sum(row.cases for row in rows), expected)

    def totals_of(self, period: str, cases: int, amount: float) -> Totals:
        return Totals(period, cases, amount, expected=amount)

    def waiting(self, totals: Totals) -> str | None:
        if totals.information > 0:
            return None
        return f"{totals.cases} cases so far, but the expected count is still zero."

    def follow(self, seen: Any, totals: Totals, depth: float, cumulants: bool) -> NullSoFar:
        null = count_with(totals.information * self.null_rr, self.dispersion)
        added = self.period_count(Totals("", 0, seen or 0), totals)
        return NullSoFar(null, added, (seen or 0) if added is None else totals.information)

    def period_count(self, before: Totals, totals: Totals) -> Poisson | None:
        # Sums taken in another order differ in their last digits, which is no new information.
        if totals.information <= before.information * (1 + 1e-12):
            return None
        return count_with((totals.information - before.information) * self.null_rr, self.dispersion)

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        cases, expected = totals.cases, totals.information
        low, high = poisson_mean(cases, self.dispersion)
        return (cases / expected, low / expected, high / expected) if expected else None

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        mean = mean_reaching(cases, chance, self.dispersion)
        return mean / totals.expected if totals.expected else None

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return rr

    def planned_totals(self, information: float, before: float, share: float) -> Totals:
        return self.totals_of("", 0, information)

    def planned_with(self, share: float) -> str:
        spread = (
            " Counts are negative binomial, independent from period to period, with a variance of "
            f"{self.dispersion:g} times their mean at every rr."
        )
        return "The background rate is known exactly." + (spread if self.dispersion != 1 else "")

    @property
    def overdispersion(self) -> float:
        return self.dispersion

    @property
    def measure(self) -> str:
        return "doses" if self.rate_unit else "person_time"

    @property
    def counts_by_dose(self) -> bool:
        return self.counted_by == "dose"

    def variation_remedy(self, dispersion: float) -> str:
        return (
            "Allow for a season with rates by month, or start a new version with "
            f"`dispersion: {min(dispersion, 100):.3g}`."
        )

    def weight(self, stream: ExposureSeries) -> Rate:
        return self._rate_for(stream.stratum, stream.periods[0])

    def accrued(self, weight: Rate, daily: Array, first: int, by: CountedBy) -> Array:
        onsets = self._onsets()
        rates = daily_rates(weight, first, len(daily) + len(onsets) - 1) / self.per
        if by == "dose":
            return np.asarray(daily * np.correlate(rates, onsets))
        events = np.convolve(daily, onsets) * rates
        return events if by == "onset" else np.convolve(events, self._delays())

    def check_period(self, period: Period) -> None:
        rates = self.rate, *dict(self.rates).values()
        monthly = any(isinstance(rate, tuple) for rate in rates)
        if period.unit == "number" and (monthly or not self.counts_by_dose):
            what = "rates by month need" if monthly else "`counted_by: onset` needs"
            raise InputError(
                f"Period {period} is a number, and {what} dates.",
                "Use dates, ISO weeks or months as periods.",
            )

    def _onsets(self) -> Array:
        if not self.rate_unit:
            return np.ones(1)
        window = self.risk_window or (0, 0)
        days = {"dose": days_in(window), "person-day": 1, "person-year": DAYS_IN_A_YEAR}
        return within(np.arange(window[1] + 1), window) / days[self.rate_unit]

    def _delays(self) -> Array:
        curve = dict(sorted(({0: 0.0} | dict(self.completeness or ((0, 1.0),))).items()))
        shares = np.interp(np.arange(max(curve) + 1), list(curve), list(curve.values()))
        return np.diff(shares, prepend=0.0)

    def _rate_for(self, stratum: str, period: Period) -> Rate:
        rates = dict(self.rates)
        rate = rates.get(name_key(stratum), rates.get("") if self.rate is None else self.rate)
        if rate is None:
            raise InputError(
                f"The exposure for period {period} is in the stratum {quoted(stratum)}, "
                "which has no background rate.",
                "Add it to the design's `rates`, or correct the row.",
            )
        return rate

    def _expected(self, row: CountRow) -> float:
        if not self.rate_unit and row.expected is not None:
            return row.expected
        rate, amount = self._rate_for(row.stratum, row.period), getattr(row, self.measure) or 0.0
        if isinstance(rate, float) and not self.rate_unit:
            return amount * rate / self.per
        self.check_period(row.period)
        first, end = days_of(row.period)
        return float(self.accrued(rate, np.full(end - first, amount), first, "dose").mean())
