"""All that is known of one analysis, gathered once for its page and for the report."""

import json
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from monitor.charts import Chart
from monitor.config import Config, Protocol
from monitor.methods import Method
from monitor.methods.guard import Guard
from monitor.service.active import Analysis
from monitor.service.alerting import look_charts
from monitor.service.alerting.look_charts import is_signal, with_family_signals
from monitor.service.analysis import excesses, findings
from monitor.service.analysis.settling import Sources
from monitor.service.analysis.state import read_state
from monitor.service.coverage import answer
from monitor.service.review import reviewing
from monitor.store import analyses, audit, signals, troubles
from monitor.store import looks as stored_looks
from monitor.store.analyses import Position, StoredAnalysis
from monitor.store.looks import LookJson
from monitor.store.signals import Signal
from monitor.store.troubles import Trouble
from monitor.wording import untested_crossing


@dataclass(frozen=True)
class MethodLooks:
    """One method's looks."""

    key: str
    settings: Method
    rule: str
    alerts: bool
    looks: list[LookJson]

    @property
    def stop(self) -> LookJson | None:
        """The look at which the method signalled or ended, unless a revision has undone that."""
        stop = None
        for look in self.looks:
            if "family_signal" in look and not look["family_signal"]["revised"]:
                return look
            if look["decision"] == "continue" or "family_signal" in look:
                stop = None
            elif look["decision"] != "stopped":
                stop = look
        return stop

    @property
    def signalled(self) -> bool:
        return self.stop is not None and is_signal(self.stop)


@dataclass(frozen=True)
class WatchDetails:
    analysis: StoredAnalysis
    protocol: Protocol
    description: str
    progress: Position
    state: dict[str, Any]
    methods: dict[str, MethodLooks]
    signals: list[Signal]
    """The signals of every analysis of the watch, the newest first."""
    analyses: list[tuple[StoredAnalysis, str]]
    """Every analysis of the watch, the newest first, each with why it was started."""
    troubles: list[Trouble]
    """Open troubles of its feeds and its config key, which make a quiet watch less reassuring."""
    doubts: list[str]
    blind_spots: list[dict[str, str]]

    @property
    def deciding(self) -> list[MethodLooks]:
        """The methods that alert, or all of them if none does."""
        methods = list(self.methods.values())
        return [method for method in methods if method.alerts] or methods

    @property
    def lead(self) -> MethodLooks:
        """The method to show first: one that has signalled, or else one that still can."""
        return min(self.deciding, key=lambda c: (not c.signalled, c.stop is not None))

    @property
    def untested_crossings(self) -> list[str]:
        going = (method for method in self.deciding if method.looks and not method.signalled)
        return list(filter(None, (untested_crossing(method.looks[-1]) for method in going)))

    @property
    def under_review(self) -> bool:
        own = (one for one in self.signals if one["analysis"] == self.analysis.id)
        return any(one["status"] != signals.CLOSED and not one["revised"] for one in own)

    @property
    def guard(self) -> str | None:
        """What is left to warn of an excess, once the methods that alert have stopped."""
        if not self.analysis.active or not all(method.stop for method in self.deciding):
            return None
        when = "Once its signal is closed, this watch" if self.under_review else "This watch"
        rule = excesses.describe(self.protocol.design)
        return f"{when} is guarded, and tells only of a large excess: {rule}."

    @property
    def excess_began(self) -> str | None:
        """The period in which the guard found an excess that it has not seen the end of."""
        saved = (self.state["latest"] or {}).get("guard")
        return Guard(*saved).began if saved and self.guard and not self.under_review else None

    def latest_after(self, signal: Signal) -> LookJson | None:
        """The last look of the method that raised a signal, if it is this analysis's."""
        own = self.methods[signal["method"]].looks if signal["analysis"] == self.analysis.id else []
        return own[-1] if own else None

    def charts(self, method: MethodLooks) -> list[Chart]:
        looks, design = method.looks, self.protocol.design
        return [look_charts.cases_chart(looks, design.type), look_charts.risk_chart(looks, design)]

    def method_charts(self, method: MethodLooks) -> list[Chart]:
        alpha = method.settings.promised_alpha(self.protocol.design)
        return [
            look_charts.statistic_chart(method.looks, method.settings),
            look_charts.false_alarm_chart(method.looks, alpha),
        ]


def gather(config: Config, connection: Connection, row: StoredAnalysis) -> WatchDetails:
    analysis = Analysis.from_stored(row)
    protocol = analysis.protocol
    # The service may store a look meanwhile. The state says how many belong with it.
    progress = analyses.positions(connection, [row.id])[row.id]
    looks = stored_looks.through(connection, row.id, progress.looks)
    raised = signals.page(connection, watch=row.watch)[0][::-1]
    own = [signal for signal in raised if signal["analysis"] == row.id]
    methods = {
        key: MethodLooks(
            key,
            method,
            method.describe(protocol.design),
            findings.is_alerting(config, analysis, key),
            with_family_signals(looks.get(key, []), (s for s in own if s["method"] == key)),
        )
        for key, method in protocol.methods.items()
    }
    entry, state = config.entries.get(row.entry), read_state(progress.state)
    return WatchDetails(
        row,
        protocol,
        entry.settings.description if entry else "",
        progress,
        state,
        methods,
        reviewing.with_decisions(connection, raised),
        _analyses(connection, row.watch),
        _troubles(connection, analysis) if row.active else [],
        [doubt.text for doubt in findings.doubts_about(Sources(connection), protocol, state)],
        answer.of_watches(connection, [row.watch])[row.watch]["blind_spots"] if row.active else [],
    )


def _troubles(connection: Connection, analysis: Analysis) -> list[Trouble]:
    feeds = [f"feed:{feed}" for feed in analysis.protocol.feeds]
    subjects = [f"watch:{analysis.entry}", f"screen:{analysis.entry}", *feeds]
    found = (one for one in troubles.open_ones(connection) if one.subject in subjects)
    return [one for one in found if one.type != "watch.failing"]  # `progress` has that


def _analyses(connection: Connection, watch: str) -> list[tuple[StoredAnalysis, str]]:
    starts = audit.entries(connection, subjects=[f"watch:{watch}"], actions=["analysis.started"])
    why = {data["analysis"]: data["why"] for data in (json.loads(one.data) for one in starts)}
    return [(row, why.get(row.id, "")) for row in analyses.stored(connection, watch=watch)[::-1]]
