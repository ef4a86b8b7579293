"""From a scan's round to stored signals, and to one message about them."""

from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.service.active import Analysis
from monitor.service.alerting import notices, scan_alerts
from monitor.service.runtime import Runtime
from monitor.service.scans.rounds import Made
from monitor.service.scans.scanner import pair_id, rule_of
from monitor.store import audit, scans, signals
from monitor.store.encoding import digest_of
from monitor.store.signals import Signal

log = structlog.get_logger()

ACTION = "scan.made"


def store(runtime: Runtime, connection: Connection, analysis: Analysis, made: Made) -> None:
    """A pair whose signal stands from an earlier version of the scan is not raised again."""
    number, before = made.round.number, signals.of_pairs(connection, analysis.watch)
    verdicts = {pair_id((product, event)): at for product, event, at in made.round.verdicts}
    standing = {pair: one.id for pair, one in before.items() if not one.revised}
    new = {
        one["pair"]: _as_signal(runtime, analysis, made, one)
        for one in made.pairs
        if verdicts.get(one["pair"]) is not None and one["pair"] not in standing
    }
    numbers = signals.add_for_pairs(connection, runtime.now(), analysis.id, new)
    dropped = [standing[pair] for pair, at in verdicts.items() if at is None and pair in standing]
    for signal in dropped:
        signals.mark_revised(connection, signal)
    scans.add_round(connection, analysis.id, made.round)
    ranking = scans.put_ranking(connection, analysis.id, made.scope, made.pairs)
    data = {"analysis": analysis.id, **made.scope, "raised": len(new), "revised": len(dropped)}
    data |= {
        "digest": digest(connection, analysis.id, made.round),
        "ranking": ranking,
    }
    runtime.record(connection, audit.Deed(ACTION, analysis.subject, data))

    raised = [one | {"signal": numbers[pair]} for pair, one in new.items()]
    for kind, own in (
        ("scan.raised", raised),
        ("scan.revised", signals.numbered(connection, dropped)),
    ):
        if own:
            log.warning(kind, watch=analysis.watch, signals=len(own))
            told = scan_alerts.about(runtime.config, own) | {
                "round": number,
                "period": made.scope["last_period"],
            }
            alert = notices.about_watch(runtime.config, kind, analysis.entry, analysis.watch, told)
            notices.send(runtime, connection, alert)


def digest(connection: Connection, analysis: int, made: scans.Round) -> str:
    """Of a round and of the signals that it raised, as they are stored."""
    return digest_of([made.digest, *signals.of_round(connection, analysis, made.number)])


def _as_signal(runtime: Runtime, analysis: Analysis, made: Made, pair: dict[str, Any]) -> Signal:
    """With the fields that every signal has."""
    design = analysis.protocol.design
    return {key: value for key, value in pair.items() if key not in ("level", "status")} | {
        "watch": analysis.watch,
        "version": analysis.version,
        "design": design.type,
        "method": "scan",
        "look": made.round.number,
        "period": made.scope["last_period"],
        "controls": None,
        "odds_ratio_interval": None,
        "rr": pair["cases"] / pair["expected"],
        "false_alarm": pair["level"],
        "false_alarm_is_bound": True,
        "scan": {"alpha": rule_of(analysis.protocol).alpha, "signals": made.scope["signals"]},
        "caveats": design.caveats("cases"),
        "url": notices.watch_url(
            runtime.config, analysis.watch, product=pair["product"], event=pair["event"]
        ),
    }
