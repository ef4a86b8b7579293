"""From everything that has been stated about one id to the case, if there is one."""

from collections import Counter
from collections.abc import Sequence

from monitor.records.cases.blocks import OUTCOMES, RowKind, Statement
from monitor.records.names import spelt
from monitor.records.types import SUPPLEMENT, CaseReport, Event


def resolve(statements: Sequence[Statement]) -> Statement | None:
    """The case that one id's statements describe, or None. They come in order of arrival.

    That order decides only between two wordings of one version, and between two rulings.
    """
    reports = [one for one in statements if one.kind == RowKind.REPORT]
    nullified = [one.report.version for one in statements if one.kind == RowKind.NULLIFICATION]
    latest = {
        one.report.part: one.report
        for one in sorted(reports, key=lambda one: (one.report.version, one.set))
        if not nullified or one.report.version > max(nullified)
    }
    newest = max((report.version for report in latest.values()), default=0)
    latest = {part: one for part, one in latest.items() if part >= 0 or one.version == newest}
    if all(report.version == SUPPLEMENT for report in latest.values()):
        return None
    parts = [latest[part] for part in sorted(latest)]
    case = _without_conflicts(_added_up(parts), [one for one in parts if one.part < 0])
    case = case._replace(received=min(one.report.received for one in reports))
    rulings = [one for one in statements if one.kind in (RowKind.RULING, RowKind.REINSTATEMENT)]
    brief = any(one.brief for one in reports if one.report is latest.get(one.report.part))
    if not rulings:
        return Statement(RowKind.MERGED, case, brief=brief)
    out = [event for event in case.events if _is_ruled_out(event, rulings)]
    events = (*(event for event in case.events if event not in out), *out)
    return Statement(RowKind.MERGED, case._replace(events=events), (), len(out), brief)


def alike(one: Statement, other: Statement) -> bool:
    """Whether two rows describe a case in the same way, in whatever order they list things."""
    return _content(one) == _content(other)


def _content(statement: Statement) -> tuple[object, ...]:
    report = statement.report
    counted = len(report.events) - statement.ruled_out
    lists = report.products, report.events[:counted], report.events[counted:]
    return report._replace(products=(), events=()), *map(set, lists)


def _added_up(parts: Sequence[CaseReport]) -> CaseReport:
    """Later parts add products and events, and fill in what the first leaves unknown."""
    if len(parts) == 1:
        return parts[0]
    serious = [part.serious for part in parts if part.serious is not None]
    strata = {name: value for part in reversed(parts) for name, value in part.strata}
    strata |= {name: value for part in reversed(parts) for name, value in part.strata if value}
    outcomes = [part.outcomes for part in parts if part.outcomes is not None]
    met = tuple(outcome for outcome in OUTCOMES if any(outcome in own for own in outcomes))
    return parts[0]._replace(
        products=tuple(dict.fromkeys(one for part in parts for one in part.products)),
        events=tuple(dict.fromkeys(one for part in parts for one in part.events)),
        age=next((part.age for part in parts if part.age is not None), None),
        sex=next((part.sex for part in parts if part.sex != "unknown"), "unknown"),
        serious=any(serious) if serious else None,
        strata=tuple(sorted(strata.items())),
        outcomes=met if outcomes else None,
        numbers=tuple(dict.fromkeys(one for part in parts for one in part.numbers)),
    )


def _without_conflicts(case: CaseReport, pieces: Sequence[CaseReport]) -> CaseReport:
    """No piece outranks another, so what they disagree on is unknown, as within one file."""
    if len(pieces) < 2:
        return case
    strata = {pair for piece in pieces for pair in piece.strata if pair[1]}
    values = Counter(name for name, _ in strata)
    return case._replace(
        age=None if len({one.age for one in pieces} - {None}) > 1 else case.age,
        sex="unknown" if len({one.sex for one in pieces} - {"unknown"}) > 1 else case.sex,
        strata=tuple(pair for pair in case.strata if values[pair[0]] < 2),
    )


def _is_ruled_out(event: Event, rulings: Sequence[Statement]) -> bool:
    keys = {spelt(name) for name in event.names}
    for ruling in reversed(rulings):
        named = {spelt(name) for one in ruling.report.events for name in one.names}
        if not named or named & keys:
            return ruling.kind == RowKind.RULING
    return False
