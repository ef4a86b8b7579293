"""Checking that no family has overspent, and that its signals follow from its members' looks."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import fsum, isclose

from sqlalchemy import Connection

from monitor.config.families import Membership
from monitor.errors import quoted
from monitor.methods.look import Look
from monitor.service.families import shares
from monitor.service.families.discoveries import DECIDED
from monitor.service.families.family_rule import JOINED, FamilyState, as_evidence, signal_fields
from monitor.store import analyses, audit, families, looks
from monitor.store.analyses import StoredAnalysis
from monitor.store.encoding import chunks
from monitor.store.families import Member, MemberChange, MemberEvidence


def differences(connection: Connection) -> list[str]:
    """List what is wrong in the families' records, trusting the looks. The service may run."""
    by_family = defaultdict(list)
    for member in families.all_members(connection):
        by_family[member.family].append(member)
    found = []
    for name, members in by_family.items():
        try:
            found += _check_family(connection, name, members)
        except (LookupError, TypeError, ValueError):
            found.append(f"The records of the family {quoted(name)} were altered.")
    rows = [row for row in analyses.stored(connection) if '"family":{' in row.protocol]
    enrolled = {member.analysis for member in families.all_members(connection)}
    return found + [
        f"{quoted(r.watch)} has no share on record." for r in rows if r.id not in enrolled
    ]


def _check_family(connection: Connection, name: str, members: Sequence[Member]) -> list[str]:
    # Signals are read on both sides of the last decision, since more may be raised meanwhile.
    earlier = families.signals_of(connection, name)
    last = audit.latest(connection, 1, [f"family:{name}"], [DECIDED])
    later = families.signals_of(connection, name)
    rows = {row.id: row for row in analyses.stored(connection)}
    memberships = {
        row.id: membership
        for row in rows.values()
        if (membership := shares.membership_of(row)) and membership.name == name
    }
    found = []
    if not _within_budget(members, rows, memberships):
        found.append(f"The family {quoted(name)} has given out more than its alpha.")
    deciding = {number: one for number, one in memberships.items() if one.decides}
    expected = _signals(connection, deciding, last[0].entry, last[0].data) if last else {}
    for key in sorted({key for key in earlier if key[0] in deciding} | expected.keys()):
        subject = f"The signal of {quoted(rows[key[0]].watch)} in the family {quoted(name)}"
        if key not in expected:
            found.append(f"{subject} is stored at look {key[1]}, but the looks do not give it.")
        elif key not in later:
            found.append(f"{subject} at look {key[1]} is missing.")
        elif not all(isclose(json.loads(later[key])[k], v) for k, v in expected[key].items()):
            found.append(f"{subject} is not at the level that the looks give.")
    return found


def _within_budget(
    members: Sequence[Member],
    rows: Mapping[int, StoredAnalysis],
    memberships: Mapping[int, Membership],
) -> bool:
    """Whether the shares fit the family, going by the protocols, which the audit trail covers."""
    holding = [member for member in members if member.active or member.looks]
    spent = {}
    for member in holding:
        row, membership = rows[member.analysis], memberships[member.analysis]
        spent[member.seat, row.watch, row.protocol] = membership.weight
    terms = {memberships[member.analysis].family for member in holding}
    return len(terms) <= 1 and all(fsum(spent.values()) <= one.most_weight for one in terms)


def _signals(
    connection: Connection, memberships: Mapping[int, Membership], entry: int, data: str
) -> dict[tuple[int, int], dict[str, float]]:
    """What the rule gives on everything that there was at the decision with this audit entry."""
    through = json.loads(data)["through_batch"]
    evidence = [one for one in _evidence(connection, memberships, entry) if one.batch <= through]
    found = {}
    for verdict in FamilyState().take(evidence):
        if verdict.type == "signal.raised":
            fields = signal_fields(memberships[verdict.analysis], verdict)
            figures = {key: fields[key] for key in ("threshold", "false_alarm")}
            found[verdict.analysis, verdict.look] = figures
    return found


def _evidence(
    connection: Connection, memberships: Mapping[int, Membership], before: int
) -> Iterator[MemberEvidence]:
    for some in chunks(list(memberships), 200):
        joinings: dict[int, list[MemberChange]] = defaultdict(list)
        for change in families.changes(connection, some):
            if change.change == JOINED:
                joinings[change.analysis].append(change)
            elif change.turn < before:
                yield shares.departure(change)
        for look, entry in looks.of_analyses(connection, some):
            membership = memberships[look.analysis]
            if entry < before and look.method in membership.methods:
                joined = [one for one in joinings[look.analysis] if one.turn < entry][-1]
                made = Look.from_json(json.loads(look.body))
                yield from as_evidence(membership, joined, look.batch, made)
