"""openFDA's drug/event JSON: replies of its API, and its download partitions."""

from collections.abc import Iterator, Sequence

from monitor.plugin import Document, Format, InputError, Reading, quoted, read_json
from monitor_plugins.formats.nested import Node, text
from monitor_plugins.formats.paths import data_files, is_paperwork
from monitor_plugins.formats.safety_report import read_safety_report
from monitor_plugins.formats.tally import Tally


class OpenFdaFormat(Format):
    """The highest version of each case counts."""

    harmonised: bool = True
    """Whether a product also has the names that openFDA adds, where its labels agree on them."""

    def group(self, names: Sequence[str]) -> list[list[str]]:
        return [[name] for name in names if not is_paperwork(name)]

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return "country", "reporter"

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        for document in data_files(documents):
            yield from self._read_file(document)

    def _read_file(self, document: Document) -> Iterator[Reading]:
        tally = Tally(document.name)
        replied = recognised = False
        for line, value, within in read_json(document, lists=["results"]):
            item = value if isinstance(value, dict) else {}
            if within is None and ("results" in item or "error" in item):
                _check_reply(item, tally)
                replied = True
                continue
            if "count" in item and ("term" in item or "time" in item):
                raise document.error(
                    "This reply holds counts, and no case reports.",
                    "Ask openFDA again without the parameter count.",
                )
            recognised |= "safetyreportid" in item
            with tally.row(line):
                yield read_safety_report(item, tally, harmonised=self.harmonised)
        if not recognised and (tally.read or not (replied or _is_empty_list(document))):
            raise document.error(
                "There is no drug/event report here.",
                "Use a reply or a download from openFDA's drug/event endpoint.",
            )
        yield from tally.close()


def _is_empty_list(document: Document) -> bool:
    return b"[" in document.head(64)


def _check_reply(reply: Node, tally: Tally) -> None:
    if text(reply, "error", "code") == "NOT_FOUND":
        tally.remark("empty", "openFDA found no match")
    elif "error" in reply:
        code = quoted(text(reply, "error", "code"))
        raise InputError(f"This is openFDA's error {code}.", "Ask again.", file=tally.file)
    elif not isinstance(reply["results"], list):
        raise InputError("Its results are not a list.", "Download it again.", file=tally.file)
