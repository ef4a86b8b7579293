"""Who holds a share of a family's alpha, so that no change of config can spend more than it has.

A share is held while its watch runs, and for good once the watch has made a look. A new version
takes a new share. An analysis that is restarted keeps the old one's: it is the same test, on the
same data.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import floor, fsum

from sqlalchemy import Connection

from monitor.config.families import Family, Membership
from monitor.errors import quoted
from monitor.service.families.family_rule import JOINED
from monitor.store import audit, families
from monitor.store.analyses import StoredAnalysis
from monitor.store.families import Member, MemberChange, MemberEvidence


@dataclass
class Budget:
    """A family that has given out shares, with the terms on which it did."""

    family: Family
    held: Fraction = Fraction(0)
    """The weight given out: a fraction, so that thousands of small weights add up exactly."""

    def take(self, membership: Membership, members: int) -> None:
        self.held += members * Fraction(membership.weight)

    def room_for(self, membership: Membership) -> int:
        """How many more such members fit."""
        if membership.family != self.family:
            return 0
        return max(floor((self.family.most_weight - self.held) / membership.weight), 0)

    def objection(self, membership: Membership, members: int) -> tuple[str, str] | None:
        """The cause and the remedy, if so many members cannot join."""
        name = quoted(membership.name)
        if membership.family != self.family:
            return (
                f"The family {name} has started as {self.family.describe()}, and changing that "
                "would void its guarantee.",
                "Undo the change. For a new budget, give the family a new name and raise the "
                "`version` of its watches.",
            )
        if self.room_for(membership) < members:
            return (
                f"The family {name} has given out {float(self.held):,.10g} of its capacity of "
                f"{self.family.capacity:,.10g}, and this needs {members * membership.weight:,.10g} "
                "more. Watches that were removed, and earlier versions, keep their shares.",
                "Put it in a new family, or lower its `weight`.",
            )
        return None


def budgets(connection: Connection, leaving: Collection[int] = ()) -> dict[str, Budget]:
    """The families in which a share is held, once the analyses `leaving` have been retired."""
    seats: dict[str, dict[int, float]] = defaultdict(dict)
    for member in families.all_members(connection):
        if member.looks or (member.active and member.analysis not in leaving):
            seats[member.family][member.seat] = member.weight
    terms = families.terms(connection)
    return {
        name: Budget(Family.model_validate_json(terms[name]), Fraction(fsum(weights.values())))
        for name, weights in seats.items()
    }


def membership_of(row: StoredAnalysis) -> Membership | None:
    stored = json.loads(row.protocol).get("family")
    return Membership.model_validate(stored) if stored else None


def enrol(
    connection: Connection,
    rows: Sequence[StoredAnalysis],
    replacing: Sequence[StoredAnalysis] = (),
    with_batch: bool = False,
) -> None:
    """Give new analyses their shares: those of the ones that they replace, or else new ones."""
    joining = _memberships(rows)
    if not joining:
        return
    seats = {m.analysis: m.seat for m in families.all_members(connection)} if replacing else {}
    inherited = {new.id: seats.get(old.id) for new, old in zip(rows, replacing, strict=False)}
    if not replacing:
        for name, membership in {m.name: m for m in joining.values()}.items():
            families.set_terms(connection, name, membership.family.model_dump_json())
    new = [Member(n, m.name, inherited.get(n) or n, m.weight) for n, m in joining.items()]
    families.add_members(connection, new)
    record_changes(connection, _deciding(joining), JOINED, with_batch)


def note(connection: Connection, rows: Iterable[StoredAnalysis], change: str) -> None:
    """Tell false-discovery families that members have joined again, left or been replaced."""
    record_changes(connection, _deciding(_memberships(rows)), change)


def record_changes(
    connection: Connection, members: Mapping[int, str], change: str, with_batch: bool = False
) -> None:
    """Record a change of membership at the latest audit entry, which must be the one about it."""
    if not members:
        return
    head = audit.lock_head(connection)
    turn = 0 if with_batch else head.entry
    made = [MemberChange(n, turn, family, head.batch, change) for n, family in members.items()]
    families.add_changes(connection, made)
    if change != JOINED:
        families.queue(connection, ((one.family, departure(one)) for one in made))


def departure(change: MemberChange) -> MemberEvidence:
    return MemberEvidence(change.batch, change.turn, change.analysis, change.change)


def _memberships(rows: Iterable[StoredAnalysis]) -> dict[int, Membership]:
    return {row.id: membership for row in rows if (membership := membership_of(row))}


def _deciding(memberships: Mapping[int, Membership]) -> dict[int, str]:
    return {analysis: one.name for analysis, one in memberships.items() if one.decides}
