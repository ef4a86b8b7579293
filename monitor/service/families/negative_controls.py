"""Negative controls: how often pairs that are known to be unrelated signal, and by what error."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import exp, fsum, log
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.config import Config
from monitor.config.watches import WatchEntry
from monitor.service.active import ActiveAnalyses, Analysis
from monitor.service.alerting import notices
from monitor.service.analysis.state import read_state, totals_in
from monitor.service.runtime import Runtime
from monitor.stats.null_counts import Poisson
from monitor.stats.systematic_error import Likelihood, SystematicError
from monitor.store import analyses, looks, screens, troubles

LEAST_CONTROLS = 5
# The controls are tested again after every batch, so it takes strong evidence to call a design
# biased. It takes much less to keep it so, or the notice would come and go.
TO_BEGIN, TO_GO_ON = 0.001, 0.05
_MATERIAL = log(1.05)
_Z95 = 1.645


class Rate(NamedTuple):
    """One method's signals among the controls."""

    signals: int
    expected: float
    """The sum of their false-alarm probabilities so far."""

    @property
    def chance(self) -> float:
        """A bound on the chance of so many, for independent controls."""
        many = self.signals >= max(2, self.expected + 1)
        return Poisson(self.expected).at_least(self.signals) if many and self.expected else 1.0


@dataclass(frozen=True)
class Study:
    """The negative controls under one key of `watches:` that have had a look."""

    entry: str
    controls: int
    rates: dict[str, Rate]
    error: SystematicError | None
    """The controls' fitted bias. None with too few controls, or a design with no likelihood."""
    chance: float
    """The p value of that bias, against the error that the watches already allow for."""
    hides: bool = False
    """The error lowers relative risks."""

    def concern(self, level: float = TO_BEGIN) -> str | None:
        """Why the design looks biased, if it does."""
        found = [
            f"Under the method {method}, {rate.signals:,} of {self.controls:,} negative controls "
            f"have signalled, where {rate.expected:.2g} should have."
            for method, rate in self.rates.items()
            if rate.chance < level
        ]
        if self.error and self.chance < level:
            mean, sd = self.error
            effect = "can hide a real excess" if self.hides else "makes false alarms more likely"
            found.append(
                f"The {self.controls:,} negative controls show a relative risk of {exp(mean):.3g} "
                f"where there should be none (log scale: mean {mean:.3f}, sd {sd:.3f}), which "
                f"{effect}."
            )
        advice = "Look for the cause. Failing that, start a new version with `calibrate`."
        return " ".join([*found, advice]) if found else None

    def as_json(self) -> dict[str, Any]:
        return {
            "watch": self.entry,
            "controls": self.controls,
            "methods": {
                method: {
                    "signals": rate.signals,
                    "observed_rate": rate.signals / self.controls,
                    "nominal_rate": rate.expected / self.controls,
                }
                for method, rate in self.rates.items()
            },
            "mean": self.error.mean if self.error else None,
            "sd": self.error.sd if self.error else None,
            "biased": self.concern(),
        }


@dataclass
class _Studies:
    controls: tuple[Config, ActiveAnalyses, dict[str, list[Analysis]]] | None = None
    fitted: dict[str, tuple[object, Study]] = field(default_factory=dict)


def studies(runtime: Runtime, connection: Connection) -> list[Study]:
    """A study of each entry's negative controls, fitted again only when they have changed."""
    config, active, memory = runtime.config, runtime.active(connection), runtime.memory(_Studies)
    known, found = memory.controls, []
    if known is None or known[0] is not config or known[1] is not active:
        known = memory.controls = config, active, _controls(config, active)
    for name, controls in known[2].items():
        ids = [analysis.id for analysis in controls]
        key = config.entries[name], ids, screens.looks_made(connection, ids)
        fitted = memory.fitted.get(name)
        if fitted is None or fitted[0] != key:
            fitted = memory.fitted[name] = key, _study(connection, config.entries[name], controls)
        found.append(fitted[1])
    return [study for study in found if study.controls]


def _controls(config: Config, active: ActiveAnalyses) -> dict[str, list[Analysis]]:
    by_entry = defaultdict(list)
    for analysis in active.analyses.values():
        entry = config.entries.get(analysis.entry)
        if entry and entry.is_control(analysis.product, analysis.event):
            by_entry[entry.name].append(analysis)
    return by_entry


def review(runtime: Runtime) -> None:
    """Send `design.biased` once for each trouble."""
    with runtime.database.read() as connection:
        current = {f"watch:{study.entry}": study for study in studies(runtime, connection)}
        subjects = {one.subject for one in troubles.open_ones(connection, "design.biased")}
    over = [
        subject
        for subject in subjects
        if subject.startswith("watch:")
        and not (subject in current and current[subject].concern(TO_GO_ON))
    ]
    new = [one for subject, one in current.items() if subject not in subjects and one.concern()]
    if not (over or new):
        return
    with runtime.database.write() as connection:
        for subject in over:
            troubles.end(connection, "design.biased", subject)
        for study in new:
            figures, name = study.as_json(), study.entry
            data = {
                "reason": figures["biased"],
                **{k: figures[k] for k in ("controls", "mean", "sd")},
            }
            alert = notices.about_watch(runtime.config, "design.biased", name, name, data)
            notices.announce(runtime, connection, alert)
    runtime.to_deliver.set()


def _study(connection: Connection, entry: WatchEntry, controls: Sequence[Analysis]) -> Study:
    ids = [analysis.id for analysis in controls]
    positions, latest = analyses.positions(connection, ids), looks.latest(connection, ids)
    signalled, alarms = defaultdict[str, int](int), defaultdict(list)
    cases, nulls, judged = [], [], 0
    for analysis in controls:
        state = read_state(positions[analysis.id].state)
        if not (totals := totals_in(state)):
            continue
        judged += 1
        for look in latest[analysis.id]:
            signalled[look["method"]] += look["method"] in state["signalled"]
            alarms[look["method"]].append(look["false_alarm"])
        null = analysis.protocol.design.baseline_count(totals)
        if null and null.mean:
            # An overdispersed count weighs as much as a Poisson count that many times smaller.
            spread = getattr(analysis.protocol.design, "dispersion", 1.0)
            null = Poisson(null.mean / spread) if spread > 1 else null
            cases.append(totals.cases / spread)
            nulls.append(null)
    rates = {method: Rate(signalled[method], fsum(each)) for method, each in alarms.items()}
    if len(nulls) < LEAST_CONTROLS:
        return Study(entry.name, judged, rates, None, 1.0)
    likelihood = Likelihood(cases, nulls)
    error, allowed = likelihood.fit(), _allowed_error(entry)
    hides = _high_end(error) < min(allowed.mean, 0.0) - _MATERIAL
    if hides:
        allowed = allowed._replace(mean=min(allowed.mean, 0.0))
    elif _high_end(error) < _high_end(allowed) + _MATERIAL:
        return Study(entry.name, judged, rates, error, 1.0)
    # Twice the log-likelihood ratio is about chi-squared on two degrees of freedom.
    chance = exp(min(likelihood.log_ratio(allowed) - likelihood.log_ratio(error), 0.0))
    return Study(entry.name, judged, rates, error, chance, hides)


def _allowed_error(entry: WatchEntry) -> SystematicError:
    """What `null_rr` allows for, with the calibration of the least guarded method that alerts."""
    telling = [method for method in entry.methods.values() if method.alert]
    methods = telling or entry.methods.values()
    errors = [method.allowed_error or SystematicError(0.0, 0.0) for method in methods]
    mean, sd = min(errors, key=_high_end)
    return SystematicError(mean + log(entry.design.null_rr), sd)


def _high_end(error: SystematicError) -> float:
    """The error that one pair in twenty exceeds."""
    return error.mean + _Z95 * error.sd
