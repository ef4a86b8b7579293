"""The VAERS download: a year's DATA, VAX and SYMPTOMS files, loose or zipped."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pydantic import NonNegativeInt

from monitor.plugin import (
    Block,
    ColumnFormat,
    Document,
    IncompleteError,
    Reading,
    Replacement,
    unpack,
)
from monitor_plugins.formats.delimited import one_of
from monitor_plugins.formats.paths import is_litter, is_zip, split_name
from monitor_plugins.formats.vaers_dates import DateOrder

_TABLES = ("DATA", "VAX", "SYMPTOMS")
_SET = r"(\d{4}|nondomestic)[ _-]?vaers"
_FILE = re.compile(_SET + r"[ _-]?(data|vax|symptoms).*\.(?:csv|tsv|txt)(?:\.gz|\.zip)?$")


class VaersFormat(ColumnFormat):
    """Each set replaces the earlier one of the same year."""

    date_order: DateOrder | None = None
    """Only for files that a spreadsheet has saved with the day first."""
    unmatched: NonNegativeInt = 0
    """How many reports may be in one file of a set and not in another."""

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return "country", "state"

    def group(self, names: Sequence[str]) -> list[list[str]]:
        batches: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in names:
            folder, base = split_name(name)
            if found := _identify(name):
                batches[found[0], folder].append(name)
            elif is_zip(name) and not is_litter(name):
                year = re.search(_SET, base)
                batches[_set_name(year[1]) if year else "", name].append(name)
        # The sort is stable, so of two downloads of a year the one named later wins.
        return [batches[key] for key in sorted(batches, key=lambda key: key[0])]

    def blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        from monitor_plugins.formats.vaers_set import VaersSet  # which loads pyarrow

        for name, files in _sets(documents).items():
            yield Replacement(name, grows=True)
            yield from VaersSet(files, self.date_order, self.unmatched, name.isdigit()).read()


def _set_name(prefix: str) -> str:
    return prefix if prefix.isdigit() else "NonDomestic"


def _identify(name: str) -> tuple[str, str] | None:
    """The set and the table that a file's name gives."""
    match = None if is_litter(name) else _FILE.search(split_name(name)[1])
    return (_set_name(match[1]), match[2].upper()) if match else None


def _sets(documents: Sequence[Document]) -> dict[str, dict[str, Document]]:
    """Each set's three files, with the years in order."""
    found: dict[str, dict[str, list[Document]]] = defaultdict(lambda: defaultdict(list))
    for document in unpack(documents):
        if identity := _identify(document.name):
            found[identity[0]][identity[1]].append(document)
    if documents and not found:
        raise documents[0].error(
            "There is no VAERS file here.",
            "Keep the names that VAERS gives its files, such as 2021VAERSDATA.csv.",
        )
    for name, files in found.items():
        if missing := [f"{name}VAERS{table}.csv" for table in _TABLES if table not in files]:
            raise IncompleteError(
                f"The VAERS set {name} is waiting for {' and '.join(missing)}.",
                "Put all three files of one download in the same folder.",
            )
    return {
        name: {table: one_of(files[table], f"{table} of {name}") for table in _TABLES}
        for name, files in sorted(found.items())
    }
