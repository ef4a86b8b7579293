"""FHIR R4 and R5 AdverseEvent resources: alone, in Bundles or as NDJSON."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from monitor.plugin import CaseReport, Document, Format, Nullification, Reading
from monitor_plugins.formats import fields
from monitor_plugins.formats.fhir_event import IdSource, case_id, read_adverse_event, version
from monitor_plugins.formats.fhir_resources import (
    REFERRED_TO,
    FhirEntry,
    Targets,
    entries,
    relative,
)
from monitor_plugins.formats.nested import text
from monitor_plugins.formats.paths import data_files, is_paperwork, split_name
from monitor_plugins.formats.tally import BadRowError, Tally


class FhirFormat(Format):
    """The newest version of each AdverseEvent counts, unless it was entered in error."""

    case_id: IdSource = "id"
    """The resource's id is unique on one server only. Several servers need `identifier`."""

    def group(self, names: Sequence[str]) -> list[list[str]]:
        """A bulk export is one batch: its folder's NDJSON files, named for their resources."""
        exports = {split_name(name)[0] for name in names if _exported(name, *REFERRED_TO)}
        batches: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in names:
            folder = split_name(name)[0]
            together = folder in exports and _exported(name, "AdverseEvent", *REFERRED_TO)
            if not is_paperwork(name):
                batches[folder, "" if together else name].append(name)
        return list(batches.values())

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return ()

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        files = data_files(documents)
        targets = _find_targets(files)
        for document in files:
            tally = Tally(document.name)
            for entry in entries(document):
                if text(entry.resource, "resourceType") == "Bundle":
                    continue
                with tally.row(entry.line):
                    if record := self._record(entry, targets, tally):
                        yield record
            yield from tally.close()

    def _record(
        self, entry: FhirEntry, targets: Targets, tally: Tally
    ) -> CaseReport | Nullification | None:
        resource, kind = entry.resource, text(entry.resource, "resourceType")
        if text(entry.envelope, "request", "method") == "DELETE":
            return self._deletion(entry, tally)
        if not kind and (resource or not entry.envelope):
            raise BadRowError("resourceType", "This is not a FHIR resource.")
        if kind != "AdverseEvent":
            tally.leave_out("resources other than AdverseEvent")
            return None
        id_ = case_id(entry, self.case_id)
        number = version(text(resource, "meta", "lastUpdated"), text(resource, "meta", "versionId"))
        if text(resource, "status") == "entered-in-error":
            return Nullification(id_, number)
        if text(resource, "actuality") == "potential":
            tally.leave_out("potential events")
            # An earlier version may have called the event actual.
            first = number is None or text(resource, "meta", "versionId") == "1"
            return None if first else Nullification(id_, number)
        found = targets.seen_from(tally.file, entry)
        return read_adverse_event(resource, id_, number or 0, found, tally)

    def _deletion(self, entry: FhirEntry, tally: Tally) -> Nullification | None:
        address = relative(text(entry.envelope, "request", "url"))
        if not address.startswith("AdverseEvent"):
            tally.leave_out("resources other than AdverseEvent")
            return None
        kind, _, id_ = address.partition("/")
        if self.case_id != "id" or kind != "AdverseEvent":
            raise BadRowError("request", "The deletion does not give the case's id.")
        deleted = text(entry.envelope, "response", "lastModified")
        last_in_its_millisecond = version(deleted, "999") if deleted else None
        return Nullification(fields.case_id(id_, "request"), last_in_its_millisecond)


def _exported(name: str, *kinds: str) -> bool:
    return bool(re.search(rf"({'|'.join(kinds).lower()}).*\.(ndjson|jsonl)", split_name(name)[1]))


def _find_targets(files: Sequence[Document]) -> Targets:
    """A first pass, since a reference may lead forwards or into another file."""
    targets = Targets()
    for document in files:
        kinds = set()
        for entry in entries(document):
            kinds.add(text(entry.resource, "resourceType"))
            targets.add(document.name, entry)
        if kinds == {""}:
            raise document.error(
                "There is no FHIR resource here.",
                "Give a resource, a Bundle or NDJSON, in which each has its resourceType.",
            )
    return targets
