"""The resources in FHIR files, and the little that is kept of those an AdverseEvent refers to."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from monitor.plugin import Document, read_json
from monitor_plugins.formats import fields
from monitor_plugins.formats.fields import Names
from monitor_plugins.formats.nested import Node, nodes, text, texts

REFERRED_TO = (
    *("Patient", "Immunization", "Substance", "Condition", "Procedure", "Device"),
    *("Medication", "MedicationAdministration", "MedicationStatement"),
    "BiologicallyDerivedProduct",
    "Observation",
)

_CONCEPTS = ("vaccineCode", "code", "medicationCodeableConcept", "productCode")
_STARTS = (
    *(("occurrenceDateTime",), ("occurenceDateTime",), ("effectiveDateTime",)),  # sic, in R5
    *(("occurencePeriod", "start"), ("effectivePeriod", "start")),
    *(("performedDateTime",), ("onsetDateTime",)),
)
_DOSE_NUMBERS = ("doseNumberPositiveInt", "doseNumberString", "doseNumber")
_HISTORY = re.compile(r"/_history/[^/]*$")
_LONGEST_LABEL = 100


class FhirEntry(NamedTuple):
    """A resource, or a Bundle's entry that has none, such as a deletion."""

    line: int
    resource: Node
    envelope: Node
    scope: int
    """The same for the entries of one Bundle, whose references look there first."""


class Target(NamedTuple):
    """What a reference leads to: a product, a condition or a patient."""

    names: Names = ()
    links: tuple[str, ...] = ()  # to the medication or substances that it is made of
    start: str = ""
    dose: int | None = None
    not_given: bool = False
    birth: str = ""
    gender: str = ""
    untrue: bool = False  # refuted, or entered in error
    lot: str | None = None


def entries(document: Document) -> Iterator[FhirEntry]:
    """Every resource of a JSON or NDJSON file, with Bundles opened."""
    scope = 0
    for line, value, within in read_json(document, lists=["entry"]):
        node = value if isinstance(value, dict) else {}
        if within == "entry":
            yield from _opened(line, next(iter(nodes(node, "resource")), {}), node, scope)
            continue
        if text(node, "resourceType") == "OperationOutcome":
            raise document.error(
                "This is a FHIR server's OperationOutcome, and no data.",
                "Mend the request that it answers, and ask again.",
                line=line,
            )
        yield from _opened(line, node, {}, scope)
        scope += text(node, "resourceType") == "Bundle"


def _opened(line: int, resource: Node, envelope: Node, scope: int) -> Iterator[FhirEntry]:
    yield FhirEntry(line, resource, envelope, scope)
    for entry in nodes(resource, "entry") if text(resource, "resourceType") == "Bundle" else ():
        yield from _opened(line, next(iter(nodes(entry, "resource")), {}), entry, scope)


class Targets:
    """A batch's resources by the references that lead to them."""

    def __init__(self) -> None:
        self._scopes: dict[tuple[str, int], dict[str, Target]] = {}
        self._batch: dict[str, Target] = {}

    def add(self, file: str, entry: FhirEntry) -> None:
        kind = text(entry.resource, "resourceType")
        if kind in REFERRED_TO:
            target = _target(entry.resource)
            scope = self._scopes.setdefault((file, entry.scope), {})
            id_ = text(entry.resource, "id")
            for address in filter(None, (id_ and f"{kind}/{id_}", text(entry.envelope, "fullUrl"))):
                scope[address] = self._batch[address] = target

    def seen_from(self, file: str, entry: FhirEntry) -> Mapping[str, Target]:
        contained = {
            f"#{text(resource, 'id')}": _target(resource)
            for resource in nodes(entry.resource, "contained")
        }
        return ChainMap(contained, self._scopes.get((file, entry.scope), {}), self._batch)


def resolve(reference: str, targets: Mapping[str, Target]) -> Target | None:
    return targets.get(_HISTORY.sub("", reference)) or targets.get(relative(reference))


def relative(reference: str) -> str:
    """Type/id, without a server or a version."""
    return "/".join(_HISTORY.sub("", reference).split("/")[-2:])


def short(label: str) -> str:
    """Free text may be a narrative, so it serves as a name only if it is short."""
    return label if len(label) <= _LONGEST_LABEL else ""


def concept_names(concepts: list[Node]) -> Names:
    """Display names, then codes. Short free text stands in for a display name."""
    labels, codes = [], []
    for concept in concepts:
        displays, free = texts(concept, "coding", "display"), text(concept, "text")
        labels += displays or [short(free)]
        for coding in nodes(concept, "coding"):
            code, system = text(coding, "code"), text(coding, "system")
            codes += [code, f"{system}|{code}" if system and code else ""]
    return fields.names(labels + codes)


def _target(resource: Node) -> Target:
    if text(resource, "resourceType") == "Patient":
        return Target(birth=text(resource, "birthDate"), gender=text(resource, "gender"))
    concepts = nodes(resource, "ingredient", "itemCodeableConcept")
    concepts += [concept for key in _CONCEPTS for concept in nodes(resource, key)]
    if text(resource, "resourceType") == "Observation":  # its code may only say what was asked
        concepts = nodes(resource, "valueCodeableConcept") + concepts
    references = nodes(resource, "medicationReference")
    references += nodes(resource, "ingredient", "itemReference")
    # R5 puts a concept and a reference side by side, in a CodeableReference.
    for path in (("ingredient", "item"), ("medication",), ("administeredProduct",), ("code",)):
        concepts += nodes(resource, *path, "concept")
        references += nodes(resource, *path, "reference")
    doses = [dose for key in _DOSE_NUMBERS for dose in texts(resource, "protocolApplied", key)]
    status = {text(resource, "status"), text(resource, "verificationStatus")}
    status.update(texts(resource, "verificationStatus", "coding", "code"))
    return Target(
        fields.names([*concept_names(concepts), *(text(r, "display") for r in references)]),
        tuple(filter(None, (text(reference, "reference") for reference in references))),
        next(filter(None, (text(resource, *path) for path in _STARTS)), ""),
        next((int(float(dose)) for dose in doses if re.fullmatch(r"[1-9]\d?(\.0)?", dose)), None),
        text(resource, "status") in ("not-done", "not-taken"),
        untrue=not status.isdisjoint(("refuted", "entered-in-error", "cancelled")),
        lot=fields.lot(texts(resource, "lotNumber") + texts(resource, "batch", "lotNumber")),
    )
