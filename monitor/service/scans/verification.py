"""Checking a scan's rounds against the audit trail, and against the records."""

import zlib
from collections.abc import Iterator, Mapping
from math import isclose
from typing import Any

import numpy as np
from sqlalchemy import Connection
from sqlalchemy.exc import NoResultFound

from monitor.config.scans import digest_of_groups
from monitor.errors import quoted
from monitor.records.arrays import unique
from monitor.scanning.incidence import Pairs
from monitor.service.active import Analysis
from monitor.service.scans import findings
from monitor.service.scans.scanner import Decision, Scanner, pair_id, rule_of
from monitor.store import scans
from monitor.store.cases import erasures
from monitor.store.cases.ledger import CaseLedger
from monitor.store.scans import Standing

Recorded = Mapping[int, Mapping[str, Any]]
"""What the audit trail says of each round."""


def differences(ledger: CaseLedger, analysis: Analysis, recorded: Recorded) -> list[str]:
    """Rounds that rest on an erased case are held against their digests alone."""
    try:
        found = list(_of_digests(ledger.connection, analysis, recorded))
        return found or list(_of_records(ledger, analysis, recorded))
    except (LookupError, TypeError, ValueError, NoResultFound, zlib.error):
        return [f"What is stored of the scan {quoted(analysis.watch)} cannot be read."]


def _of_digests(connection: Connection, analysis: Analysis, recorded: Recorded) -> Iterator[str]:
    name, groups = quoted(analysis.watch), rule_of(analysis.protocol).groups
    if groups and digest_of_groups(scans.groups(connection, groups)) != groups:
        yield f"The groups of the scan {name} were altered."
    stored = {one.number: one for one in scans.rounds(connection, analysis.id)}
    for number, said in recorded.items():
        if (
            number not in stored
            or findings.digest(connection, analysis.id, stored[number]) != said["digest"]
        ):
            yield f"Round {number} of the scan {name}, or one of its signals, was altered."
    ranking = _ranking(connection, analysis, recorded)
    if ranking and ranking.digest != recorded[max(recorded)]["ranking"]:
        yield f"The ranking of the scan {name} was altered."


def _ranking(
    connection: Connection, analysis: Analysis, recorded: Recorded
) -> scans.Ranking | None:
    """That of the last recorded round. None if the service has since put another in its place."""
    if not recorded:
        return None
    found = scans.ranking(connection, analysis.id) or scans.Ranking({"round": 0}, [], "")
    is_later = max(recorded) < found.scope["round"] <= len(scans.rounds(connection, analysis.id))
    return None if is_later else found


def _of_records(ledger: CaseLedger, analysis: Analysis, recorded: Recorded) -> Iterator[str]:
    connection, name = ledger.connection, quoted(analysis.watch)
    scanner, erased = Scanner(connection, analysis.protocol), erasures.latest(connection)
    standing: Standing | None = None
    decision = None
    for made in scans.rounds(connection, analysis.id)[: len(recorded)]:
        if made.batch > erased:
            scanner.advance(ledger, made.batch, made.closed)
            if (decision := scanner.decide(standing)).verdicts != made.verdicts:
                yield f"Round {made.number} of the scan {name} is not as the records give it."
        standing = made.applied_to(standing or {})
    if decision and (ranking := _ranking(connection, analysis, recorded)):
        again, stored = _figures(scanner, decision), {one["pair"]: one for one in ranking.pairs}
        if again.keys() != stored.keys() or not all(
            isclose(value, stored[pair][key], rel_tol=1e-9, abs_tol=1e-6)
            for pair, figures in again.items()
            for key, value in zip(("cases", "expected", "log_evidence"), figures, strict=True)
        ):
            yield f"The ranking of the scan {name} is not as the records give it."


def _figures(scanner: Scanner, decision: Decision) -> dict[str, list[float]]:
    pairs = Pairs.of(unique(decision.strong.keys, np.fromiter(decision.signals, np.int64)))
    margins, products, events = (
        scanner.margins,
        scanner.reports.products.keys,
        scanner.reports.events.keys,
    )
    columns = *pairs, margins.cases_of(pairs), margins.expected(pairs), margins.evidence(pairs)
    return {
        pair_id((products[product], events[event])): figures
        for product, event, *figures in zip(*(one.tolist() for one in columns), strict=True)
    }
