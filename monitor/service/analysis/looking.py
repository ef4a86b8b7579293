"""One step of an analysis: from its design's totals to looks, and to what people must be told.

`judge` is a pure function, since it may run in another process.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import isclose
from typing import Any, NamedTuple

from monitor.designs import Totals
from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.totals import save_totals
from monitor.designs.shared.updates import PathUpdate
from monitor.methods import estimate
from monitor.methods.look import Look
from monitor.methods.shared.method import Judgement
from monitor.methods.shared.restating import Replay, Stop
from monitor.service.active import Analysis
from monitor.service.analysis import signal_state
from monitor.service.analysis.following import Follower
from monitor.service.analysis.movement import Judged, Movement, moved
from monitor.service.analysis.points import PointChanges
from monitor.service.analysis.state import State

# Counts vary too much when the chance of it is under these. The test is repeated at every look.
# Where seasons cancel, the likelier cause is a relative risk that changes, so a notice takes more,
# and is not sent once the watch has stopped.
FOR_A_CAVEAT, FOR_A_NOTICE, WITHIN_PERIODS = 0.02, 1e-3, 1e-6
MATERIALLY = 1.25

_NO_DATA = Judgement("continue", None, None, None, 0.0)
_WAS = {"signal": "had signalled", "ended": "had ended", None: "was watching"}
_NOW = {"signal": "signals", "ended": "has ended", "continue": "is watching again"}


class Finding(NamedTuple):
    """A look that calls for an alert of some type."""

    type: str
    method: str
    look: Look


class Job(NamedTuple):
    """All that a step needs."""

    analysis: Analysis
    state: State
    update: PathUpdate
    judged: Sequence[Judged]
    """The periods that this step restates, as they were judged before."""
    today: date


class Made(NamedTuple):
    """All that a step makes."""

    changes: State
    points: PointChanges
    looks: list[tuple[str, Look]]
    """The new looks, each with its method's key."""
    findings: list[Finding]
    doubts: dict[str, Doubt]
    movement: Movement | None


def judge(job: Job) -> Made:
    """Make a step's looks: one at the end of any revised periods, and one for each new period."""
    analysis, state, update, judged, today = job
    if update.restated is None and not update.new:
        earlier = state["doubts"].get("variation")
        return Made({}, {}, [], [], {"variation": Doubt(*earlier)} if earlier else {}, None)

    before, restated = state["latest"], update.restated
    path = Follower(analysis.protocol, update, before["number"] if before else 0)
    looker = _Looker(path, state)
    if restated is not None:
        judgements = dict.fromkeys(path.methods, _NO_DATA)
        for point in restated:
            judgements = path.take(point)
        totals = path.totals or path.design.blank(before["totals"]["period"])
        if not looker.upgrade_changes_nothing(before, totals, judgements):
            looker.look(totals, judgements, before, latest=not update.new)
        looker.report_crossings(totals)
    for point in update.new:
        looker.look(point.totals, path.take(point))
        looker.report_crossings(point.totals)

    looks, stops = looker.looks, looker.stops
    began, movement = moved(analysis.protocol, state["began"], update, judged, today)
    numbers = (look.look for _, look in looks if look.details["restated"])
    changes = {
        "latest": path.latest,
        "began": began,
        "looks": looker.count,
        "restated": state["restated"] or next(numbers, None),
        "signalled": [key for key, stop in stops.items() if stop == "signal"],
        "ended": [key for key, stop in stops.items() if stop == "ended"],
    }
    if last := looks[-len(path.methods) :]:
        changes["untested"] = [key for key, look in last if look.cases_to_signal is None]
    doubts = _doubt_variation(path, len(state["signalled"]) + len(state["ended"]), len(stops))
    return Made(changes, path.points, looks, looker.findings, doubts, movement)


class _Looker:
    """Makes looks where the path has come to, and keeps which methods have stopped."""

    def __init__(self, path: Follower, state: State) -> None:
        self.path = path
        self.count: int = state["looks"]
        self.stops: dict[str, Stop] = dict.fromkeys(state["signalled"], "signal")
        self.stops |= dict.fromkeys(state["ended"], "ended")
        self.looks: list[tuple[str, Look]] = []
        self.findings: list[Finding] = []

    def look(
        self,
        totals: Totals,
        judgements: dict[str, Judgement],
        replaces: dict[str, Any] | None = None,
        latest: bool = True,
    ) -> None:
        """Make a look under each method. `replaces` is the latest point before a revision."""
        self.count += 1
        rr, restated = estimate(self.path.design, totals), replaces is not None
        upgraded = replaces is not None and replaces["memo"] is None
        for key, judgement in judgements.items():
            replay, was = self.path.replays[key], self.stops.get(key)
            # People were told that this signal's cases were under the limit, so it is not standing.
            told_under = replaces is not None and key in replaces.get("under", ())
            # Only the latest totals are tested, or those at the end. Testing each restated period
            # afresh would give chance another try at all of them, at every revision.
            tested = latest or replay.ended_at is not None
            decision = signal_state.decide(
                None if told_under else was,
                over=replay.crosses and tested,
                supported=replay.crossed_at is not None,
                ended=replay.ended_at is not None,
            )
            look = Look.of(self.count, totals, rr, judgement, decision)
            look.details.update(_restatement(replay, look, was, restated, tested))
            self.looks.append((key, look))
            for kind in signal_state.alert_types(was, decision, upgraded):
                told = _with_reason(key, look, was, upgraded) if kind == "watch.restated" else look
                self.findings.append(Finding(kind, key, told))
            if decision != "stopped":
                self.stops.pop(key, None)
                if decision != "continue":
                    self.stops[key] = decision

    def report_crossings(self, totals: Totals) -> None:
        """Add a finding for each new crossing of the guard, naming the methods still going."""
        path = self.path
        if not path.crossings:
            return
        # A family has yet to decide on its member's own signal.
        done = ("ended",) if path.family else ("ended", "signal")
        going = {key for key in path.methods if self.stops.get(key) not in done}
        look = Look.of(self.count, totals, estimate(path.design, totals), _NO_DATA, "stopped")
        *_, last = crossings = path.crossings.values()
        for crossing in crossings:
            more = {"going": sorted(going.union(crossing["going"])), "last": crossing is last}
            shown = replace(look, details=look.details | {"guard": crossing | more})
            self.findings.append(Finding("watch.excess", "guard", shown))
        path.crossings = {}

    def upgrade_changes_nothing(
        self, before: dict[str, Any], totals: Totals, now: dict[str, Judgement]
    ) -> bool:
        """Whether an earlier release judged `before`, and this one comes to the same figures."""
        if before["memo"] is not None or before["under"]:
            return False
        was, saved = before["totals"], save_totals(totals)
        amounts = [(was.get(name, 0), saved.get(name, 0)) for name in ("cases", "expected")]
        amounts.append((was["information"], totals.information))
        for key, replay in self.path.replays.items():
            limit, false_alarm = before["figures"][key]
            amounts.append((false_alarm, now[key].false_alarm))
            stop = "signal" if replay.crossed_at else "ended" if replay.ended_at else None
            if limit != (replay.state or {}).get("limit") or stop != self.stops.get(key):
                return False
        return was["period"] == totals.period and all(isclose(*pair) for pair in amounts)


def _restatement(
    replay: Replay, look: Look, was: Stop | None, restated: bool, tested: bool
) -> dict[str, Any]:
    """The fields that tell a look apart from the one that a replay would make."""
    fields: dict[str, Any] = {"restated": restated}
    signal_stands = was == "signal" and look.decision == "stopped"
    signals_here = look.decision == "signal" and replay.crossed_at == look.period
    if replay.crossed_at is not None and not (signal_stands or signals_here):
        fields["crossed_at"] = replay.crossed_at
    if restated:
        fields |= {"tested": tested, "ended_at": replay.ended_at}
        if replay.least_log_statistic is not None:
            fields["tested_log_statistic"] = replay.log_statistic
            fields["least_log_statistic"] = replay.least_log_statistic
    return fields


def _with_reason(method: str, look: Look, was: Stop | None, upgraded: bool) -> Look:
    cause = "This release restates revised data" if upgraded else "The data have been revised"
    reason = f"{cause}. The method {method} {_WAS[was]}, and now {_NOW[look.decision]}."
    return replace(look, details=look.details | {"reason": reason})


def _doubt_variation(path: Follower, stopped_before: int, stopped: int) -> dict[str, Doubt]:
    """Raise a doubt if counts vary more than the null allows. The ints count stopped methods."""
    if path.totals is None:
        return {}
    allowed = path.design.variance_ratio(path.totals)
    excess = path.variation.excess(allowed)
    if not excess or excess.chance > FOR_A_CAVEAT or excess.times < MATERIALLY:
        return {}
    text = (
        f"The periods' counts vary about {excess.times:.2g} times as much as the null allows. "
        "Look at the chart first: if the latest are the high ones, the risk itself may have "
        "risen. If they are the low ones, cases may be going missing or the denominators be "
        "too high, which would hide an excess. If neither, false alarms are more likely than "
        "stated. "
        f"{path.design.variation_remedy(excess.times * allowed)}"
    )
    notice = stopped_before < len(path.methods) and excess.chance < FOR_A_NOTICE
    if path.design.background == "concurrent":
        notice = stopped < len(path.methods) and excess.chance < WITHIN_PERIODS
    return {"variation": Doubt(text, notice)}
