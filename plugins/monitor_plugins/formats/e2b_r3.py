"""An E2B(R3) message as a case report."""

import re
from datetime import date
from functools import cache
from typing import cast

from lxml import etree

from monitor.plugin import (
    CaseReport,
    Event,
    Nullification,
    Product,
    Role,
    parse_date,
    parse_instant,
)
from monitor_plugins.formats import fields
from monitor_plugins.formats.safety_report import ROLES, CaseId
from monitor_plugins.formats.tally import BadRowError, Tally

Element = etree._Element

NAMESPACE = "urn:hl7-org:v3"

# The paths below leave out the namespace, and write ~ for the root of ICH's identifiers.
_ICH = "2.16.840.1.113883.3.989.2.1"
_ELEMENT_NAME = re.compile(r"(^|[/\[])([a-z]\w*\b)(?!\()")
_CODE = re.compile(r"\[code (\d+) in (~[.\d]+)\]")  # another system may use the same number
_CASE = "controlActProcess/subject/investigationEvent"
_SENDERS_ID = "id[@root='~.3.1']/@extension"
_WORLDWIDE_ID = "id[@root='~.3.2']/@extension"
_AMENDMENT = "subjectOf2/investigationCharacteristic[code 3 in ~.1.23]/value/@code"
_ASSESSMENT = "component/adverseEventAssessment"
_PATIENT = f"{_ASSESSMENT}/subject1/primaryRole"
_AGE = f"{_PATIENT}/subjectOf2/observation[code 3 in ~.1.19]/value"
_REACTIONS = f"{_PATIENT}/subjectOf2/observation[code 29 in ~.1.19]"
_DRUGS = f"{_PATIENT}/subjectOf2/organizer[code 4 in ~.1.20]/component/substanceAdministration"
_ROLES = f"{_ASSESSMENT}/component/causalityAssessment[code 20 in ~.1.19]"
_ROLE_CODE = "value[not(@codeSystem) or @codeSystem='~.1.13']/@code"
_KIND = "consumable/instanceOfKind/kindOfProduct"
_SUBSTANCE = f"{_KIND}/ingredient/ingredientSubstance"
_DOSES = "outboundRelationship2/substanceAdministration"
_STARTS = ("effectiveTime/low/@value", "effectiveTime/comp/low/@value", "effectiveTime/@value")
_REPORTER = (
    "outboundRelationship[priorityNumber/@value='1']/relatedInvestigation/subjectOf2"
    "/controlActEvent/author/assignedEntity/assignedPerson"
)
_SOURCE_COUNTRY = f"{_REPORTER}/asLocatedEntity/location/code/@code"
_QUALIFICATION = f"{_REPORTER}/asQualifiedEntity/code[@codeSystem='~.1.6']/@code"
_OTHER_IDS = "subjectOf1/controlActEvent/id[@root='~.3.3']/@extension"
_LOTS = f"{_DOSES}/consumable/instanceOfKind/productInstanceInstance/lotNumberText/text()"
_CRITERION = "code[not(@codeSystem) or @codeSystem='~.1.19']/@code"
# Death, life-threatening, hospital, disability, congenital anomaly, otherwise important.
_SERIOUSNESS = ("34", "21", "33", "35", "12", "26")


def read_message(message: Element, tally: Tally, case_id: CaseId) -> CaseReport | Nullification:
    """The report in a PORR_IN049016UV element, or its nullification. Raises BadRowError."""
    cases = _elements(message, _CASE)
    if len(cases) != 1:
        raise BadRowError("investigationEvent", "A message must hold exactly one report.")
    case = cases[0]
    ids = (_WORLDWIDE_ID, _SENDERS_ID) if case_id == "worldwide" else (_SENDERS_ID,)
    id_ = fields.case_id(_text(case, *ids).upper(), "id")
    version = _version(message, case)
    if _text(case, _AMENDMENT) == "1":
        return Nullification(id_, version)
    received = fields.day_or_none(_text(case, "effectiveTime/low/@value"))
    if received is None or version is None:
        raise BadRowError("effectiveTime", "The date received is missing or is not a whole date.")
    roles, reactions = _roles(case), _elements(case, _REACTIONS)
    events = [_event(reaction, tally) for reaction in reactions]
    where = _text(case, f"{_REACTIONS}/location/locatedEntity/locatedPlace/code/@code")
    met = _criteria(reactions)
    return CaseReport(
        id_,
        version,
        received,
        tally.named([_product(drug, roles, tally) for drug in _elements(case, _DRUGS)], "product"),
        tally.named(events, "event"),
        _age(case, events, tally),
        fields.sex(_text(case, f"{_PATIENT}/player1/administrativeGenderCode/@code")),
        any(met) if met else None,
        fields.country((where, _text(case, _SOURCE_COUNTRY)))
        + fields.reporter(_text(case, _QUALIFICATION)),
        outcomes=fields.outcomes(met) if met else None,
        numbers=fields.names(_texts(case, _WORLDWIDE_ID, _OTHER_IDS)),
    )


def _version(message: Element, case: Element) -> int | None:
    """By the second of creation, then by the day of the newest information."""
    newest = _text(case, "availabilityTime/@value", "effectiveTime/low/@value")
    created = _text(message, "controlActProcess/effectiveTime/@value", "creationTime/@value")
    try:
        milliseconds = parse_instant(created) or parse_instant(newest)
    except ValueError:
        raise BadRowError("effectiveTime", "The time of creation is not a time.") from None
    if milliseconds is None:
        return None
    return milliseconds // 1000 * 10**6 + (fields.day_or_none(newest) or date.min).toordinal()


def _roles(case: Element) -> dict[str, set[Role]]:
    found: dict[str, set[Role]] = {}
    for assessment in _elements(case, _ROLES):
        role = ROLES.get(_text(assessment, _ROLE_CODE), "unknown")
        for reference in _elements(assessment, "subject2/productUseReference"):
            found.setdefault(_reference(reference), set()).add(role)
    return found


def _reference(element: Element) -> str:
    return f"{_text(element, 'id/@root')} {_text(element, 'id/@extension')}".lower()


def _product(drug: Element, roles: dict[str, set[Role]], tally: Tally) -> Product:
    named = (f"{_SUBSTANCE}/name/text()", f"{_KIND}/name/text()")
    coded = (f"{_SUBSTANCE}/code/@code", f"{_KIND}/code/@code")
    stated = roles.get(_reference(drug), set())
    by_weight: tuple[Role, ...] = ("suspect", "interacting", "concomitant", "not-given")
    starts = [_start(dose, tally) for dose in _elements(drug, _DOSES)]
    return Product(
        fields.names(_texts(drug, *named, *coded)),
        next((role for role in by_weight if role in stated), "unknown"),
        min(filter(None, starts), default=None),
        lot=fields.lot(_texts(drug, _LOTS)),
    )


def _event(reaction: Element, tally: Tally) -> Event:
    names = fields.names(_texts(reaction, "value/@displayName", "value/@code"))
    return Event(names, _start(reaction, tally))


def _start(element: Element, tally: Tally) -> date | None:
    return tally.optional("effectiveTime", parse_date, _text(element, *_STARTS))


def _age(case: Element, events: list[Event], tally: Tally) -> float | None:
    if amount := _text(case, f"{_AGE}/@value"):
        return tally.optional("age", fields.age_in_years, (amount, _text(case, f"{_AGE}/@unit")))
    born = _text(case, f"{_PATIENT}/player1/birthTime/@value")
    birth = tally.optional("birthTime", parse_date, born)
    return tally.optional("birthTime", fields.age_at_onset, (birth, tuple(events)))


def _criteria(reactions: list[Element]) -> list[bool]:
    """Whether each criterion of seriousness is met, or nothing if the report speaks of none.

    R3 has no "false" here: a criterion that is not met is marked "no information".
    """
    stated = {
        (_text(criterion, _CRITERION), _text(criterion, "value/@value") in ("true", "1"))
        for reaction in reactions
        for criterion in _elements(reaction, "outboundRelationship2/observation")
    }
    is_known = any(code in _SERIOUSNESS for code, _ in stated)
    return [(code, True) in stated for code in _SERIOUSNESS] if is_known else []


def _elements(element: Element, path: str) -> list[Element]:
    return cast(list[Element], _compiled(path)(element))


def _texts(element: Element, *paths: str) -> list[str]:
    found = (text.strip() for path in paths for text in cast(list[str], _compiled(path)(element)))
    return list(filter(None, found))


def _text(element: Element, *paths: str) -> str:
    return next(iter(_texts(element, *paths)), "")


@cache
def _compiled(path: str) -> etree.XPath:
    path = _CODE.sub(r"[code[@code='\1'][not(@codeSystem) or @codeSystem='\2']]", path)
    qualified = _ELEMENT_NAME.sub(r"\1v3:\2", path).replace("~", _ICH)
    return etree.XPath(qualified, namespaces={"v3": NAMESPACE}, smart_strings=False)
