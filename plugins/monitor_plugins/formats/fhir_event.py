"""A FHIR R4 or R5 AdverseEvent as a case report."""

import re
from collections.abc import Mapping
from datetime import date
from itertools import chain
from typing import Literal

from monitor.plugin import CaseReport, Event, Outcome, Product, parse_date, parse_instant
from monitor_plugins.formats import fields
from monitor_plugins.formats.fhir_resources import (
    FhirEntry,
    Target,
    concept_names,
    relative,
    resolve,
    short,
)
from monitor_plugins.formats.nested import Node, nodes, text, texts
from monitor_plugins.formats.tally import BadRowError, Tally

IdSource = Literal["id", "identifier"]

_ONSETS = (
    *(("date",), ("occurrenceDateTime",), ("occurrencePeriod", "start")),
    *(("occurrenceTiming", "event"), ("occurrenceTiming", "repeat", "boundsPeriod", "start")),
)
_OUTCOMES = "death|fatal", "lifethreatening", "hospitalization", "disability", "birthdefect"
_LINKS = 3  # an administration, of a medication, made of a substance


def case_id(entry: FhirEntry, source: IdSource) -> str:
    business = next(filter(None, map(_business_id, nodes(entry.resource, "identifier"))), "")
    if source == "identifier":
        return fields.case_id(business, "identifier")
    id_ = text(entry.resource, "id") or business or text(entry.envelope, "fullUrl")
    return fields.case_id(id_, "id")


def _business_id(identifier: Node) -> str:
    return text(identifier, "value") and f"{text(identifier, 'system')}|{text(identifier, 'value')}"


def version(updated: str, version_id: str = "") -> int | None:
    """By the millisecond of the last update, then by the server's version number."""
    number = int(version_id) if version_id.isdecimal() and len(version_id) < 10 else None
    try:
        milliseconds = parse_instant(updated)
    except ValueError:
        raise BadRowError("lastUpdated", "The time of the last update is not a time.") from None
    return number if milliseconds is None else milliseconds * 1000 + min(number or 0, 999)


def read_adverse_event(
    resource: Node, id_: str, number: int, targets: Mapping[str, Target], tally: Tally
) -> CaseReport:
    """The report. Raises BadRowError."""
    began = next(filter(None, (text(resource, *path) for path in _ONSETS)), "")
    received = _received(resource, began, tally)
    events = _events(resource, tally.optional("date", parse_date, began), targets)
    products = [_product(entity, targets, tally) for entity in nodes(resource, "suspectEntity")]
    patient = resolve(text(resource, "subject", "reference"), targets) or Target()
    birth = tally.optional("birthDate", parse_date, patient.birth)
    return CaseReport(
        id_,
        number,
        received,
        tally.named(products, "product"),
        tally.named(events, "event"),
        tally.optional("birthDate", fields.age_at_onset, (birth, tuple(events))),
        fields.sex(patient.gender),
        _serious(resource),
        outcomes=_outcomes(resource),
        numbers=fields.names(map(_business_id, nodes(resource, "identifier"))),
    )


def _received(resource: Node, began: str, tally: Tally) -> date:
    if recorded := fields.day_or_none(text(resource, "recordedDate")):
        return recorded
    for substitute in (text(resource, "detected"), began, text(resource, "meta", "lastUpdated")):
        if day := fields.day_or_none(substitute):
            tally.note("kept", "reports dated by another date, for want of recordedDate")
            return day
    raise BadRowError("recordedDate", "The report has no whole date.")


def _events(resource: Node, onset: date | None, targets: Mapping[str, Target]) -> list[Event]:
    own = concept_names(nodes(resource, "event") + nodes(resource, "code"))
    events, refuted = [Event(own, onset)], set[str]()
    for reference in nodes(resource, "resultingCondition") + nodes(resource, "resultingEffect"):
        effect = resolve(text(reference, "reference"), targets) or Target()
        names = effect.names or fields.names([short(text(reference, "display"))])
        if effect.untrue:
            refuted.update(map(str.casefold, names))
        elif names:
            events.append(Event(names, fields.day_or_none(effect.start) or onset))
    # The event's own code often repeats the diagnosis, and falls with it.
    return events if refuted.isdisjoint(map(str.casefold, own)) else events[1:]


def _product(entity: Node, targets: Mapping[str, Target], tally: Tally) -> Product:
    names = list(concept_names(nodes(entity, "instanceCodeableConcept")))
    reference = next(iter(nodes(entity, "instance") + nodes(entity, "instanceReference")), {})
    address = text(reference, "reference")
    found = _follow(address, targets, tally) if address else []
    if found and found[0].untrue:
        return Product(())
    names += [name for target in reversed(found) for name in target.names]
    names.append(text(reference, "display"))
    # A product's address is a name to match on. That of an administration points to a patient.
    if relative(address).startswith(("Medication/", "Substance/")):
        names.append(relative(address))
    use = found[0] if found else Target()
    return Product(
        fields.names(names),
        "not-given" if use.not_given else "suspect",
        tally.optional("suspectEntity", parse_date, use.start),
        use.dose,
        fields.lot(target.lot or "" for target in found),
    )


def _follow(address: str, targets: Mapping[str, Target], tally: Tally) -> list[Target]:
    """The resource at an address, and then those that it is made of."""
    found: list[Target] = []
    addresses = {address}
    for _ in range(_LINKS):
        level = [resolve(address, targets) for address in sorted(addresses)]
        if None in level:
            tally.note("unresolved", "references to a product that is not in the batch")
        found += filter(None, level)
        addresses = {link for target in level if target for link in target.links}
    return found


def _serious(resource: Node) -> bool | None:
    for code in texts(resource, "seriousness", "coding", "code"):
        if code.lower().startswith(("serious", "non-serious")):
            return code.lower().startswith("serious")
    return None


def _outcomes(resource: Node) -> tuple[Outcome, ...] | None:
    """R4's codes for a serious event may say why it is. Death may also be its `outcome`."""
    codes = (texts(resource, key, "coding", "code") for key in ("seriousness", "outcome"))
    stated = " ".join(chain(*codes)).lower()
    met = fields.outcomes(re.search(words, stated) for words in _OUTCOMES)
    return met or (() if _serious(resource) is False else None)
