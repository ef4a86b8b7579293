"""What a document's name says about it, whether it is a path, an address or a zip's member."""

import re
from collections.abc import Sequence

from monitor.plugin import Document, unpack


def split_name(name: str) -> tuple[str, str]:
    """The folder, and the file's own name in lower case."""
    folder, _, base = name.replace("\\", "/").rpartition("/")
    return folder, base.lower()


def is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")


def is_litter(name: str) -> bool:
    """Whether this is a hidden or lock file that an operating system or a spreadsheet left."""
    return split_name(name)[1].startswith((".", "~$"))


def is_paperwork(name: str) -> bool:
    """Whether this is a manual or a schema, such as publishers put beside their data."""
    pattern = r"\.(pdf|docx?|dtd|xsd|xslt?|md|html?)$|^read_?me"
    return is_litter(name) or bool(re.search(pattern, split_name(name)[1]))


def data_files(documents: Sequence[Document]) -> list[Document]:
    """The documents, with each archive replaced by its members other than paperwork."""
    given = {document.name for document in documents}
    found = [d for d in unpack(documents) if d.name in given or not is_paperwork(d.name)]
    if documents and not found:
        raise documents[0].error("The archive holds no data.", "Download it again.")
    return found
