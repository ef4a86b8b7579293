"""FDA's quarterly ASCII files: FAERS, legacy AERS and the lists of deleted cases."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from monitor.plugin import (
    Block,
    ColumnFormat,
    Document,
    IncompleteError,
    Reading,
    Remark,
    unpack,
)
from monitor_plugins.formats.deleted_cases import deletions, is_deleted_list
from monitor_plugins.formats.delimited import one_of
from monitor_plugins.formats.paths import is_litter, is_zip, split_name

_NEEDED = ("DEMO", "DRUG", "REAC")
_QUARTER = re.compile(r"\d\dq[1-4]")
_TEXT = re.compile(r"\.txt(\.gz|\.zip)?$")
_TABLE = re.compile(r"(demo|drug|reac|outc|ther)\d\dq[1-4]")
_UNREAD = re.compile(r"(indi|rpsr|size|stat)\d\dq[1-4].*\.txt$")
_SUBFOLDER = re.compile(r"(^|/)(asci+|deleted?)$", re.IGNORECASE)


class FaersFormat(ColumnFormat):
    """The highest version of each case counts, and a deleted case never does."""

    excerpt: bool = False
    """Take a quarter even if many rows fail to join, which otherwise means a file is cut short."""

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return "country", "reporter"

    def group(self, names: Sequence[str]) -> list[list[str]]:
        batches: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in names:
            folder, base = split_name(name)
            if _table(name):
                batches[_quarter(name), _SUBFOLDER.sub("", folder)].append(name)
            elif is_zip(name) and not is_litter(name) and not re.search("xml|sgm", base):
                batches[_quarter(name), name].append(name)
        for name in names:  # the quarter's other tables belong to it, though they are not read
            folder, base = split_name(name)
            quarter = _quarter(name), _SUBFOLDER.sub("", folder)
            if _UNREAD.match(base) and quarter in batches and name not in batches[quarter]:
                batches[quarter].append(name)
        return [batches[key] for key in sorted(batches, key=lambda key: key[0])]

    def blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        from monitor_plugins.formats.faers_quarter import FaersQuarter  # which loads pyarrow

        quarters: dict[str, dict[str, list[Document]]] = defaultdict(lambda: defaultdict(list))
        lists = []
        for document in unpack(documents):
            table = _table(document.name)
            if table == "DELETED":
                lists.append(document)
            elif table:
                quarters[_quarter(document.name)][table].append(document)
            else:
                yield Remark(document.name, "not read", "analysis needs nothing from this file")
        if documents and not quarters and not lists:
            raise documents[0].error(
                "There is no FAERS ASCII file here.",
                "Keep the names that FDA gives its files, such as DEMO22Q4.txt. "
                "For FAERS XML, use the format e2b.",
            )
        whole = [_whole(quarter, files) for quarter, files in sorted(quarters.items())]
        for files in whole:
            yield from FaersQuarter(files, self.excerpt).read()
        for document in lists:
            yield from deletions(document)


def _table(name: str) -> str | None:
    base = split_name(name)[1]
    if is_litter(name) or not _TEXT.search(base):
        return None
    if match := _TABLE.match(base):
        return match[1].upper()
    return "DELETED" if is_deleted_list(name) else None


def _quarter(name: str) -> str:
    match = _QUARTER.search(split_name(name)[1])
    return match[0].upper() if match else ""


def _whole(quarter: str, files: dict[str, list[Document]]) -> dict[str, Document]:
    if missing := [f"{table}{quarter}.txt" for table in _NEEDED if table not in files]:
        raise IncompleteError(
            f"The FAERS quarter {quarter} is waiting for {' and '.join(missing)}.",
            "Put the quarter's files in the same folder.",
        )
    return {table: one_of(found, table + quarter) for table, found in files.items()}
