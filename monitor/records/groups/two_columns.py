"""Small tables of two columns: a hierarchy such as ICD's or ATC's, or products' known events."""

from collections import defaultdict
from pathlib import Path

from monitor.errors import InputError
from monitor.records.cells import trimmed
from monitor.records.documents import Document
from monitor.records.groups.group import Group
from monitor.records.names import name_key, spelt
from monitor.records.tables.bounds import Allowance
from monitor.records.tables.layout import NamedColumns
from monitor.records.tables.selection import select


def read_pairs(path: Path, first: str, second: str) -> list[tuple[str, str]]:
    """The rows that have both columns, from any kind of table."""
    if not path.is_file():
        raise InputError("There is no such file.", file=str(path))
    document = Document.from_path(path)
    layout = NamedColumns.model_construct(columns=((first, first), (second, second)))
    try:
        table = select(document, layout, Allowance(document.name, document.size))
    except InputError as error:
        error.remedy = f"Give a table whose header has the columns {first} and {second}."
        raise
    for fault in table.faults:
        raise document.error(fault.reason, "Correct the row.", line=fault.line)
    columns = (table.columns[name] for name in (first, second) if len(table.lines))
    cells = ([trimmed(one.cells[code]) for code in one.codes.tolist()] for one in columns)
    return [(one, other) for one, other in zip(*cells, strict=True) if one and other]


def read_hierarchy(path: Path) -> list[Group]:
    """Each parent, with itself and all that lies below it."""
    if not (pairs := read_pairs(path, "child", "parent")):
        raise InputError("No row has both a child and a parent.", "Fill them in.", file=str(path))
    children: dict[str, list[str]] = defaultdict(list)
    shown: dict[str, str] = {}
    for child, parent in pairs:
        shown.setdefault(spelt(parent), parent)
        children[spelt(parent)].append(name_key(child))
    found = []
    for name in shown.values():
        members = new = {name_key(name)}
        while new := {child for one in new for child in children.get(spelt(one), ())} - members:
            members = members | new
        found.append(Group(name, frozenset(members)))
    return found
