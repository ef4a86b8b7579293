"""ICH E2B(R2) and E2B(R3) XML, which includes the XML edition of FAERS."""

from collections.abc import Iterator, Sequence
from functools import partial
from html.entities import html5
from typing import Any, cast

from lxml import etree

from monitor.plugin import Document, Format, InputError, Reading, quoted
from monitor_plugins.formats.deleted_cases import deletions, is_deleted_list
from monitor_plugins.formats.e2b_r3 import NAMESPACE, Element, read_message
from monitor_plugins.formats.paths import data_files, is_paperwork
from monitor_plugins.formats.safety_report import CaseId, read_safety_report
from monitor_plugins.formats.tally import Tally
from monitor_plugins.formats.xml_repair import Repairs

MAX_REPORT_BYTES = 32 * 2**20
MAX_REPORT_TAGS = 1_000_000  # an empty element takes thirty times its text in memory

_CHUNK = 2**16
_R2_REPORT = "safetyreport"
_R3_REPORT = f"{{{NAMESPACE}}}PORR_IN049016UV"
_ROOTS = {"ichicsr": "E2B(R2)", f"{{{NAMESPACE}}}MCCI_IN200100UV01": "E2B(R3)"}
_R2_GROUPS = {"patient", "drug", "activesubstance", "reaction", "primarysource", "summary"}
_R2_GROUPS |= {"reportduplicate"}


class E2bFormat(Format):
    """The newest version of each case counts, until a nullification removes it."""

    case_id: CaseId = "worldwide"
    """The worldwide id stays with a case from sender to sender; the sender's own id does not."""

    def group(self, names: Sequence[str]) -> list[list[str]]:
        return [[name] for name in names if not is_paperwork(name)]

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return "country", "reporter"

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        for document in data_files(documents):
            if is_deleted_list(document.name):
                yield from deletions(document)
                continue
            tally = Tally(document.name)
            for report in _reports(document, tally):
                with tally.row(cast(int, report.sourceline)):
                    if report.tag == _R2_REPORT:
                        yield read_safety_report(_as_node(report), tally, self.case_id)
                    else:
                        yield read_message(report, tally, self.case_id)
            yield from tally.close()


def _reports(document: Document, tally: Tally) -> Iterator[Element]:
    """Each report's element, which is thrown away when the next is asked for."""
    # Without huge_tree, libxml2 refuses nesting over 256 deep and a text over 10 MB.
    parser = etree.XMLPullParser(
        tag=(_R2_REPORT, _R3_REPORT),
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=False,
        remove_comments=True,
        remove_pis=True,
    )
    held = tags = 0
    repairs = Repairs(document.head(200))
    try:
        with document.open() as stream:
            for chunk in repairs.mended(iter(partial(stream.read, _CHUNK), b"")):
                held, tags = held + len(chunk), tags + chunk.count(b"<")
                if held > MAX_REPORT_BYTES or tags > MAX_REPORT_TAGS:
                    raise _too_large(document)
                parser.feed(chunk)
                for _, report in cast(Iterator[tuple[str, Element]], parser.read_events()):
                    if not tally.read:
                        _refuse_entities(report, document)
                    yield report
                    _discard(report)
                    held, tags = len(chunk), 0
        root = parser.close()
    except etree.XMLSyntaxError as error:
        raise _malformed(error, parser, document) from None
    if root.tag not in _ROOTS and not tally.read:
        raise document.error(
            f"This is not an E2B safety message: its root element is {quoted(root.tag)}.",
            "Give this feed reports only, and no acknowledgements.",
        )
    for what, count in (+repairs.made).items():
        tally.remark("mended", f"{what}: {count:,}")
    tally.remark("standard", _ROOTS.get(root.tag, "E2B reports in another wrapper"))


def _discard(report: Element) -> None:
    """Drops all that has been read, in whichever wrappers the reports come."""
    report.clear()
    element = report
    while (parent := element.getparent()) is not None:
        while element.getprevious() is not None:
            del parent[0]
        element = parent


def _refuse_entities(report: Element, document: Document) -> None:
    declarations: Any = report.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise document.error(
            "The DOCTYPE declares entities, which are never expanded.",
            "Export the file without them.",
        )


def _too_large(document: Document) -> InputError:
    return document.error(
        f"No report ends within {MAX_REPORT_BYTES // 2**20} MiB and {MAX_REPORT_TAGS:,} tags.",
        "Check that this is E2B, and export it without its attachments.",
    )


def _malformed(
    error: etree.XMLSyntaxError, parser: etree.XMLPullParser, document: Document
) -> InputError:
    # The parser's own message may quote a narrative, so only the kind of error is shown.
    fatal = parser.feed_error_log.filter_from_fatals()
    kind = fatal[0].type_name.removeprefix("ERR_").replace("_", " ").lower() if fatal else "empty"
    return document.error(
        f"This is not well-formed XML within the limits on depth and size ({kind}).",
        "Export it again, in the encoding that it declares and without large attachments.",
        line=error.lineno or None,
    )


def _as_node(element: Element) -> dict[str, Any]:
    """An R2 element in the shape of openFDA's JSON."""
    node: dict[str, Any] = {}
    for child in element.iterchildren(etree.Element):
        if child.tag in _R2_GROUPS:
            node.setdefault(child.tag, []).append(_as_node(child))
        else:
            node[child.tag] = _with_entities(child) if len(child) else child.text or ""
    return node


def _with_entities(element: Element) -> str:
    """R2's DTD, which is not loaded, defines the ISO names of characters, such as &eacute;."""
    parts = [element.text or ""]
    for entity in element.iterchildren(etree.Entity):
        written = entity.text or ""
        parts += [html5.get(written.removeprefix("&"), written), entity.tail or ""]
    return "".join(parts)
