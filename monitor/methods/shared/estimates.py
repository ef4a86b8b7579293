"""From a look's totals: the relative risk, the detectable one, and the cases left to a signal."""

from math import ceil, isfinite

from monitor.designs import Design, Totals
from monitor.errors import InputError
from monitor.methods.shared.method import Method, State
from monitor.stats.monotone_search import least_count

_FURTHEST = 1_000_000

Interval = tuple[float | None, float | None]


def estimate(design: Design, totals: Totals) -> tuple[float | None, Interval | None]:
    """The relative risk and its exact 95% interval, not adjusted for stopping.

    The estimate is None where it is undefined or infinite, and so is an unbounded end.

    >>> from monitor.designs import Controls
    >>> rr, (low, high) = estimate(Controls(), Totals("", 130, 218, events_by_ratio=((1.0, 218),)))
    >>> round(rr, 2), round(low, 2), round(high, 2)
    (1.48, 1.12, 1.96)
    """
    found = design.estimate(totals)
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
    rr = None if cases_to_signal is None else design.rr_reaching(totals, cases_to_signal, power)
    return None if rr is None else _finite(rr)


def more_cases_to_signal(
    method: Method, design: Design, state: State | None, totals: Totals
) -> int | None:
    """The fewest further cases that would signal if they came now, and nothing else did.

    `state` is the one that the look at `totals` left. None if the method has stopped, or if no
    number of cases would do, as between group looks on `expected`.
    """
    if state is not None and state["stopped"]:
        return None
    if design.with_more_cases(totals, 0) is None:
        limit = method.step(design, state, totals)[0].cases_to_signal
        return None if limit is None else max(limit - totals.cases, 0)

    # Each new case is also a new event, which moves the limit and can reach the next group look.
    def signals(more: int) -> bool:
        later = design.with_more_cases(totals, more) or totals
        return method.step(design, state, later)[0].decision == "signal"

    gap = (state["limit"] - totals.cases) if state and state["limit"] else 0
    try:
        return least_count(signals, 0, _FURTHEST, guess=ceil(gap / (1 - design.null_rate)))
    except InputError:
        return None


def _finite(number: float) -> float | None:
    return number if isfinite(number) else None
