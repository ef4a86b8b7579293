"""Replaying a method over revised data, to find where it now crosses its limit or ends."""

from typing import Literal, NamedTuple

from monitor.designs import Design, Totals
from monitor.methods.shared.method import Judgement, Method, State
from monitor.methods.shared.state import accepts

Stop = Literal["signal", "ended"]


class Replay(NamedTuple):
    """A method's way through the data as they are now known, up to some period. Plain JSON data."""

    state: State | None = None
    crosses: bool = False
    """Whether the latest period is at or over its limit."""
    crossed_at: str | None = None
    """The first period that was at or over its limit."""
    ended_at: str | None = None
    """The period that reached the horizon or a lower boundary. Nothing after it can signal, and
    every field but `state` stays as it was there."""
    log_statistic: float | None = None
    least_log_statistic: float | None = None
    """A Bayes factor's log at the latest period, and the least that it has been."""

    @property
    def has_stopped(self) -> bool:
        return self.crossed_at is not None or self.ended_at is not None

    def after(self, method: Method, design: Design, totals: Totals) -> tuple[Judgement, "Replay"]:
        judgement, state = method.checked_step(design, self.state, totals)
        if self.ended_at is not None:
            return judgement, Replay(state, *self[1:])
        limit, evidence = judgement.cases_to_signal, judgement.details.get("log_statistic")
        crosses = limit is not None and totals.cases >= limit
        least = self.least_log_statistic
        return judgement, Replay(
            state,
            crosses,
            self.crossed_at or (totals.period if crosses else None),
            totals.period if state["closed"] or accepts(state, totals.cases) else None,
            evidence,
            least if evidence is None or (least is not None and least < evidence) else evidence,
        )
