"""Cases against a control window or a concurrent comparator: binomial under the null."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, exp, fsum, inf, isclose
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from monitor.designs.base.design import SPONTANEOUS, CountDesign, Incremental, NullSoFar
from monitor.designs.cases import self_controlled
from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.shared.paths import TotalsPath
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.designs.shared.windows import RiskWindow, Window, days_in
from monitor.errors import SettingError
from monitor.records.types import CountRow, RecordKind
from monitor.settings import Positive
from monitor.stats import intervals
from monitor.stats.many_binomials import ManyBinomials, pool
from monitor.stats.null_counts import Binomials

FEW_RATIOS = 32
"""With more than this, ratios that are no longer in use are pooled, so that looks stay cheap."""
_LATEST_RATIOS = 8  # these are never pooled, even in a period that does not use them
_ByRatio = Sequence[tuple[float, int]]


class Controls(CountDesign, Incremental):
    """Cases against the events in a control window, or among concurrent comparators.

    Rows give `controls`. Information is cases plus controls, and the null is binomial.

    >>> Controls(risk_window=(1, 21), control_window=(22, 63)).ratio
    2.0
    """

    type: Literal["controls"] = "controls"
    ratio: Positive = 1.0
    """Controls expected for each case with no excess risk, for rows with no ratio of their own."""
    risk_window: RiskWindow | None = None
    """For case reports: the first and last day after a dose on which an onset is a case."""
    control_window: Window | None = None
    """The same for a control. The two windows' lengths set `ratio`."""

    title = "A comparison window"
    example: ClassVar = {"horizon": "200"}
    unit = "events"
    null_model = "binomial"
    background = "concurrent"
    expected_means = "Expected is their share of the events in both windows, with no excess risk."
    case_feeds = ("cases",)
    case_settings = ("risk_window", "control_window")

    @model_validator(mode="after")
    def _ratio_follows_from_windows(self) -> Self:
        risk, control = self.risk_window, self.control_window
        if not (risk and control):
            return self
        if control[0] <= risk[1] and risk[0] <= control[1]:
            raise SettingError("The two windows overlap.", "Move one.", key="control_window")
        ratio = days_in(control) / days_in(risk)
        if "ratio" in self.model_fields_set and not isclose(self.ratio, ratio, rel_tol=1e-3):
            raise SettingError(
                f"The lengths of the windows give a ratio of {ratio:g}.", "Remove it.", key="ratio"
            )
        object.__setattr__(self, "ratio", ratio)
        return self

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        super().check_case_feeds(kinds)
        if not (self.risk_window and self.control_window):
            raise SettingError(
                "On case reports, the design controls needs its two windows, in days.",
                "Add `risk_window: [1, 21]` and `control_window: [22, 42]`, or your own.",
            )

    def path(self, step: CasesAtStep) -> TotalsPath:
        return self_controlled.path(step, self._people(step), self.add)

    def counted(self, step: CasesAtStep) -> CountedCases:
        return self._people(step).cases

    def account(self, step: CasesAtStep) -> dict[str, Any]:
        return self_controlled.account(step, self.counted(step))

    def _people(self, step: CasesAtStep) -> self_controlled.People:
        assert self.risk_window
        assert self.control_window
        return self_controlled.people(step, self.risk_window, self.control_window)

    def missing_column(self, row: CountRow) -> str | None:
        return "controls" if row.controls is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0)
        cases, controls = before.cases, before.controls or 0
        new: dict[float, int] = {}
        for row in rows:
            cases += row.cases
            controls += row.controls or 0
            ratio = row.ratio or self.ratio
            new[ratio] = new.get(ratio, 0) + row.cases + (row.controls or 0)
        events, pooled = dict(before.events_by_ratio), before.pooled_events
        for ratio, count in new.items():
            events[ratio] = events.get(ratio, 0) + count
        events = {ratio: count for ratio, count in events.items() if count}
        idle = [ratio for ratio in list(events)[:-_LATEST_RATIOS] if ratio not in new]
        if len(idle) + _LATEST_RATIOS > FEW_RATIOS:
            pooled = pool([*pooled, *((ratio, events.pop(ratio)) for ratio in idle)])
        return Totals(
            period,
            cases,
            cases + controls,
            controls=controls,
            expected=fsum(count / (1 + ratio) for ratio, count in (*pooled, *events.items())),
            events_by_ratio=tuple(events.items()),
            pooled_events=pooled,
            new_events=tuple(new.items()),
        )

    def cases_at(self, totals: Totals, rr: float = 1.0) -> Binomials:
        """The count of cases among these totals' events, at a relative risk."""
        pairs = totals.events_by_ratio
        if not totals.pooled_events and len(pairs) <= FEW_RATIOS:
            return Binomials(tuple((events, rr / ratio) for ratio, events in pairs))
        ratios, trials = zip(*totals.pooled_events, *pairs, strict=True)
        return ManyBinomials(np.array(trials, float), rr / np.array(ratios))

    def follow(self, seen: Any, totals: Totals, depth: float, cumulants: bool) -> NullSoFar:
        seen, unseen = _catch_up(seen, totals)
        added = self._null_of(unseen)
        return NullSoFar(self.cases_at(totals, self.null_rr), added if added.parts else None, seen)

    def period_count(self, before: Totals, totals: Totals) -> Binomials | None:
        return self._null_of(totals.new_events) if totals.information > before.information else None

    def _null_of(self, events: _ByRatio) -> Binomials:
        return Binomials(tuple((n, self.null_rr / ratio) for ratio, n in sorted(events) if n > 0))

    def estimate(self, totals: Totals) -> RiskEstimate | None:
        cases = totals.cases
        if len(totals.events_by_ratio) == 1 and not totals.pooled_events:
            ((ratio, events),) = totals.events_by_ratio
            return intervals.rate_ratio(cases, events - cases, 1 / ratio)
        null = self.cases_at(totals)
        if not null.most:
            return None
        rr = 0.0 if cases == 0 else inf if cases == null.most else exp(null.best_tilt(cases))
        return rr, *intervals.common_odds_ratio(null, cases)

    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        null = self.cases_at(totals)
        return intervals.factor_reaching(null, cases, chance) if cases <= null.most else None

    def baseline_count(self, totals: Totals) -> Binomials:
        return self.cases_at(totals)

    def with_more_cases(self, totals: Totals, more: int) -> Totals:
        """The totals after more cases, under the ratio that last came into use, or back into it."""
        *earlier, (ratio, events) = totals.events_by_ratio or ((self.ratio, 0),)
        return replace(
            totals,
            cases=totals.cases + more,
            information=totals.information + more,
            events_by_ratio=(*earlier, (ratio, events + more)) if events + more else (),
            new_events=((ratio, more),),
        )

    @property
    def null_odds(self) -> float:
        return self.null_rr / self.ratio

    def rate_at(self, rr: float, share: float = 1.0) -> float:
        return rr / (rr + self.ratio)

    def planned_totals(self, information: float, before: float, share: float) -> Totals:
        count = ceil(information - 1e-9)
        events = ((self.ratio, count),) if count else ()
        return Totals("", 0, count, controls=count, events_by_ratio=events)

    def planned_with(self, share: float) -> str:
        return "Every row has the design's ratio."

    def caveats(self, records: str) -> list[str]:
        if not (self.risk_window and self.control_window):
            order = (
                "If the comparison window comes later than the risk window, "
                "its counts may be less complete, which favours a signal."
            )
        elif self.control_window > self.risk_window:
            order = (
                "The control window comes after the risk window, "
                "so its reports may be less complete, which favours a signal."
            )
        else:
            order = (
                "The control window comes before the risk window. If people put off the product "
                "after the event, that window has too few cases, which favours a signal."
            )
        reporting = (
            f"{SPONTANEOUS}. If these are such reports, early onsets are reported more readily "
            "than late ones, which favours a signal."
        )
        return [order, reporting] if records == "cases" else [order]


def _catch_up(seen: Any, totals: Totals) -> tuple[Any, _ByRatio]:
    """What this look has seen, and the events in it that earlier looks had not.

    `seen` holds the events under each ratio, or just their number once some are pooled.
    """
    if not totals.pooled_events:
        pairs, earlier = totals.events_by_ratio, dict(seen or ())
        return list(map(list, pairs)), [(ratio, n - earlier.get(ratio, 0)) for ratio, n in pairs]
    # Pooled totals know the exact ratios of their own period alone.
    covered = seen if isinstance(seen, int) else sum(events for _, events in seen or ())
    now = int(totals.information)
    if now == covered:
        return now, ()
    before = now - sum(events for _, events in totals.new_events)
    if before != covered:
        raise ValueError(
            f"Pooled totals must be followed period by period: {covered} events have been seen, "
            f"but period {totals.period} starts from {before}."
        )
    return now, totals.new_events
