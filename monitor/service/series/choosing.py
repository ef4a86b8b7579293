"""Sorting a line listing, and picking lines from it."""

from collections.abc import Callable, Iterable
from typing import Any

from monitor.designs.cases.filters import lot_key
from monitor.records.cases.blocks import OUTCOMES
from monitor.service.series.listing import CaseLine

ORDERS: dict[str, Callable[[CaseLine], Any]] = {
    "id": lambda line: (len(line.id), line.id),
    "received": lambda line: line.report.received,
    "age": lambda line: line.report.age,
    "sex": lambda line: None if line.report.sex == "unknown" else line.report.sex,
    "outcome": lambda line: _gravity(line),
    "dose": lambda line: line.exposure.dose,
    "onset": lambda line: line.days_to_onset,
}
"""By what a listing can be sorted. Lines with None come last either way."""

KINDS: dict[str, tuple[str, Callable[[CaseLine], object]]] = {
    "": ("All", lambda line: True),
    "counted": ("Counted as cases", lambda line: line.counts),
    "serious": ("Serious", lambda line: line.report.serious),
    "no-details": ("No patient details", lambda line: line.lacks_details),
    "duplicates": ("Likely duplicates", lambda line: line.duplicate_of),
    "controls": ("Control window", lambda line: line.window == "control"),
    "ruled-out": ("Ruled out", lambda line: line.ruled_out_now),
}


def chosen(
    lines: Iterable[CaseLine], kind: str = "", sex: str = "", outcome: str = "", words: str = ""
) -> list[CaseLine]:
    return [
        line
        for line in filter(KINDS[kind][1], lines)
        if sex in ("", line.report.sex)
        and outcome in ("", *(line.report.outcomes or ()))
        and (not words or _mentions(line, lot_key(words)))
    ]


def in_order(lines: Iterable[CaseLine], order: str) -> list[CaseLine]:
    """`order` is a key of ORDERS, with a minus in front for the greatest first."""
    key, known, unknown = ORDERS[order.removeprefix("-")], list[CaseLine](), list[CaseLine]()
    for line in lines:
        (unknown if key(line) is None else known).append(line)
    known.sort(key=key)
    return (known[::-1] if order.startswith("-") else known) + unknown


def _gravity(line: CaseLine) -> int | None:
    if line.report.outcomes:
        return OUTCOMES.index(line.report.outcomes[0])
    return None if line.report.serious is None else len(OUTCOMES) + (not line.report.serious)


def _mentions(line: CaseLine, key: str) -> bool:
    report = line.report
    names = [name for one in report.products for name in (*one.names, one.lot or "")]
    names += (name for one in report.events for name in one.names)
    texts = report.id, *report.numbers, *names, *(value for _, value in report.strata)
    return any(key in lot_key(text) for text in texts)
