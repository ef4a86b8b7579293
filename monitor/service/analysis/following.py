"""Stepping an analysis's methods along its design's path, a period at a time."""

from math import log
from typing import Any

from monitor.config import Protocol
from monitor.designs import Totals
from monitor.designs.shared.totals import save_totals
from monitor.designs.shared.updates import PathPoint, PathUpdate
from monitor.methods.guard import Guard
from monitor.methods.shared.method import Judgement
from monitor.methods.shared.restating import Replay
from monitor.service.analysis import pace
from monitor.service.analysis.movement import RECENT
from monitor.service.analysis.points import SPACING, PointChanges, kept
from monitor.stats.homogeneity import Variation


class Follower:
    """Steps the methods, the guard and the test of variation along a path, period by period.

    It starts from the last saved point that still holds, and saves some of the points it passes.
    """

    def __init__(self, protocol: Protocol, update: PathUpdate, judged_before: int) -> None:
        self.design, self.methods = protocol.design, protocol.methods
        self.family = protocol.family if protocol.family and protocol.family.decides else None
        start: Any = update.start or {}
        self.number: int = start.get("number", 0)
        self.replays = {key: Replay(*start.get("methods", {}).get(key, ())) for key in self.methods}
        self.variation = Variation(*start.get("variation", ()))
        self.guard = Guard(*start["guard"]) if start.get("guard") else None
        self.recent: list[Any] = start.get("recent", [])
        self.totals: Totals | None = None
        self.crossings: dict[str, dict[str, Any]] = {}
        """The guard's last crossing in each excess, by the period in which that began."""
        self.latest: Any = None
        """The last point saved."""

        self._last = self.number + len(update.restated or ()) + len(update.new)
        # Next time, a revision that reaches as far back will start from the first restated point,
        # so few of those after it are worth writing again.
        passed = range(self.number + 2, min(self._last - len(update.new) + 1, self._last))
        keep = kept(self._last)
        self._to_save = {n for n in keep if n not in passed or n % SPACING == 0}
        self.points: PointChanges = {
            n: None for n in kept(judged_before) if n > self.number or n not in keep
        }

    def take(self, point: PathPoint) -> dict[str, Judgement]:
        """Go one period further, and return each method's judgement of it."""
        judgements, totals = {}, point.totals
        for key, method in self.methods.items():
            judgements[key], self.replays[key] = self.replays[key].after(
                method, self.design, totals
            )
        self._step_guard(totals)
        baseline = self.design.baseline(totals)
        self.variation = self.variation.up_to(totals.cases, baseline)
        self.number, self.totals = self.number + 1, totals
        pace.check(self._last - self.number)
        in_brief = self.number, point.period.ordinal, totals.cases, baseline
        self.recent = [*self.recent[1 - RECENT :], in_brief]
        if self.number in self._to_save:
            self.points[self.number] = self.latest = self._saved(point)
        return judgements

    def _saved(self, point: PathPoint) -> Any:
        saved = {  # plain tuples are much the quickest to write
            "number": self.number,
            "period": tuple(point.period),
            "totals": save_totals(point.totals),
            "memo": point.memo,
            "methods": {key: tuple(replay) for key, replay in self.replays.items()},
            "variation": tuple(self.variation),
            "recent": self.recent,
        }
        return saved | {"guard": tuple(self.guard)} if self.guard else saved

    def _step_guard(self, totals: Totals) -> None:
        """Step the guard, or start it once any method may have stopped: who alerts can change."""
        if self.guard is not None:
            self.guard, crossing = self.guard.after(self.design, totals)
            if crossing:
                going = [key for key, replay in self.replays.items() if not replay.has_stopped]
                self.crossings[crossing["began"]] = crossing | {"going": going}
        elif any(map(self._may_have_stopped, self.replays.values())):
            self.guard = Guard.starting(self.design, totals)

    def _may_have_stopped(self, replay: Replay) -> bool:
        if replay.has_stopped:
            return True
        # A false-discovery family can signal for a member whose own method goes on.
        family, least = self.family, replay.least_log_statistic
        return family is not None and least is not None and least <= log(family.alpha) + 1e-6
