"""From what the engine found to stored signals and alerts."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

import structlog
from sqlalchemy import Connection

from monitor.config import Config
from monitor.service import notices
from monitor.service.caveats import caveats
from monitor.service.engine import Look, Run
from monitor.service.roster import Analysis
from monitor.service.runtime import Runtime
from monitor.store import signals
from monitor.store.outbox import NewAlert

log = structlog.get_logger()


def alerts(config: Config, analysis: Analysis, method: str) -> bool:
    """Whether a method tells anybody. One that has left the config still does."""
    entry = config.entries.get(analysis.entry)
    return entry is None or method not in entry.methods or entry.methods[method].alert


def watch_url(config: Config, watch: str) -> str:
    return f"{config.settings.http.url}/watch?id={quote(watch, safe='')}"


def alert(config: Config, analysis: Analysis, kind: str, data: Mapping[str, Any]) -> NewAlert:
    about = {
        "product": analysis.product,
        "event": analysis.event,
        "url": watch_url(config, analysis.watch),
    }
    return notices.about_watch(config, kind, analysis.entry, analysis.watch, {**data, **about})


def report(runtime: Runtime, connection: Connection, runs: Iterable[Run]) -> None:
    config, new = runtime.config, []
    for run in runs:
        analysis = run.analysis
        for kind, data in run.findings:
            if kind == "data.suspect":
                new.append(alert(config, analysis, kind, data))
            elif not alerts(config, analysis, data["method"]):
                continue
            elif kind == "signal.raised":
                new.append(raise_signal(runtime, connection, analysis, data))
            elif kind == "watch.ended":
                new.append(alert(config, analysis, kind, _in_context(analysis, data)))
            elif number := signals.find(connection, analysis.id, data["method"]):
                signals.mark_revised(connection, number)
                revised = _in_context(analysis, data) | {"signal": number}
                new.append(alert(config, analysis, kind, revised))
    notices.send(runtime, connection, *new)


def raise_signal(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: Look
) -> NewAlert:
    """Store a signal, and return the alert that must be sent in the same transaction."""
    config = runtime.config
    telling = sum(alerts(config, analysis, method) for method in analysis.protocol.methods)
    data = _in_context(analysis, look) | {"caveats": caveats(analysis.protocol, telling)}
    unnumbered = alert(config, analysis, "signal.raised", data)
    number = signals.add(connection, runtime.now(), analysis.id, unnumbered.data)
    log.warning("signal", watch=analysis.watch, method=look["method"], look=look["look"])
    return unnumbered._replace(data={**unnumbered.data, "signal": number})


def _in_context(analysis: Analysis, look: Look) -> dict[str, Any]:
    design = analysis.protocol.design
    rule = analysis.protocol.methods[look["method"]].describe(design)
    return look | {"version": analysis.version, "design": design.type, "rule": rule}
