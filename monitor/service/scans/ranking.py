"""A scan's latest ranking, and its pairs, for people to read."""

import re
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import yaml
from sqlalchemy import Connection

from monitor.errors import InputError, quoted
from monitor.records.dates import parse_period
from monitor.records.periods import Period
from monitor.scanning.naming import Columns
from monitor.scanning.triage import PairScores, Priorities, urgency
from monitor.service.active import Analysis
from monitor.service.runtime import Runtime
from monitor.service.scans.scanner import columns_of
from monitor.store import scans, signals

Pair = dict[str, Any]
"""`PairScores`, with how many signals are `related` to it, and its `signal` and `review` status."""

_SCORES = [one.name for one in fields(PairScores)]


class Ranking(NamedTuple):
    scope: dict[str, Any] | None
    """None before the first round."""
    pairs: list[Pair]


@dataclass
class _Memory:
    """What was last asked for of each analysis."""

    ranked: dict[int, tuple[object, list[Pair]]] = field(default_factory=dict)
    columns: dict[int, tuple[Columns, Columns]] = field(default_factory=dict)


def ranking(runtime: Runtime, connection: Connection, analysis: Analysis) -> Ranking:
    """The signals and the pairs on their way, in the order that today's lists give."""
    scope, memory = scans.scope(connection, analysis.id), runtime.memory(_Memory).ranked
    entry = runtime.config.scans.get(analysis.watch)
    lists = entry.priorities if entry else None
    asked, pairs = memory.get(analysis.id, (None, []))
    if asked != (key := (scope, lists)):
        stored = scans.ranking(connection, analysis.id)
        pairs = _ranked(stored.pairs, lists) if stored else []
        memory[analysis.id] = key, pairs
    raised = signals.of_pairs(connection, analysis.watch)
    return Ranking(
        scope,
        [
            pair | {"signal": signal and signal.id, "review": signal and signal.status}
            for pair in pairs
            for signal in [raised.get(pair["pair"])]
        ],
    )


def _ranked(pairs: list[Pair], lists: Priorities | None) -> list[Pair]:
    related = Counter((pair["product"], pair["related_to"]) for pair in pairs)
    for pair in pairs:
        pair |= lists.flags(pair["product"], pair["event"]) if lists else {}
        pair["related"] = related[pair["product"], pair["event"]]
        del pair["level"]
    return sorted(pairs, key=lambda pair: urgency(PairScores(*map(pair.__getitem__, _SCORES))))


def of_pair(
    runtime: Runtime,
    connection: Connection,
    analysis: Analysis,
    product: str | None,
    event: str | None,
) -> Analysis:
    """A watch as it is, or a scan narrowed to the pair of these names, for its case series."""
    if not analysis.protocol.scan:
        if product or event:
            raise InputError(f"{quoted(analysis.watch)} is no scan.", "Name no product or event.")
        return analysis
    if not (product and event):
        raise InputError(
            f"{quoted(analysis.watch)} is a scan.", "Name a product and an event of it."
        )
    memory = runtime.memory(_Memory).columns
    if analysis.id not in memory:
        memory[analysis.id] = columns_of(connection, analysis.protocol)
    products, events = memory[analysis.id]
    terms = {"product": products.terms(product), "event": events.terms(event)}
    return replace(
        analysis, product=product, event=event, protocol=analysis.protocol.model_copy(update=terms)
    )


def as_watch(pair: Analysis, last_period: str) -> str:
    """YAML for a watch on a scan's pair. It counts only later reports, since these chose it."""
    protocol, last = pair.protocol, parse_period(last_period)
    filter = protocol.filter.model_dump(mode="json", exclude_defaults=True)
    filter |= {"strata": dict(filter["strata"])} if "strata" in filter else {}
    watch = {
        "product": pair.product,
        "event": pair.event,
        "feed": list(protocol.feeds),
        "period": protocol.period,
        "filter": filter | {"received_from": Period(last.unit, last.ordinal + 1).first_day},
        "design": {"type": "reports"}
        | protocol.design.model_dump(mode="json", exclude_defaults=True),
        "methods": {"primary": {"type": "bayes", "normalised": True}},
    }
    name = "-".join(re.findall(r"\w+", f"{pair.product} {pair.event}".lower())) or "pair"
    text = yaml.safe_dump(
        {"watches": {name: watch}}, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    return text.replace("${", "$${")
