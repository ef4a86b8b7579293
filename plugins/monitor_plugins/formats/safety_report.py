"""An E2B(R2) safety report as a case report. openFDA serves the same fields as JSON."""

import re
from datetime import date
from typing import Literal

from monitor.plugin import CaseReport, Event, Nullification, Product, Role, parse_date, parse_digits
from monitor_plugins.formats import fields
from monitor_plugins.formats.nested import Node, nodes, text, texts
from monitor_plugins.formats.tally import BadRowError, Tally

CaseId = Literal["worldwide", "sender"]

ROLES: dict[str, Role] = {"1": "suspect", "2": "concomitant", "3": "interacting", "4": "not-given"}

_EVENT_DATE = re.compile(r"CASE EVENT DATE: ?(\d{8})\b")  # all that FDA leaves of the narrative
_CRITERIA = ("death", "lifethreatening", "hospitalization", "disabling", "congenitalanomali")
_NUMBERS = ("authoritynumb",), ("companynumb",), ("reportduplicate", "duplicatenumb")
_FDA_ID = re.compile(r"\d+(-[\dX])?")  # a FAERS case, or a legacy report with its check digit
_WORLDWIDE_ID = re.compile(r"[A-Za-z]{2}-.+-.+")  # country, organisation, number
_ABOVE_EVERY_DATE = 10**13


def read_safety_report(
    report: Node, tally: Tally, case_id: CaseId = "sender", harmonised: bool = False
) -> CaseReport | Nullification:
    """The report, or its nullification. Raises BadRowError."""
    id_, number = _id(report, case_id), _number(report)
    if text(report, "casenullification") == "1":
        return Nullification(id_, number)
    received = fields.day_or_none(text(report, "receivedate"))
    if received is None:
        raise BadRowError("receivedate", "The date received is missing or is not a whole date.")
    patient = next(iter(nodes(report, "patient")), {})
    products = [_product(drug, tally, harmonised) for drug in nodes(patient, "drug")]
    dated = _EVENT_DATE.match(text(patient, "summary", "narrativeincludeclinical"))
    onset = tally.optional("summary", parse_date, dated[1]) if dated else None
    events = [_event(reaction, onset, tally) for reaction in nodes(patient, "reaction")]
    places = [text(report, "occurcountry"), text(report, "primarysourcecountry")]
    serious = _serious(report)
    return CaseReport(
        id_,
        _version_from_dates(report, received) if number is None else number,
        received,
        tally.named(products, "product"),
        tally.named(events, "event"),
        _age(patient, events, tally),
        fields.sex(text(patient, "patientsex")),
        serious,
        fields.country((*places, text(report, "primarysource", "reportercountry")))
        + fields.reporter(text(report, "primarysource", "qualification")),
        outcomes=None if serious is None else fields.outcomes(_met(report, _CRITERIA)),
        numbers=fields.names(number for path in _NUMBERS for number in texts(report, *path)),
    )


def _id(report: Node, case_id: CaseId) -> str:
    senders = text(report, "safetyreportid")
    if senders.isdecimal():
        senders = senders.lstrip("0") or "0"
    if case_id == "worldwide" and not _FDA_ID.fullmatch(senders):
        for key in ("authoritynumb", "companynumb"):
            if _WORLDWIDE_ID.fullmatch(text(report, key)):
                return fields.case_id(text(report, key).upper(), key)
    return fields.case_id(senders.upper(), "safetyreportid")


def _number(report: Node) -> int | None:
    cell = text(report, "safetyreportversion")
    try:
        return parse_digits(cell) if cell else None
    except ValueError:
        raise BadRowError("safetyreportversion", "The version is not a whole number.") from None


def _version_from_dates(report: Node, received: date) -> int:
    """By newest information, then by transmission, and below every numbered version."""
    newest = fields.day_or_none(text(report, "receiptdate")) or received
    sent = fields.day_or_none(text(report, "transmissiondate")) or newest
    return newest.toordinal() * 10**6 + sent.toordinal() - _ABOVE_EVERY_DATE


def _product(drug: Node, tally: Tally, harmonised: bool) -> Product:
    substances = texts(drug, "activesubstance", "activesubstancename")
    names = [name for substance in substances for name in fields.with_parts(substance)]
    names.append(text(drug, "medicinalproduct"))
    if harmonised:
        names += _agreed_names(drug)
    return Product(
        fields.names(names),
        ROLES.get(text(drug, "drugcharacterization"), "unknown"),
        _day(drug, "drugstartdate", tally),
        lot=fields.lot(texts(drug, "drugbatchnumb")),
    )


def _agreed_names(drug: Node) -> list[str]:
    """openFDA adds the names of every label that shares the reported one. Keep those agreed on."""
    substances, generics, brands, codes = (
        texts(drug, "openfda", key)
        for key in ("substance_name", "generic_name", "brand_name", "unii")
    )
    if 1 not in (len({*map(str.upper, substances)}), len({*map(str.upper, generics)})):
        return []
    generics = generics if len({*map(str.upper, generics)}) == 1 else []
    return substances + generics + (brands if len({*map(str.upper, brands)}) == 1 else []) + codes


def _event(reaction: Node, case_onset: date | None, tally: Tally) -> Event:
    names = fields.names(text(reaction, key) for key in ("reactionmeddrapt", "reactionmeddrallt"))
    return Event(names, _day(reaction, "reactionstartdate", tally) or case_onset)


def _age(patient: Node, events: list[Event], tally: Tally) -> float | None:
    if amount := text(patient, "patientonsetage"):
        unit = text(patient, "patientonsetageunit")
        return tally.optional("patientonsetage", fields.age_in_years, (amount, unit))
    birth = _day(patient, "patientbirthdate", tally)
    return tally.optional("patientbirthdate", fields.age_at_onset, (birth, tuple(events)))


def _serious(report: Node) -> bool | None:
    if any(_met(report, (*_CRITERIA, "other"))):
        return True
    return {"1": True, "2": False}.get(text(report, "serious"))


def _met(report: Node, criteria: tuple[str, ...]) -> list[bool]:
    return [text(report, f"seriousness{name}") == "1" for name in criteria]


def _day(node: Node, key: str, tally: Tally) -> date | None:
    return tally.optional(key, parse_date, text(node, key))
