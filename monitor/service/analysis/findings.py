"""From what the engine found to stored signals and alerts."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.config import Config, Protocol
from monitor.config.families import Membership
from monitor.designs.base.shortfall import shortfall, surplus
from monitor.designs.shared.doubts import Doubt
from monitor.methods.look import Look
from monitor.service.active import Analysis
from monitor.service.alerting import notices
from monitor.service.analysis import excesses, settling, without_duplicates
from monitor.service.analysis.engine import NewDoubts, Run
from monitor.service.analysis.looking import Finding
from monitor.service.analysis.settling import Unsettled
from monitor.service.analysis.state import State, read_state
from monitor.service.runtime import Runtime
from monitor.store import analyses, signals
from monitor.store.encoding import to_json
from monitor.store.looks import LookJson
from monitor.store.outbox import NewAlert

log = structlog.get_logger()

_REVISED = (
    "Data that had been judged were revised. The false-alarm probability is exact for the data as "
    "they now stand. The looks made before the revision may add a little to it."
)


def is_alerting(config: Config, analysis: Analysis, method: str) -> bool:
    """Whether a method's signals are sent as alerts. True if the config no longer has it.

    In a family, the methods that share its alpha alert, whatever a refused config now says.
    """
    if family := analysis.protocol.family:
        return method in family.methods
    entry = config.entries.get(analysis.entry)
    return entry is None or method not in entry.methods or entry.methods[method].alert


def new_alert(config: Config, analysis: Analysis, kind: str, data: Mapping[str, Any]) -> NewAlert:
    about = {
        "product": analysis.product,
        "event": analysis.event,
        "url": notices.watch_url(config, analysis.watch),
    }
    return notices.about_watch(config, kind, analysis.entry, analysis.watch, {**data, **about})


def will_read_cases(runs: Sequence[Run]) -> bool:
    """Whether `report` has a signal to test without its duplicates."""
    found = (one for run in runs for one in run.findings if isinstance(one, Finding))
    return any(one.look.details.get("likely_duplicates") for one in found)


def report(runtime: Runtime, connection: Connection, runs: Sequence[Run]) -> None:
    """Store these runs' signals and alerts, but for those that a family is to decide on."""
    config, new = runtime.config, list[NewAlert | None]()
    crossings: list[tuple[Analysis, Look]] = []
    moved = [(run.analysis, *one) for run in runs for one in run.movements]
    new += (_unsettled(config, *found) for found in settling.record(connection, moved))
    for run in runs:
        analysis, family = run.analysis, run.analysis.protocol.family
        own = not (family and family.decides)
        for found in run.findings:
            if isinstance(found, NewDoubts):
                new.append(new_alert(config, analysis, "data.suspect", found._asdict()))
            elif found.type == "watch.excess":
                crossings.append((analysis, found.look))
            elif (own or _resumes(found)) and is_alerting(config, analysis, found.method):
                data = found.look.as_json(analysis.watch, found.method)
                new.append(record(runtime, connection, analysis, found.type, data))
    if crossings:  # after storing the signals, since an open signal silences the guard
        new += _excesses(config, connection, crossings)
    notices.send(runtime, connection, *filter(None, new))


def _excesses(
    config: Config, connection: Connection, crossings: Sequence[tuple[Analysis, Look]]
) -> Iterator[NewAlert]:
    news = excesses.News(connection, {analysis.id for analysis, _ in crossings})
    for analysis, look in crossings:
        telling = [key for key in analysis.protocol.methods if is_alerting(config, analysis, key)]
        if data := news.take(analysis, telling, look):
            data |= _of_the_watch(config, analysis)
            background = analysis.protocol.design.background_caveats(for_guard=True)
            data["caveats"] = [*background, *_about_the_data(connection, analysis, data)]
            log.warning("excess", watch=analysis.watch, look=look.look)
            yield new_alert(config, analysis, "watch.excess", data)


def _resumes(found: Finding) -> bool:
    """Whether a revision has set a stopped method watching again, which no family reports."""
    return found.type == "watch.restated" and found.look.decision == "continue"


def _unsettled(config: Config, analysis: Analysis, batch: int, found: Unsettled) -> NewAlert:
    data = {"batch": batch, "reasons": [found.text(analysis.protocol)], "settle": found.settle()}
    feeds = [feed for feed in analysis.protocol.feeds if feed in config.feeds]
    if not feeds:
        return new_alert(config, analysis, "data.suspect", data)
    feed = min(feeds, key=lambda name: config.feeds[name].format.kind == "exposure")
    return notices.about_feed(config, "data.suspect", feed, data)


def record(
    runtime: Runtime, connection: Connection, analysis: Analysis, kind: str, look: LookJson
) -> NewAlert | None:
    """Store what a look means for the watch's signal, and return the alert that must go with it."""
    if kind == "signal.raised":
        return raise_signal(runtime, connection, analysis, look)
    data = _in_context(runtime.config, analysis, look)
    if kind != "signal.revised":
        return new_alert(runtime.config, analysis, kind, data)
    number = signals.find(connection, analysis.id, look["method"], look["look"] - 1)
    if number and signals.mark_revised(connection, number):
        return new_alert(runtime.config, analysis, kind, data | {"signal": number})
    return None


def raise_signal(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: LookJson
) -> NewAlert:
    """Store a signal, and return the alert that must be sent in the same transaction."""
    config = runtime.config
    telling = sum(is_alerting(config, analysis, method) for method in analysis.protocol.methods)
    fields, duplicates = without_duplicates.verdict(runtime, connection, analysis, look)
    data = _in_context(config, analysis, look) | fields
    data["caveats"] = [
        *duplicates,
        *_own_caveats(analysis, data),
        *analysis.protocol.design.background_caveats(),
        *_about_the_data(connection, analysis, look, telling),
    ]
    unnumbered = new_alert(config, analysis, "signal.raised", data)
    number = signals.add(connection, runtime.now(), analysis.id, unnumbered.data)
    log.warning("signal", watch=analysis.watch, method=look["method"], look=look["look"])
    return unnumbered._replace(data={**unnumbered.data, "signal": number})


def _about_the_data(
    connection: Connection, analysis: Analysis, look: LookJson, telling: int = 0
) -> list[str]:
    """The caveats that hold whichever rule has found an excess."""
    state = read_state(analyses.positions(connection, [analysis.id])[analysis.id].state)
    doubts = doubts_about(settling.Sources(connection), analysis.protocol, state)
    several = (
        f"This watch alerts on {telling} methods. The probability is this method's own; that of a "
        "false alarm from any of them is higher."
    )
    return [
        *analysis.protocol.design.caveats(analysis.protocol.records),
        *([several] if telling > 1 else []),
        *(doubt.text for doubt in doubts if doubt.caveat),
        *([_REVISED] if (state["restated"] or inf) <= look["look"] else []),
    ]


def doubts_about(sources: settling.Sources, protocol: Protocol, state: State) -> list[Doubt]:
    """What now stands in doubt about a watch's data."""
    found = [doubt for one in state["doubts"].values() if not (doubt := Doubt(*one)).blinds]
    if unsettled := sources.unsettled(protocol):
        found.insert(0, Doubt(unsettled.text(protocol), unsettled.certain))
    return found


def blind_spots(config: Config, analysis: Analysis, state: State) -> str | None:
    """The kind, name and text of each doubt that could hide an excess, as JSON for the survey."""
    doubts = {name: Doubt(*doubt) for name, doubt in state["doubts"].items()}
    design, recent = analysis.protocol.design, (state["latest"] or {}).get("recent", ())
    if few := shortfall(design, recent):
        doubts["shortfall"] = few
    if _nothing_can_tell(config, analysis, state) and (many := surplus(design, recent)):
        doubts["surplus"] = many
    found = [(doubt.blinds, name, doubt.text) for name, doubt in doubts.items() if doubt.blinds]
    return to_json(found) if found else None


def _nothing_can_tell(config: Config, analysis: Analysis, state: State) -> bool:
    """Whether no method could have alerted at the last look, and the guard is not on duty."""
    telling = {key for key in analysis.protocol.methods if is_alerting(config, analysis, key)}
    stopped = {*state["signalled"], *state["ended"]}
    if going := telling - stopped:
        return going <= set(state.get("untested", ())) and telling.isdisjoint(state["signalled"])
    return not stopped


def _in_context(config: Config, analysis: Analysis, look: LookJson) -> dict[str, Any]:
    design, family = analysis.protocol.design, analysis.protocol.family
    rule = analysis.protocol.methods[look["method"]].describe(design)
    context: dict[str, Any] = _of_the_watch(config, analysis) | {"rule": rule}
    if family:
        context["family"] = look.get("family") or family_fields(family)
        if family.decides:
            context["rule"] = f"e-BH in the family {family.name}; by itself, {rule}"
    return look | context


def _of_the_watch(config: Config, analysis: Analysis) -> dict[str, Any]:
    context: dict[str, Any] = {"version": analysis.version, "design": analysis.protocol.design.type}
    entry = config.entries.get(analysis.entry)
    if entry and entry.is_control(analysis.product, analysis.event):
        context["negative_control"] = True
    return context


def _own_caveats(analysis: Analysis, data: Mapping[str, Any]) -> Iterator[str]:
    if data.get("ended_at") not in (None, data["period"]):
        yield (
            f"The revised data cross the boundary in period {data['ended_at']}, where surveillance "
            "ended. The counts given here include the periods after it."
        )
    if data.get("negative_control"):
        yield (
            "This pair is a negative control, which is believed to be unrelated. "
            "Its signal points to chance or to bias in the design."
        )
    if "discoveries" in data.get("family", ()):
        yield (
            "The family's other watches set the level that this one had to pass. The bound on a "
            "false alarm takes their data as given, and as independent of this watch's."
        )
    yield from analysis.protocol.methods[data["method"]].caveats(analysis.protocol.design)


def family_fields(membership: Membership) -> dict[str, Any]:
    """The `family` of a signal."""
    return membership.model_dump(exclude={"methods"}) | {"level": membership.share}
