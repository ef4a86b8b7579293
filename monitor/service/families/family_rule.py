"""A false-discovery family's rule: e-BH after every period, as a pure fold over members' looks.

A member's e-value is frozen when it is rejected, and otherwise is that of its latest look, never
its highest. Each is then a test martingale at a stopping time, and the rejections only grow.
A revision is the exception: a rejection that no restated look supports is taken back.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from math import exp, inf, log
from operator import attrgetter
from typing import NamedTuple

from monitor.config.families import Membership
from monitor.methods.look import Look
from monitor.methods.shared.restating import Stop
from monitor.records.dates import parse_period
from monitor.service.analysis import signal_state
from monitor.service.analysis.findings import family_fields
from monitor.stats.bayes_factors import TIE
from monitor.stats.false_discovery import step_up
from monitor.store.encoding import to_json
from monitor.store.families import MemberChange, MemberEvidence
from monitor.store.looks import LookJson

JOINED, LEFT, REPLACED = "joined", "left", "replaced"
RESTATED = "restated"  # with the least hurdle of any restated look
RETESTED = "retested"  # a member that had ended, and still has, on revised data


class Verdict(NamedTuple):
    """Something to tell people about one of a member's looks."""

    type: str
    analysis: int
    look: int
    discoveries: int = 0
    """The family's discoveries, counting this one. The level passed is this times its share."""
    reach: int = 0
    """The most shares that the level has stood at for this member, at any decision so far."""


class Discovery(NamedTuple):
    hurdle: float
    among: int


@dataclass
class FamilyState:
    """All that the rule remembers, by analysis. Members with weak evidence take no room."""

    candidates: dict[int, MemberEvidence] = field(default_factory=dict)
    found: dict[int, Discovery] = field(default_factory=dict)
    reach: int = 1

    def to_json(self) -> str:
        return to_json([list(self.candidates.values()), list(self.found.items()), self.reach])

    @classmethod
    def from_json(cls, text: str | None) -> "FamilyState":
        candidates, found, reach = json.loads(text or "[[], [], 1]")
        return cls(
            {one.analysis: one for one in map(MemberEvidence._make, candidates)},
            {analysis: Discovery(*fields[:2]) for analysis, fields in found},
            reach,
        )

    def take(self, evidence: Iterable[MemberEvidence]) -> list[Verdict]:
        """Decide on whole batches, which must come in order."""
        return [
            verdict for together in _simultaneous(evidence) for verdict in self._decide(together)
        ]

    def _decide(self, together: list[MemberEvidence]) -> Iterator[Verdict]:
        for one in together:
            self.candidates.pop(one.analysis, None)
            if one.kind == REPLACED:  # another analysis has taken its place
                self.found.pop(one.analysis, None)
            elif one.analysis in self.found:
                if one.kind == RESTATED:
                    yield from self._move(one, supported=self._supports(one))
            elif one.hurdle is not None and one.kind not in ("stopped", RESTATED):
                self.candidates[one.analysis] = one
        if any(one.analysis in self.candidates for one in together):
            yield from self._reject()
        for one in together:
            if one.kind in ("ended", RETESTED):
                self.candidates.pop(one.analysis, None)
            if one.kind == "ended":
                yield from self._move(one, supported=True, ended=True)

    def _move(self, one: MemberEvidence, *level: int, **facts: bool) -> list[Verdict]:
        """Decide on a member's signal by `signal_state`, as for a watch's own methods."""
        was: Stop | None = "signal" if one.analysis in self.found else None
        decision = signal_state.decide(was, **facts)
        if decision == "continue":
            del self.found[one.analysis]
        kinds = signal_state.alert_types(was, decision)
        return [Verdict(kind, one.analysis, one.look, *level) for kind in kinds]

    def _reject(self) -> Iterator[Verdict]:
        hurdles = {analysis: one.hurdle or 0.0 for analysis, one in self.candidates.items()}
        cut = step_up([*hurdles.values(), *(one.hurdle for one in self.found.values())])
        for analysis in sorted(a for a, hurdle in hurdles.items() if hurdle < cut.rejected):
            level = cut.rejected, max(self.reach, cut.rejected)
            yield from self._move(self.candidates.pop(analysis), *level, over=True)
            self.found[analysis] = Discovery(hurdles[analysis], cut.rejected)
        self.reach = max(self.reach, cut.reach)

    def _supports(self, one: MemberEvidence) -> bool:
        return one.hurdle is not None and one.hurdle < self.found[one.analysis].among


def as_evidence(
    membership: Membership, joined: MemberChange, batch: int, look: Look
) -> list[MemberEvidence]:
    """Turn a look into the family's evidence, placed no earlier than the member last joined."""
    place = *max((batch, 0), (joined.batch, joined.turn)), joined.analysis

    def evidence(kind: str, period: str, field: str) -> MemberEvidence:
        log_factor = inf if look.details.get(field) is None else look.details[field] + TIE
        # No number of discoveries lets a member signal on less than it would need alone at alpha.
        strong = log_factor < log(membership.alpha)
        hurdle = exp(log_factor) / membership.share if strong else None
        return MemberEvidence(*place, kind, look.look, period, look.cases, hurdle)

    if not look.details.get("restated"):
        return [evidence(look.decision, look.period, "log_statistic")]
    # Having no period, this comes first in its batch, so that nobody counts on stale evidence.
    found = [evidence(RESTATED, "", "least_log_statistic")]
    if look.details["tested"]:
        kind = RETESTED if look.decision == "stopped" else look.decision
        found.append(evidence(kind, look.period, "tested_log_statistic"))
    return found


def signal_fields(membership: Membership, verdict: Verdict) -> LookJson:
    """What a family's signal says in the place of the look's own threshold and false alarms.

    By Ville's inequality, a null Bayes factor ever falls under a level with at most that
    probability. The other members set the level, so the bound takes the highest that they allowed.
    """
    level, highest = (
        min(membership.share * shares, membership.alpha)
        for shares in (verdict.discoveries, verdict.reach)
    )
    return {
        "decision": "signal",
        "threshold": level,
        "cases_to_signal": None,
        "false_alarm": highest,
        "false_alarm_is_bound": True,
        "family": family_fields(membership) | {"level": level, "discoveries": verdict.discoveries},
    }


def _simultaneous(evidence: Iterable[MemberEvidence]) -> list[list[MemberEvidence]]:
    """Group the evidence to decide on together, so one file of many periods acts as many do."""
    groups = defaultdict(list)
    previous, repeats = None, 0
    for one in sorted(evidence, key=attrgetter("analysis", "look", "period")):
        moment = one.batch, one.turn, _end_of(one.period)
        repeats = repeats + 1 if previous == (one.analysis, moment) else 0
        previous = one.analysis, moment
        groups[*moment, repeats].append(one)
    return [groups[moment] for moment in sorted(groups)]


@lru_cache(maxsize=4096)
def _end_of(period: str) -> int:
    if not period or period.isdigit():
        return int(period or 0)
    return parse_period(period).last_day.toordinal()
