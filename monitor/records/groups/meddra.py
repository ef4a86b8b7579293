"""MedDRA's ASCII files, which are licensed, so the user brings them.

They have no header and no quoting, and each field ends with $. Old releases lack the last.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.errors import InputError
from monitor.records.documents import Document
from monitor.records.groups.algorithms import Algorithm, Category
from monitor.records.groups.group import Group
from monitor.records.text import open_text

_REMEDY = "Give the folder MedAscii of a MedDRA release, as it was unpacked."
_FIELDS = {"llt": 3, "mdhier": 8, "smq_list": 9, "smq_content": 7}
_CHILD, _NARROW, _INACTIVE = "0", "2", "I"


class _Term(NamedTuple):
    """A row of smq_content.asc."""

    code: str
    level: str
    scope: str
    category: str
    weight: str


def read_meddra(folder: Path) -> list[Group]:
    """Preferred terms with their lowest-level terms, the three levels above, and the SMQs."""
    files = {path.stem.lower(): path for path in folder.rglob("*") if path.suffix.lower() == ".asc"}
    if "mdhier" not in files:
        raise InputError("There is no mdhier.asc here.", _REMEDY, file=str(folder))
    names: dict[str, set[str]] = defaultdict(set)  # by the code of a preferred or a lowest term
    terms: dict[str, str] = {}
    above: dict[str, set[str]] = defaultdict(set)
    for _, (code, _, _, _, term, *levels) in _rows(files, "mdhier"):
        terms[code] = term
        names[code] |= {code, term}
        for name, level in zip(levels, ("HLT", "HLGT", "SOC"), strict=True):
            above[f"{name} ({level})"].add(code)
    for _, (code, name, preferred) in _rows(files, "llt"):
        names[code] |= {code, name}
        names[preferred] |= {code, name}
    found = [Group(term, frozenset(names[code]), is_term=True) for code, term in terms.items()]
    for name, codes in above.items():
        found.append(Group(name, frozenset().union(*map(names.__getitem__, codes))))
    return [*found, *_queries(files, names)]


def _queries(files: dict[str, Path], names: dict[str, set[str]]) -> Iterator[Group]:
    if ("smq_list" in files) != ("smq_content" in files):
        raise InputError(
            "Only one of smq_list.asc and smq_content.asc is here.",
            _REMEDY,
            file=str(files["mdhier"].parent),
        )
    content = defaultdict(list)
    for _, (query, *term, status) in _rows(files, "smq_content"):
        if status != _INACTIVE:
            content[query].append(_Term(*term))

    def members(terms: list[_Term]) -> frozenset[str]:
        return frozenset().union(*(names.get(one.code, {one.code}) for one in terms))

    for line, (code, name, *_, status, formula) in _rows(files, "smq_list"):
        if status == _INACTIVE or not (terms := _with_children(content, code)):
            continue
        narrow = members([one for one in terms if one.scope == _NARROW])
        yield from [Group(f"{name} narrow", narrow)] if narrow else ()
        yield Group(f"{name} broad", members(terms))
        if formula not in ("N", ""):
            try:
                categories = tuple(
                    Category(
                        letter, max(int(one.weight or 0) for one in own), (*sorted(members(own)),)
                    )
                    for letter in sorted({one.category for one in terms})
                    for own in [[one for one in terms if one.category == letter]]
                )
                algorithm = Algorithm(formula, categories)
                algorithm.holds({one.letter: np.zeros(1, bool) for one in categories})
            except ValueError:
                cause = "The algorithm, or a weight of its terms, cannot be read."
                raise InputError(cause, _REMEDY, file=str(files["smq_list"]), line=line) from None
            yield Group(f"{name} algorithm", members(terms), algorithm)


def _with_children(content: dict[str, list[_Term]], code: str) -> list[_Term]:
    codes, terms = [code], []
    for one in codes:
        for term in content.get(one, ()):
            if term.level != _CHILD:
                terms.append(term)
            elif term.code not in codes:
                codes.append(term.code)
    return terms


def _rows(files: dict[str, Path], name: str) -> Iterator[tuple[int, list[str]]]:
    if name not in files:
        return
    document, width = Document.from_path(files[name]), _FIELDS[name]
    with open_text(document) as text:
        for line, row in enumerate(text, 1):
            cells = [cell.strip() for cell in row.split("$")]
            if len(cells) >= width and cells[width - 1 :] != [""] and cells[0].isdecimal():
                yield line, cells[:width]
            elif row.strip(" \r\n\x1a"):
                cause = (
                    f"The row does not have a code and {width - 1} more fields, each ending in $."
                )
                raise document.error(cause, _REMEDY, line=line)
