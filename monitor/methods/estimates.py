"""The estimated relative risk, and the one that a look could detect."""

from math import exp, fsum, inf, isfinite

from scipy.special import cython_special as special

from monitor.designs import Cohort, Design, Historical, Totals, TwoPeriod
from monitor.stats import intervals
from monitor.stats.null_counts import Binomials
from monitor.stats.tails import beta_quantile

Interval = tuple[float | None, float | None]


def estimate(design: Design, totals: Totals) -> tuple[float | None, Interval | None]:
    """The relative risk and its exact 95% interval, not adjusted for stopping.

    The estimate is None where it is undefined or infinite, and so is an unbounded end.

    >>> from monitor.designs import Controls
    >>> rr, (low, high) = estimate(Controls(), Totals("", 130, 218, events_by_ratio=((1.0, 218),)))
    >>> round(rr, 2), round(low, 2), round(high, 2)
    (1.48, 1.12, 1.96)
    """
    found = _estimate(design, totals)
    if found is None:
        return None, None
    rr, low, high = found
    return _finite(rr), (_finite(low), _finite(high))


def detectable_rr(
    design: Design, totals: Totals, cases_to_signal: int | None, power: float = 0.8
) -> float | None:
    """The relative risk at which the cases would reach the limit by now with this probability.

    Earlier chances to signal are left out, so the rule's power there is at least `power`.
    """
    limit = cases_to_signal
    if limit is None:
        return None
    if design.type == "controls":
        null = _events(totals)
        return intervals.factor_reaching(null, limit, power) if limit <= null.most else None
    if isinstance(design, Cohort):
        others = int(totals.information) - limit
        return beta_quantile(limit, others + 1, power) / design.risk if others >= 0 else None
    if isinstance(design, Historical | TwoPeriod):
        earlier, exposure = _earlier_period(design, totals)
        earlier += design.type == "two-period"  # its uniform prior adds one
        odds = intervals.odds_reaching(limit, earlier - 1, power)
        return _finite(odds / exposure) if exposure else None
    expected = _expected(totals)
    return _finite(special.gammaincinv(limit, power) / expected) if expected else None


def _estimate(design: Design, totals: Totals) -> tuple[float, float, float] | None:
    cases = totals.cases
    if design.type == "controls":
        return _against_controls(totals)
    if design.type in ("expected", "reports"):
        expected = _expected(totals)
        low, high = intervals.poisson_mean(cases)
        return (cases / expected, low / expected, high / expected) if expected else None
    if isinstance(design, Cohort):
        patients = int(totals.information)
        if not patients or cases > patients:
            return None
        odds = intervals.binomial_odds(cases, patients - cases)
        low, high = (1.0 if end == inf else end / (1 + end) for end in odds)
        return cases / patients / design.risk, low / design.risk, high / design.risk
    assert isinstance(design, Historical | TwoPeriod)
    earlier, exposure = _earlier_period(design, totals)
    return _two_counts(cases, earlier, exposure) if exposure else None


def _against_controls(totals: Totals) -> tuple[float, float, float] | None:
    cases = totals.cases
    if len(totals.events_by_ratio) == 1:
        ((ratio, events),) = totals.events_by_ratio
        return _two_counts(cases, events - cases, 1 / ratio)
    null = _events(totals)
    if not null.most:
        return None
    rr = 0.0 if cases == 0 else inf if cases == null.most else exp(null.best_tilt(cases))
    return rr, *intervals.common_odds_ratio(null, cases)


def _two_counts(cases: int, others: int, exposure: float) -> tuple[float, float, float] | None:
    """A ratio of rates, where the cases had `exposure` for each unit that the others had."""
    if not cases + others:
        return None
    low, high = intervals.binomial_odds(cases, others)
    return cases / others / exposure if others else inf, low / exposure, high / exposure


def _earlier_period(design: Historical | TwoPeriod, totals: Totals) -> tuple[int, float]:
    """Its cases, and the present exposure as a multiple of its own."""
    if isinstance(design, Historical):
        return design.history_cases, (totals.person_time or 0.0) / design.history_person_time
    return design.baseline_cases, totals.information / design.baseline_patients


def _events(totals: Totals) -> Binomials:
    return Binomials(tuple((events, 1 / ratio) for ratio, events in totals.events_by_ratio))


def _expected(totals: Totals) -> float:
    if totals.expected is not None:
        return totals.expected
    return fsum(rows * columns / size for size, rows, columns in totals.margins if size)


def _finite(number: float) -> float | None:
    return number if isfinite(number) else None
