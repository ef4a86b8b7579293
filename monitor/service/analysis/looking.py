"""Every method's looks at what a design has found. Pure, since it may run in another process."""

from collections.abc import Iterator, Sequence
from datetime import date
from math import isclose, log
from typing import Any, NamedTuple

from monitor.designs import Totals
from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.totals import save_totals
from monitor.designs.shared.updates import PathPoint, PathUpdate
from monitor.methods import estimate
from monitor.methods.guard import Guard
from monitor.methods.look import Look as TypedLook
from monitor.methods.shared.method import Decision, Judgement
from monitor.methods.shared.restating import Replay, Stop
from monitor.service.active import Analysis
from monitor.service.analysis import pace
from monitor.service.analysis.movement import RECENT, Judged, Movement, moved
from monitor.service.analysis.points import SPACING, PointChanges, kept
from monitor.service.analysis.state import State
from monitor.stats.homogeneity import Variation

Look = dict[str, Any]

# Counts vary too much when the chance of it is under these. The test is repeated at every look.
# Where seasons cancel, the likelier cause is a relative risk that changes, so a notice takes more,
# and is not sent once the watch has stopped.
FOR_A_CAVEAT, FOR_A_NOTICE, WITHIN_PERIODS = 0.02, 1e-3, 1e-6
MATERIALLY = 1.25

_NO_DATA = Judgement("continue", None, None, None, 0.0)
_WAS = {"signal": "had signalled", "ended": "had ended", None: "was watching"}
_NOW = {"signal": "signals", "ended": "has ended", "continue": "is watching again"}


class Finding(NamedTuple):
    """Something to tell people: a type of alert, and its data."""

    type: str
    data: dict[str, Any]


class Job(NamedTuple):
    analysis: Analysis
    state: State
    advance: PathUpdate
    judged: Sequence[Judged]
    """The periods that it restates, as they were."""
    today: date


class Made(NamedTuple):
    changes: State
    points: PointChanges
    looks: list[Look]
    findings: list[Finding]
    doubts: dict[str, Doubt]
    movement: Movement | None


def judge(job: Job) -> Made:
    """Follow a revised path with no looks, make one at its end, and one for each new period."""
    analysis, state, advance, judged, today = job
    restated, walk = advance.restated, _Walk(job)
    if restated is not None:
        judgements = dict.fromkeys(analysis.protocol.methods, _NO_DATA)
        for point in restated:
            judgements = walk.take(point)
        before = state["latest"]
        totals = restated[-1].totals if restated else walk.design.blank(before["totals"]["period"])
        if not walk.repeats(before, totals, judgements):
            walk.look(totals, judgements, before, latest=not advance.new)
        walk.report_crossings(totals)
    for point in advance.new:
        walk.look(point.totals, walk.take(point))
        walk.report_crossings(point.totals)

    if restated is None and not advance.new:
        return Made({}, {}, [], [], walk.doubts(), None)
    began, movement = moved(analysis.protocol, state["began"], advance, judged, today)
    numbers = (look["look"] for look in walk.looks if look["restated"])
    changes = {
        "latest": walk.latest,
        "began": began,
        "looks": walk.count,
        "restated": state["restated"] or next(numbers, None),
        "signalled": [key for key, stop in walk.stops.items() if stop == "signal"],
        "ended": [key for key, stop in walk.stops.items() if stop == "ended"],
    }
    if last := walk.looks[-len(walk.methods) :]:
        changes["untested"] = [look["method"] for look in last if look["cases_to_signal"] is None]
    return Made(changes, walk.points, walk.looks, walk.findings, walk.doubts(), movement)


class _Walk:
    """An analysis on its way along a path, from the last saved point that holds."""

    def __init__(self, job: Job) -> None:
        analysis, state, advance, *_ = job
        self.watch, self.design = analysis.watch, analysis.protocol.design
        self.methods = analysis.protocol.methods
        start: Any = advance.start or {}
        self.latest: Any = None
        self.number: int = start.get("number", 0)
        self.last = self.number + len(advance.restated or ()) + len(advance.new)
        before = kept(state["latest"]["number"]) if state["latest"] else ()
        self.kept = kept(self.last)
        # Next time, a revision that reaches as far back will start from the first restated point.
        self.passing = range(self.number + 2, min(self.last - len(advance.new) + 1, self.last))
        self.points: PointChanges = {
            n: None for n in before if n > self.number or n not in self.kept
        }
        self.recent: list[Any] = start.get("recent", [])
        self.replays = {key: Replay(*start.get("methods", {}).get(key, ())) for key in self.methods}
        self.variation = Variation(*start.get("variation", ()))
        self.guard = Guard(*start["guard"]) if start.get("guard") else None
        self.crossings: dict[str, dict[str, Any]] = {}
        family = analysis.protocol.family
        self.deciding_family = family if family and family.decides else None
        self.totals: Totals | None = None
        self.stops: dict[str, Stop] = dict.fromkeys(state["signalled"], "signal")
        self.stops |= dict.fromkeys(state["ended"], "ended")
        self.was_going = len(self.stops) < len(self.methods)
        self.count: int = state["looks"]
        self.earlier_doubts = state["doubts"]
        self.is_still = advance.restated is None and not advance.new
        self.looks: list[Look] = []
        self.findings: list[Finding] = []

    def take(self, point: PathPoint) -> dict[str, Judgement]:
        judgements, self.totals = {}, point.totals
        for key, method in self.methods.items():
            judgements[key], self.replays[key] = self.replays[key].after(
                method, self.design, point.totals
            )
        self._guard(point.totals)
        cases, baseline = point.totals.cases, self.design.baseline(point.totals)
        self.variation = self.variation.up_to(cases, baseline)
        self.number += 1
        pace.check(self.last - self.number)
        judged = self.number, point.period.ordinal, cases, baseline
        self.recent = [*self.recent[1 - RECENT :], judged]
        if self.number in self.kept and not (self.number in self.passing and self.number % SPACING):
            self.latest = {  # plain tuples are much the quickest to write
                "number": self.number,
                "period": tuple(point.period),
                "totals": save_totals(point.totals),
                "memo": point.memo,
                "methods": {key: tuple(replay) for key, replay in self.replays.items()},
                "variation": tuple(self.variation),
                "recent": self.recent,
            }
            if self.guard:
                self.latest["guard"] = tuple(self.guard)
            self.points[self.number] = self.latest
        return judgements

    def _guard(self, totals: Totals) -> None:
        """The guard starts once any method may have stopped, since who alerts can change."""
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
        family, least = self.deciding_family, replay.least_log_statistic
        return family is not None and least is not None and least <= log(family.alpha) + 1e-6

    def report_crossings(self, totals: Totals) -> None:
        """The last crossing of each excess since the look before, and who else could signal."""
        if not self.crossings:
            return
        # A family has yet to decide on its member's own signal.
        done = ("ended",) if self.deciding_family else ("ended", "signal")
        going = {key for key in self.methods if self.stops.get(key) not in done}
        shown = TypedLook.of(self.count, totals, estimate(self.design, totals), _NO_DATA, "stopped")
        look = shown.as_json(self.watch, "guard")
        *_, last = crossings = self.crossings.values()
        for crossing in crossings:
            more = {"going": sorted(going.union(crossing["going"])), "last": crossing is last}
            self.findings.append(Finding("watch.excess", look | {"guard": crossing | more}))
        self.crossings = {}

    def look(
        self,
        totals: Totals,
        judgements: dict[str, Judgement],
        replaces: dict[str, Any] | None = None,
        latest: bool = True,
    ) -> None:
        """`replaces` is the point that was the latest before a revision."""
        self.count += 1
        rr = estimate(self.design, totals)
        for key, judgement in judgements.items():
            replay, stop = self.replays[key], self.stops.get(key)
            # People were told that this signal's cases were under the limit, so it is not standing.
            told_under = replaces is not None and key in replaces.get("under", ())
            decision = replay.decide(None if told_under else stop, latest)
            look = TypedLook.of(self.count, totals, rr, judgement, decision).as_json(
                self.watch, key
            )
            look |= _restatement(replay, decision, stop, replaces is not None, latest)
            if look.get("crossed_at") == totals.period and decision == "signal":
                del look["crossed_at"]
            self.looks.append(look)
            if decision != "stopped":
                upgraded = replaces is not None and replaces["memo"] is None
                self.findings += _findings(look, stop, upgraded)
                self.stops.pop(key, None)
                if decision != "continue":
                    self.stops[key] = decision

    def repeats(self, before: dict[str, Any], totals: Totals, now: dict[str, Judgement]) -> bool:
        """Whether the restatement of an earlier release's analysis has changed nothing."""
        if before["memo"] is not None or before["under"]:
            return False
        was, saved = before["totals"], save_totals(totals)
        amounts = [(was.get(name, 0), saved.get(name, 0)) for name in ("cases", "expected")]
        amounts.append((was["information"], totals.information))
        for key, replay in self.replays.items():
            limit, false_alarm = before["figures"][key]
            amounts.append((false_alarm, now[key].false_alarm))
            stop = "signal" if replay.crossed_at else "ended" if replay.ended_at else None
            if limit != (replay.state or {}).get("limit") or stop != self.stops.get(key):
                return False
        return was["period"] == totals.period and all(isclose(*pair) for pair in amounts)

    def doubts(self) -> dict[str, Doubt]:
        """Whether the periods' counts vary more than the null allows."""
        if self.totals is None:
            earlier = self.earlier_doubts.get("variation") if self.is_still else None
            return {"variation": Doubt(*earlier)} if earlier else {}
        allowed = self.design.variance_ratio(self.totals)
        excess = self.variation.excess(allowed)
        if not excess or excess.chance > FOR_A_CAVEAT or excess.times < MATERIALLY:
            return {}
        text = (
            f"The periods' counts vary about {excess.times:.2g} times as much as the null allows. "
            "Look at the chart first: if the latest are the high ones, the risk itself may have "
            "risen. If they are the low ones, cases may be going missing or the denominators be "
            "too high, which would hide an excess. If neither, false alarms are more likely than "
            "stated. "
            f"{self.design.variation_remedy(excess.times * allowed)}"
        )
        notice = self.was_going and excess.chance < FOR_A_NOTICE
        if self.design.background == "concurrent":
            notice = len(self.stops) < len(self.methods) and excess.chance < WITHIN_PERIODS
        return {"variation": Doubt(text, notice)}


def _restatement(
    replay: Replay, decision: Decision, stop: Stop | None, restated: bool, latest: bool
) -> Look:
    """The fields that tell a look apart from the one that a replay would make."""
    fields: Look = {"restated": restated}
    if replay.crossed_at is not None and not (stop == "signal" and decision == "stopped"):
        fields["crossed_at"] = replay.crossed_at
    if restated:
        fields["tested"] = latest or replay.ended_at is not None
        fields["ended_at"] = replay.ended_at
        if replay.least_log_statistic is not None:
            fields["tested_log_statistic"] = replay.log_statistic
            fields["least_log_statistic"] = replay.least_log_statistic
    return fields


def _findings(look: Look, stop: Stop | None, upgraded: bool) -> Iterator[Finding]:
    """For a look at which a method that had made this stop, or none, is not stopped."""
    decision = look["decision"]
    if stop == "signal":
        yield Finding("signal.revised", look)
    resumes = stop == "ended" and decision == "continue"
    if resumes or (upgraded and (stop is not None or decision != "continue")):
        cause = "This release restates revised data" if upgraded else "The data have been revised"
        reason = f"{cause}. The method {look['method']} {_WAS[stop]}, and now {_NOW[decision]}."
        yield Finding("watch.restated", look | {"reason": reason})
    if decision != "continue":
        yield Finding("signal.raised" if decision == "signal" else "watch.ended", look)


def expected_cases(look: Look) -> float | None:
    """The cases that a look would show with a relative risk of 1, under any design that knows."""
    expected: float | None = look.get("conditional_expected", look["expected"])
    return expected
